import re
import subprocess
import sys
import urllib.request

import pytest
from typer.testing import CliRunner

from formats.errors import InputError
from orepilot.cli.app import app


def demo(*options):
    command = [sys.executable, "-m", "orepilot", "demo", "--listen", "127.0.0.1:0", *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def test_the_demo_brings_every_bin_into_band_and_ends_by_itself():
    with demo("--protocol", "modbus", "--speed", "100000") as process:
        text, _ = process.communicate()
    assert process.returncode == 0
    assert re.search(r"At the start +9 of 16 bins in band", text)
    assert re.search(r"At the end +16 of 16 bins in band", text)
    assert re.search(r"Handed back +yes", text)
    assert "\x1b" not in text


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_the_demo_serves_the_page_that_it_names_and_sums_up_when_stopped():
    with demo("--duration", "600") as process:
        try:
            page = next(line.split()[-1] for line in process.stdout if line.startswith("Live page"))
            next(line for line in process.stdout if " control " in line)
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"orepilot_" in opener.open(f"{page}metrics").read()
        finally:
            process.terminate()
        text, _ = process.communicate()
    assert process.returncode == 0
    assert "Summary" in text


@pytest.mark.parametrize("option", ["--duration=0", "--duration=nan", "--speed=-1", "--listen=9108"])
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=option.partition("=")[0]):
        CliRunner().invoke(app, ["demo", option], catch_exceptions=False)
