import sys

import pytest

from orepilot.cli.app import main


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """The command, in this process and an empty folder. Gives its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["orepilot", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return run
