"""`sim`, `cert` and `check`, run as an engineer runs them."""

import os
import re
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from formats.errors import InputError
from formats.plant import credentials
from orepilot.cli.app import app
from tests.plants import SECURE, free_port, write_plant


def orepilot(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return result.exit_code, result.output


@pytest.fixture
def sim():
    started = []

    def start(*arguments):
        command = [sys.executable, "-m", "orepilot", "sim", *map(str, arguments)]
        started.append(child := subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        assert any(line.startswith("Serving") for line in child.stdout)
        return child

    yield start
    for child in started:
        child.kill()
        child.communicate()


@pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
def test_check_shows_every_tag_of_a_soft_plc_on_a_serial_line(tmp_path, sim):
    levels = {"type": "int16", "raw": [0, 27648]}
    plant = write_plant(tmp_path, "rtu", plc={"timeout_s": 20, "tags": {"levels": levels}})
    child = sim(plant, "--no-permit", "--seed", 3)
    status, output = orepilot("check", plant)
    assert status == 0, output
    raw, value = re.search(
        r"levels\[16\] +holding:15 \(40016\) +int16 +(\d+) +(\S+) % +good", output
    ).groups()
    assert float(value) == pytest.approx(int(raw) / 276.48, abs=0.01)
    assert "permit is off" in output
    assert "Round trip" in output

    child.send_signal(signal.SIGTERM)
    assert child.wait() == 0
    assert not os.path.lexists(tmp_path / "tty")


def test_check_fails_with_a_cause_when_nothing_answers(tmp_path):
    status, output = orepilot("check", write_plant(tmp_path))
    assert status == 1
    assert "Likely cause: nothing listens there" in output


def test_sim_listens_where_it_is_told(tmp_path, sim):
    port = free_port()
    sim(write_plant(tmp_path, file="served.toml"), "--listen", f"127.0.0.1:{port}")
    assert orepilot("check", write_plant(tmp_path, port=port, plc={"timeout_s": 20}))[0] == 0


@pytest.mark.parametrize("command", ["check", "sim", "cert"])
def test_a_plant_file_without_a_plc_is_bad_input(tmp_path, command):
    with pytest.raises(InputError, match=r"plant\.toml: plc"):
        orepilot(command, write_plant(tmp_path, plc=None))


def test_a_bad_listen_address_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="--listen: should be HOST:PORT"):
        orepilot("sim", write_plant(tmp_path), "--listen", "5020")


def test_cert_makes_a_pair_and_never_loses_one(tmp_path):
    plant = write_plant(tmp_path, "opcua", plc=SECURE)
    certificate, key = tmp_path / SECURE["certificate"], tmp_path / SECURE["private_key"]
    status, output = orepilot("cert", plant, "--days", 10)
    first = credentials.read_identity(certificate, key).certificate
    assert status == 0
    assert credentials.thumbprint(first) in output
    assert (first.not_valid_after_utc - first.not_valid_before_utc).days == 10 + 2
    assert sys.platform == "win32" or key.stat().st_mode & 0o077 == 0

    assert "Kept" in orepilot("cert", plant)[1]
    for _ in range(2):
        orepilot("cert", plant, "--replace")
    assert credentials.read_identity(certificate, key).certificate != first
    kept = [credentials.read_certificates(path)[0] for path in certificate.parent.glob("client.der.*")]
    assert len(kept) == 2
    assert first in kept
