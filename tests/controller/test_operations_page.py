from pathlib import Path

import pytest

from controller.faults import Consequence, Fault
from controller.modes import Mode

PAGE = (Path(__file__).parents[2] / "docs" / "operations.md").read_text(encoding="utf-8")


def section(title):
    return PAGE.partition(f"\n## {title}\n")[2].partition("\n## ")[0]


@pytest.mark.parametrize("fault", Fault)
def test_each_fault_has_a_row_under_its_consequence(fault):
    title = "Warnings" if fault.consequence is Consequence.WARN else "Faults that end control"
    assert f"| `{fault}` |" in section(title)


def test_each_mode_has_a_row():
    assert all(f"| `{mode}` |" in section("Modes") for mode in Mode)
