"""Read a case's TOML file and its tables, and a schedule."""

import graphlib
import math
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from formats import toml
from formats.errors import InputError
from formats.table import Column, Encoding, Table, TablePath, key, read_table
from formats.toml import Number, Section, Whole
from planners.blend.case import MOST_SLOTS, Blend, Case, Operation, Resource, Spec, Transfer
from planners.wording import figure

MOST_ROWS = {"resources": 200, "blends": 200, "operations": 1000, "stock": 40_000, "specs": 8000}
MOST_PROPERTIES, MOST_TRANSFERS = 20, 20_000
LARGEST = 1e12


class Settings(Section):
    resources: TablePath
    stock: TablePath
    blends: TablePath
    operations: TablePath
    specs: TablePath | None = None
    horizon: Annotated[Number, Field(ge=0.001, le=1e6)]
    slots: Annotated[Whole, Field(ge=1, le=MOST_SLOTS)] | None = None
    specs_apply_to: Literal["transfer", "cargo"] = "transfer"
    encoding: Encoding | None = None

    def open(self, name: str, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
        columns = [Column(column, required=column in required) for column in (*required, *optional)]
        table = read_table(getattr(self, name), columns, encoding=self.encoding, title=name)
        if len(table) > MOST_ROWS[name]:
            raise InputError(table.source, f"has {len(table):,} rows; the limit is {MOST_ROWS[name]:,}")
        if not table and name not in ("specs", "stock"):
            raise InputError(table.source, "has no rows under its header")
        return table


def load_case(path: Path) -> Case:
    settings = toml.load(path, Settings)
    resources, resource_table = _resources(settings)
    names = [resource.name for resource in resources]
    operations = _operations(settings, names)
    _refuse_idle_prices(resource_table, resources, operations)
    blend_table = settings.open("blends", ["name"], ["margin"])
    properties, specs = _specs(settings, names, blend_table)
    blends = _blends(blend_table, properties)
    stock = _stock(settings, resources, blends)
    return Case(
        properties=tuple(properties),
        blends=blends,
        resources=tuple(
            resource._replace(stock=tuple(held), specs=tuple(own))
            for resource, held, own in zip(resources, stock, specs, strict=True)
        ),
        operations=operations,
        horizon=settings.horizon,
        slots=settings.slots,
        specs_on_each_transfer=settings.specs_apply_to == "transfer",
        encoding=settings.encoding,
    )


def read_schedule(path: Path, case: Case) -> tuple[list[Transfer], list[str]]:
    """The transfers, and a line for each row whose operation the case does not have."""
    table = read_table(path, ["operation", "start", "end", "tonnes"], encoding=case.encoding)
    if len(table) > MOST_TRANSFERS:
        raise InputError(path, f"has {len(table):,} rows; the limit is {MOST_TRANSFERS:,}")
    figures = [table.numbers(column).tolist() for column in ("start", "end", "tonnes")]
    table.check()
    operations = table.lookup("operation", [op.name for op in case.operations], "an operation of the case")
    transfers = [Transfer(*row) for row in zip(operations, *figures, table.rows.tolist(), strict=True)]
    return [transfer for transfer in transfers if transfer.operation >= 0], table.mistakes


def _resources(settings: Settings) -> tuple[list[Resource], Table]:
    table = settings.open(
        "resources", ["name"], ["min_level", "max_level", "price", "arrival", "due", "demurrage"]
    )
    names = table.names("name")
    low, high = _range(table, "min_level", "max_level")
    price = table.numbers("price", 0.0, low=-LARGEST, high=LARGEST).tolist()
    arrival, due = _amounts(table, "arrival", 0.0), _amounts(table, "due", math.inf)
    demurrage = _amounts(table, "demurrage", math.inf)
    table.refuse(
        np.less_equal(due, arrival),
        lambda i: f"due should be after the arrival at {figure(arrival[i])}, not {figure(due[i])}",
    )
    table.refuse(
        np.isinf(due) & np.isfinite(demurrage) & np.greater(demurrage, 0),
        lambda _: "demurrage needs a due time",
    )
    table.check()
    rows = zip(names, low, high, price, arrival, due, map(_if_given, demurrage), strict=True)
    return [Resource(*row) for row in rows], table


def _refuse_idle_prices(table: Table, resources: list[Resource], operations: Sequence[Operation]) -> None:
    outlet = {operation.source: operation.name for operation in operations}
    table.refuse(
        [resource.price != 0 and place in outlet for place, resource in enumerate(resources)],
        lambda i: f"{resources[i].name} has a price, but is no customer: operation {outlet[i]} leaves it",
    )
    table.check()


def _operations(settings: Settings, resources: list[str]) -> tuple[Operation, ...]:
    table = settings.open(
        "operations", ["name", "from", "to", "max_rate"], ["min_rate", "min_tonnes", "max_tonnes", "machine"]
    )
    names = table.names("name")
    sources, targets = (table.lookup(end, resources, "a resource") for end in ("from", "to"))
    tonnes, rates = _range(table, "min_tonnes", "max_tonnes"), _range(table, "min_rate", "max_rate", None)
    table.check()
    rows = zip(names, sources, targets, *tonnes, *rates, _machines(table.texts("machine")), strict=True)
    operations = tuple(Operation(*row) for row in rows)
    _refuse_cycle(table, operations, resources)
    return operations


def _machines(cells: list[str]) -> list[tuple[str, ...]]:
    """A cell may list several. "Stacker 1" and "stacker1" are one machine."""
    spelling: dict[str, str] = {}
    listed = ([name.strip() for name in re.split(r"[+,;]", cell)] for cell in cells)
    return [
        tuple(
            {spelling.setdefault(key(name), name): 0 for name in names if key(name) not in ("", "na", "none")}
        )
        for names in listed
    ]


def _refuse_cycle(table: Table, operations: Sequence[Operation], resources: list[str]) -> None:
    graph: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for operation in operations:
        graph.add(operation.target, operation.source)
    try:
        graph.prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        path, steps = " -> ".join(resources[place] for place in cycle), set(pairwise(cycle))
        table.refuse(
            [(operation.source, operation.target) in steps for operation in operations],
            lambda i: f"operation {operations[i].name} is part of a cycle: {path}",
        )
        table.check()


def _specs(settings: Settings, resources: list[str], blends: Table) -> tuple[list[str], list[list[Spec]]]:
    """The properties are the columns of the blends' table that a spec names. Others may hold notes."""
    specs: list[list[Spec]] = [[] for _ in resources]
    if settings.specs is None:
        return [], specs
    table = settings.open("specs", ["resource", "property"], ["min", "max", "penalty"])
    owners = table.lookup("resource", resources, "a resource")
    columns = table.lookup("property", blends.others, f"a column of {Path(blends.source).name}", fold=key)
    low, high = (
        table.numbers(side, none, low=-LARGEST, high=LARGEST, percent=True).tolist()
        for side, none in (("min", -math.inf), ("max", math.inf))
    )
    penalty = _amounts(table, "penalty", math.inf)
    table.refuse(np.greater(low, high), lambda i: f"min {figure(low[i])} is above max {figure(high[i])}")
    # A contract may charge outside one window and reject outside a wider one.
    table.refuse_repeats(
        [
            (owner, column, math.isinf(charge)) if min(owner, column) >= 0 else None
            for owner, column, charge in zip(owners, columns, penalty, strict=True)
        ],
        lambda i: f"the spec of {resources[owners[i]]} for {blends.others[columns[i]]}",
    )
    table.check()
    if len(table) and "min" not in table and "max" not in table:
        raise InputError(table.source, f"row {table.header_row}: the header has no column min or max")
    if len(used := sorted(set(columns))) > MOST_PROPERTIES:
        raise InputError(table.source, f"names {len(used)} properties; the limit is {MOST_PROPERTIES}")
    for i, owner in enumerate(owners):
        specs[owner].append(Spec(used.index(columns[i]), low[i], high[i], _if_given(penalty[i])))
    return [blends.others[column] for column in used], specs


def _blends(table: Table, properties: list[str]) -> tuple[Blend, ...]:
    names, margins = table.names("name"), table.numbers("margin", 0.0, low=-LARGEST, high=LARGEST).tolist()
    assays = [table.numbers(name, low=-LARGEST, high=LARGEST, percent=True).tolist() for name in properties]
    table.check()
    return tuple(Blend(name, margins[i], tuple(a[i] for a in assays)) for i, name in enumerate(names))


def _stock(settings: Settings, resources: list[Resource], blends: Sequence[Blend]) -> list[list[float]]:
    table = settings.open("stock", ["resource", "blend", "tonnes"])
    owners = table.lookup("resource", [resource.name for resource in resources], "a resource")
    kinds = table.lookup("blend", [blend.name for blend in blends], "a blend")
    tonnes = _amounts(table, "tonnes", None)
    table.refuse_repeats(
        [pair if min(pair) >= 0 else None for pair in zip(owners, kinds, strict=True)],
        lambda i: f"the stock of {blends[kinds[i]].name} in {resources[owners[i]].name}",
    )
    table.check()
    stock = np.zeros((len(resources), len(blends)))
    stock[owners, kinds] = tonnes
    held = stock.sum(axis=1)
    table.refuse(
        [held[owner] > resources[owner].max_level * (1 + 1e-9) for owner in owners],
        lambda i: (
            f"{resources[owners[i]].name} holds {figure(held[owners[i]])} t in all, "
            f"above its max_level of {figure(resources[owners[i]].max_level)}"
        ),
    )
    table.check()
    return [row.tolist() for row in stock]


def _amounts(table: Table, column: str, default: float | None) -> list[float]:
    return list(table.numbers(column, default, low=0, high=LARGEST).tolist())


def _range(
    table: Table, least: str, most: str, no_most: float | None = math.inf
) -> tuple[list[float], list[float]]:
    low, high = _amounts(table, least, 0.0), _amounts(table, most, no_most)
    table.refuse(
        np.greater(low, high), lambda i: f"{least} {figure(low[i])} is above {most} {figure(high[i])}"
    )
    return low, high


def _if_given(charge: float) -> float | None:
    return None if math.isinf(charge) else charge
