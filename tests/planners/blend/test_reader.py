import csv
import re
import shutil

import openpyxl
import pytest

from formats.errors import InputError
from planners.blend.reader import load_case
from tests.planners.blend.cases import PORT, write

TABLES = ("resources", "stock", "blends", "operations", "specs")


def cells(name):
    return list(csv.reader((PORT.parent / f"{name}.csv").read_text().splitlines()))


def test_the_port_saved_by_a_german_spreadsheet_is_the_same_case(tmp_path):
    shutil.copy(PORT, tmp_path)
    for name in TABLES:
        head, *body = cells(name)
        lines = [
            ["Übersicht"],
            [],
            [f" {h.replace('_', ' ').title() if len(h) > 1 else h}" for h in head],
            *body,
            ["", "", ""],
        ]
        text = "\r\n".join(";".join(line).replace(".", ",") for line in lines)
        (tmp_path / f"{name}.csv").write_bytes(text.encode("utf-16" if name == "stock" else "cp1252"))
    assert load_case(tmp_path / "case.toml") == load_case(PORT)


def test_a_property_is_found_under_its_unit_and_other_columns_may_hold_notes(tmp_path):
    changes = [("margin,Fe", "margin,FE (%),pit"), ("-8,65", "-8,65%,North"), ("-2,55", "-2,55%")]
    assert [blend.quality for blend in load_case(write(tmp_path, changes=changes)).blends] == [(65,), (55,)]


def test_the_port_as_one_workbook_is_the_same_case(tmp_path):
    book = openpyxl.Workbook()
    for name in TABLES:
        sheet = book.create_sheet(name.title())
        for row in cells(name):
            sheet.append([float(cell) if cell[0].isdigit() else cell for cell in row])
    book.save(tmp_path / "port.xlsx")
    (tmp_path / "case.toml").write_text(re.sub(r"\w+\.csv", "port.xlsx", PORT.read_text()))
    assert load_case(tmp_path / "case.toml") == load_case(PORT)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "ys,yard,ship",
            "ys,yrd,ship",
            "operations.csv: row 4: from 'yrd' is not a resource; did you mean yard?",
        ),
        ("ly,lean", "ry,lean", "operations.csv: row 3: name 'ry' is a duplicate of row 2"),
        ("ly,lean,yard", "ly,yard,rich", "operations.csv: row 3: operation ly is part of a cycle: "),
        (
            "ly,lean,yard",
            "ly,yard,yard",
            "operations.csv: row 3: operation ly is part of a cycle: yard -> yard",
        ),
        ("ship,20", "ship,20,30", "operations.csv: row 4: min_rate 30 is above max_rate 20"),
        ("lean,l,80", "lean,l,-80", "stock.csv: row 3: tonnes should be at least 0, not -80"),
        ("lean,l,80", "lean,x,80", "stock.csv: row 3: blend 'x' is not a blend"),
        ("lean,l,80", "rich,r,1", "stock.csv: row 3: the stock of r in rich is a duplicate of row 2"),
        ("lean,l,80", "yard,l,201", "stock.csv: row 3: yard holds 201 t in all, above its max_level of 200"),
        ("ship,Fe,60", "ship,Cu,60", "specs.csv: row 2: property 'Cu' is not a column of blends.csv"),
        ("ship,Fe,60", "ship,Fe,60,59", "specs.csv: row 2: min 60 is above max 59"),
        ("ship,Fe,60", "ship,Fe,60\nship,fe,61", "specs.csv: row 3: the spec of ship for Fe is a duplicate"),
        ("-2,55", "-2,", "blends.csv: row 3: Fe is empty"),
        ("yard,0,200", "yard,0,200,5", "resources.csv: row 4: yard has a price, but is no customer"),
        ("100,10", "100,10,9,8", "resources.csv: row 5: due should be after the arrival at 9, not 8"),
        ("100,10", "100,10,9,,50", "resources.csv: row 5: demurrage needs a due time"),
        ("\nrich\n", "\nrich\n" + "x\n" * 200, "resources.csv: has 204 rows; the limit is 200"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named_by_its_file_and_row(tmp_path, old, new, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load_case(write(tmp_path, changes=[(old, new)]))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"horizon": None}, "case.toml: horizon: is missing"),
        ({"slots": 0}, "case.toml: slots: should be greater than or equal to 1"),
        ({"stock": "gone.csv"}, "gone.csv: cannot be read"),
        ({"stock": 3}, "case.toml: stock: should be the name of a file"),
        ({"encoding": "russian"}, "case.toml: encoding: should be a code page"),
    ],
)
def test_a_mistake_in_the_case_file_is_named_by_its_key(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        load_case(write(tmp_path, **keys))
