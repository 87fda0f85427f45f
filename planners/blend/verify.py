"""Run a schedule with true mixing, and judge it from its case alone. Shares no code with the solver."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planners.base import Verdict
from planners.blend.case import Case, Resource, Spec, Transfer
from planners.wording import figure

Mix = NDArray[np.float64]
"""Tonnes of each blend."""

TOLERANCE = 1e-6
"""Of a limit, and in hours."""


class Step(NamedTuple):
    transfer: Transfer
    mix: Mix
    source_held: float
    """Tonnes before it."""
    target_holds: float
    """Tonnes after it."""


class Account(NamedTuple):
    """What one resource earns and pays."""

    cargo: Mix
    """Its stock at the start, and all that it was sent."""
    finish: float | None
    margin: float
    penalties: float
    demurrage: float

    @property
    def net(self) -> float:
        return self.margin - self.penalties - self.demurrage


def judge(case: Case, schedule: Sequence[Transfer]) -> Verdict:
    steps = simulate(case, schedule)
    books = accounts(case, steps)
    broken = [
        *(f"{_name(case, step.transfer)}: {fault}" for step in steps for fault in _faults(case, step)),
        *_overlaps(case, [step.transfer for step in steps]),
        *_cargo_faults(case, books),
    ]
    return Verdict(broken) if broken else Verdict([], sum(account.net for account in books))


def simulate(case: Case, schedule: Sequence[Transfer]) -> list[Step]:
    """A resource never fills and empties at once, so each transfer can be taken whole, in order of start."""
    held, steps = np.array([resource.stock for resource in case.resources]), []
    for transfer in sorted(schedule, key=lambda transfer: (transfer.start, transfer.end)):
        operation = case.operations[transfer.operation]
        source, target = held[operation.source], held[operation.target]
        there = float(source.sum())
        mix = source * (min(max(transfer.tonnes / there, 0.0), 1.0) if there > 0 else 0.0)
        source -= mix
        target += mix
        steps.append(Step(transfer, mix, there, float(target.sum())))
    return steps


def accounts(case: Case, steps: Sequence[Step]) -> list[Account]:
    """One for each resource."""
    received: list[list[Mix]] = [[] for _ in case.resources]
    finishes: dict[int, float] = {}
    for transfer, mix, *_ in steps:
        operation = case.operations[transfer.operation]
        received[operation.target].append(mix)
        for place in (operation.source, operation.target):
            finishes[place] = max(finishes.get(place, 0.0), transfer.end)
    margins, books = np.array([blend.margin for blend in case.blends]), []
    for place, resource in enumerate(case.resources):
        cargo, finish = sum(received[place], np.array(resource.stock)), finishes.get(place)
        judged = received[place] if case.specs_on_each_transfer else [cargo]
        books.append(
            Account(
                cargo=cargo,
                finish=finish,
                margin=float(cargo @ (margins + resource.price)) if place in case.customers else 0.0,
                penalties=sum(_penalty(case, resource, mix) for mix in judged),
                demurrage=(resource.demurrage or 0.0) * max((finish or 0.0) - resource.due, 0.0),
            )
        )
    return books


def quality(case: Case, mix: Mix) -> list[float] | None:
    """The value of each property, or None where there is nothing to assay."""
    tonnes = mix.sum()
    return (mix @ [blend.quality for blend in case.blends] / tonnes).tolist() if tonnes > TOLERANCE else None


def off_spec(case: Case, spec: Spec, value: float) -> bool:
    # Against the property's own size, so that a trace element is held as tightly as iron.
    size = min(1.0, max(abs(blend.quality[spec.property]) for blend in case.blends))
    return _above(value, spec.high, size) or _above(-value, -spec.low, size)


def _penalty(case: Case, resource: Resource, mix: Mix) -> float:
    priced = [(spec, spec.penalty) for spec in resource.specs if spec.penalty]
    if not priced or (values := quality(case, mix)) is None:
        return 0.0
    return float(mix.sum()) * sum(
        penalty * max(spec.low - values[spec.property], values[spec.property] - spec.high, 0.0)
        for spec, penalty in priced
    )


def _faults(case: Case, step: Step) -> Iterator[str]:
    operation = case.operations[step.transfer.operation]
    source, target = case.resources[operation.source], case.resources[operation.target]
    yield from _time_faults(case, step.transfer, (source, target))
    yield from _size_faults(case, step.transfer)
    if _above(tonnes := step.transfer.tonnes, max(step.source_held - source.min_level, 0.0)):
        floor = f" and has a min_level of {figure(source.min_level)}" if source.min_level else ""
        yield f"takes {figure(tonnes)} t, but {source.name} holds {figure(step.source_held)} t{floor}"
    if _above(level := step.target_holds, target.max_level):
        yield f"fills {target.name} to {figure(level)} t, above its max_level of {figure(target.max_level)}"
    if case.specs_on_each_transfer:
        yield from _spec_faults(case, target, step.mix)


def _time_faults(case: Case, transfer: Transfer, ends: Sequence[Resource]) -> Iterator[str]:
    start, end = transfer.start, transfer.end
    if end < start:
        yield f"ends at {figure(end)}, before it starts"
    if start < -TOLERANCE or end > case.horizon + TOLERANCE:
        yield f"runs from {figure(start)} to {figure(end)}, outside the horizon of {figure(case.horizon)}"
    for resource in ends:
        if resource.arrival and start < resource.arrival - TOLERANCE:
            yield f"starts before the arrival of {resource.name} at {figure(resource.arrival)}"
        if resource.demurrage is None and end > resource.due + TOLERANCE:
            yield f"ends at {figure(end)}, after {resource.name} is due at {figure(resource.due)}"


def _size_faults(case: Case, transfer: Transfer) -> Iterator[str]:
    operation, tonnes = case.operations[transfer.operation], transfer.tonnes
    hours, moves = transfer.end - transfer.start, f"moves {figure(tonnes)} t"
    if _above(operation.min_tonnes, tonnes):
        yield f"{moves}, under its min_tonnes of {figure(operation.min_tonnes)}"
    if _above(tonnes, operation.max_tonnes):
        yield f"{moves}, above its max_tonnes of {figure(operation.max_tonnes)}"
    if hours >= 0 and _above(tonnes, operation.max_rate * (hours + 1e-9)):
        yield f"{moves} in {figure(hours)} h, faster than its max_rate of {figure(operation.max_rate)}"
    if tonnes >= 0 and _above(operation.min_rate * (hours - 1e-9), tonnes):
        yield f"{moves} in {figure(hours)} h, slower than its min_rate of {figure(operation.min_rate)}"


def _spec_faults(case: Case, resource: Resource, mix: Mix) -> Iterator[str]:
    if resource.specs and (values := quality(case, mix)) is not None:
        for spec in resource.specs:
            if spec.penalty is None and off_spec(case, spec, value := values[spec.property]):
                side, limit = (
                    ("under the min", spec.low) if value < spec.low else ("above the max", spec.high)
                )
                name = case.properties[spec.property]
                yield f"{name} is {value:.7g}, {side} of {figure(limit)} for {resource.name}"


def _cargo_faults(case: Case, books: Sequence[Account]) -> Iterator[str]:
    for place, (resource, account) in enumerate(zip(case.resources, books, strict=True)):
        customer, tonnes = place in case.customers, float(account.cargo.sum())
        if customer and _above(resource.min_level, tonnes):
            least = figure(resource.min_level)
            yield f"{resource.name}: gets {figure(tonnes)} t, under its min_level of {least}"
        # Transfers that are each on spec make a cargo that is, unless something was aboard before them.
        if not case.specs_on_each_transfer or (customer and any(resource.stock)):
            yield from (f"cargo of {resource.name}: {f}" for f in _spec_faults(case, resource, account.cargo))


def _overlaps(case: Case, in_order: Sequence[Transfer]) -> Iterator[str]:
    """Each transfer is set against the earlier one that ends last, of each kind that it may not overlap."""
    last: dict[tuple[str, object], Transfer] = {}
    for transfer in in_order:
        operation = case.operations[transfer.operation]
        source, target = case.resources[operation.source].name, case.resources[operation.target].name
        own = {("operation", operation.name): "an operation makes one transfer at a time"}
        own |= {("machine", name): f"both need the machine {name}" for name in operation.machines}
        barred = {
            ("fills", source): f"{source} cannot fill and empty at once",
            ("empties", target): f"{target} cannot fill and empty at once",
        }
        for kind, reason in (own | barred).items():
            if (other := last.get(kind)) and transfer.start < other.end - TOLERANCE:
                yield f"{_name(case, transfer)}: overlaps {_name(case, other)}; {reason}"
        for kind in (*own, ("empties", source), ("fills", target)):
            if kind not in last or transfer.end > last[kind].end:
                last[kind] = transfer


def _name(case: Case, transfer: Transfer) -> str:
    name = case.operations[transfer.operation].name
    return f"row {transfer.row} ({name})" if transfer.row else f"{name} at {figure(transfer.start)}"


def _above(value: float, limit: float, size: float = 1.0) -> bool:
    return math.isfinite(limit) and value > limit + TOLERANCE * max(abs(limit), size)
