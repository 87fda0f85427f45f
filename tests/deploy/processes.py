"""The files under deploy/, and their programs run as plain processes."""

import contextlib
import json
import os
import subprocess
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
BIN = Path(sys.executable).parent
PATIENCE_S = 240  # the kernels may have to be compiled first


def load_yaml(path):
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def check(*command, **options):
    """Run a checker. What it prints is the explanation when it fails."""
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


class Processes(contextlib.ExitStack):
    """Stops on exit all that it started."""

    def __init__(self, folder):
        super().__init__()
        self._folder, self._logs = folder, {}

    def start(self, *command, **environment):
        log = self._folder / f"process-{len(self._logs)}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                command, stdout=output, stderr=output, cwd=self._folder, env=os.environ | environment
            )
        self._logs[process] = log
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def wait_for(self, condition):
        """Return the first true answer. Give up as soon as one of the processes ends."""
        deadline = time.monotonic() + PATIENCE_S
        while not (answer := condition()):
            if time.monotonic() > deadline or any(each.poll() is not None for each in self._logs):
                logs = [
                    f"{each.args}: {each.poll()}\n{log.read_text()[-2000:]}"
                    for each, log in self._logs.items()
                ]
                raise AssertionError("\n".join(logs))
            time.sleep(0.25)
        return answer


def fetch(url):
    """The body, or None while the server is not there or not ready."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as response:
            return response.read().decode()
    except urllib.error.HTTPError as error:
        if error.code != 503:
            raise AssertionError(f"{url}: {error.read().decode()}") from error
    except urllib.error.URLError as error:
        if not isinstance(error.reason, ConnectionError):
            raise
    return None


def ask(prometheus, path, **parameters):
    body = fetch(f"{prometheus}/api/v1/{path}?{urllib.parse.urlencode(parameters)}")
    return json.loads(body)["data"] if body else {}


def query(prometheus, expression):
    return ask(prometheus, "query", query=expression).get("result", [])
