"""A real Dask scheduler and its workers on loopback, and solves for them to run."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
_ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


class Cluster:
    def __init__(self, folder):
        self._folder, self.processes = folder, []
        note = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", note)
        wait_for(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        self.address = json.loads(note.read_text())["address"]

    def add_workers(self, count, path=ROOT):
        options = [self.address, "--no-nanny", "--nthreads", "1", "--local-directory", self._folder]
        workers = [self._start("worker", *options, path=path) for _ in range(count)]
        for worker in workers:
            wait_for(lambda worker=worker: "Registered to" in worker.log.read_text())
        return workers

    def _start(self, role, *options, path=ROOT):
        log = self._folder / f"{len(self.processes)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", role, *_ON_LOOPBACK, *options],
                cwd=self._folder,
                env={**os.environ, "PYTHONPATH": str(path)},
                stdout=file,
                stderr=file,
            )
        process.log = log
        self.processes.append(process)
        return process


@contextlib.contextmanager
def running(folder):
    cluster = Cluster(folder)
    try:
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def held(folder, problem, budget):
    """Say which process has begun, and go on until released or stopped."""
    (folder / f"begun-{problem}-{os.getpid()}").touch()
    wait_for(lambda: (folder / "released").exists() or budget.remaining_s == 0)
    return problem, os.getpid()


def terms(problem, budget):
    return budget.remaining_s, budget.work, budget.gap, budget.seed
