import re
import shlex

import pytest
from typer.main import get_command

from docs import reference
from formats.plant import load_plant
from orepilot.cli.app import app
from tests.docs.pages import PAGES, blocks


def test_the_plant_file_reference_is_up_to_date():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "run python -m docs.reference"


def test_the_least_plant_file_loads(tmp_path):
    (tmp_path / "plant.toml").write_text(blocks(reference.PAGE, "toml")[0])
    assert load_plant(tmp_path / "plant.toml").silo.capacity_t == (400, 400, 400, 250)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_commands_and_flags_in_the_docs_exist():
    commands = get_command(app).commands
    text = "\n".join(block for page in PAGES for block in blocks(page, "(?:sh|console)"))
    lines = re.findall(r"^(?:\$ )?(?:\S*/)?orepilot ([a-z]+(?: [^#|&\\\n]*)?)", text, re.MULTILINE)
    assert len(lines) > 10
    for name, *words in map(shlex.split, lines):
        flags = {
            flag for parameter in commands[name].params for flag in parameter.opts + parameter.secondary_opts
        }
        assert {word for word in words if word.startswith("--")} <= flags | {"--help"}, name
