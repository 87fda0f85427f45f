"""The manual's examples, run as they are printed but with less time to spend."""

import re
import shlex
import signal
import sys
from pathlib import Path

import pytest

import orepilot
from orepilot import planning
from orepilot.examples import write_plant
from planners import KINDS
from tests.deploy.processes import Processes, fetch
from tests.docs.pages import PAGES, ROOT, blocks
from tests.plants import free_port

MOST_S = 2.0


def commands(block):
    return [words[1:] for line in block.splitlines() if (words := shlex.split(line, comments=True))]


def planning_blocks(page):
    return [
        block for block in blocks(page, "sh") if re.match(f"orepilot example ({'|'.join(KINDS)}) ", block)
    ]


@pytest.mark.parametrize("page", list(filter(planning_blocks, PAGES)), ids=lambda page: page.name)
def test_a_planning_example_runs(page, run, monkeypatch):
    allowed = planning.seconds_allowed
    monkeypatch.setattr(planning, "seconds_allowed", lambda *limits: min(allowed(*limits), MOST_S))
    for block in planning_blocks(page):
        for words in commands(block):
            status, said = run(*words)
            assert status == 0, (words, said)
    for code in blocks(page, "python"):
        exec(code, {"orepilot": orepilot})


@pytest.mark.parametrize("kind", KINDS)
def test_each_planner_has_a_page_with_an_example(kind):
    assert planning_blocks(ROOT / "docs" / f"{kind}.md")


def test_the_controller_example_gives_what_it_says(tmp_path, monkeypatch, capsys):
    write_plant(tmp_path)
    monkeypatch.chdir(tmp_path)
    [code] = blocks(ROOT / "docs" / "control.md", "python")
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print\(.*  # (.*)$", code, re.MULTILINE)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_the_plant_example_of_the_readme_runs(run, tmp_path):
    [block] = [block for block in blocks(ROOT / "README.md", "sh") if "example plant" in block]
    example, compare, sim, check, serve, replay = commands(block)
    assert run(*example)[0] == 0
    plant, page_port = Path(example[-1], "plant.toml"), free_port()
    plant.write_text(plant.read_text().replace(":4840", f":{free_port()}").replace(":9108", f":{page_port}"))
    assert run(*compare, "--shifts", 1, "--hours", 0.2)[0] == 0
    with Processes(tmp_path) as processes:
        processes.start(sys.executable, "-m", "orepilot", *sim[:-1])
        processes.wait_for(lambda: run(*check)[0] == 0)
        service = processes.start(sys.executable, "-m", "orepilot", *serve)
        processes.wait_for(lambda: fetch(f"http://127.0.0.1:{page_port}/readyz"))
        service.send_signal(signal.SIGINT)
        assert service.wait(60) == 0
    assert run(*replay)[0] == 0
