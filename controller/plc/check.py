"""The commissioning check: read every tag, write none, and say what is wrong and why."""

import asyncio
import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Any

from controller.plc import open_link
from controller.plc.base import TagLink
from controller.plc.causes import likely_cause, symptom
from controller.plc.link import LinkError
from controller.plc.samples import Sample
from formats.plant import Plant
from formats.plant.points import Point

EXPIRY_NOTICE = timedelta(days=30)
LEAST_READINGS = 5
LONGEST_WATCH_S = 30.0

_LINK_CAUSES = {
    "connection refused": "nothing listens there: the port is wrong, or the PLC's server is not enabled",
    "cannot be resolved": "the host name in url is misspelt, or this machine has no name service",
    "no such file": "the serial device in url is misspelt or unplugged",
    "could not configure": "the device in url is no serial port, or does not support this baud and parity",
    "permission denied": "this user may not open the device; on Linux, add it to the group dialout",
    "temporarily unavailable": "another program has the serial port open",
    "unreachable": "this machine has no route to the PLC's network",
    "no route": "the address is wrong, or the PLC is switched off",
    "was closed": "the PLC has no connection free, does not admit this machine, or speaks another protocol",
}


@dataclass(frozen=True)
class Problem:
    subject: str
    symptom: str
    cause: str = ""


@dataclass
class Report:
    samples: list[Sample] = field(default_factory=list)
    writable: dict[Point[Any], bool | None] = field(default_factory=dict)
    """None if only a write would tell."""
    doubted: set[str] = field(default_factory=set)
    """The labels of the samples that have a problem."""
    round_trips_s: list[float] = field(default_factory=list)
    """Of reading all that a cycle reads."""
    certificate_expiry: dict[str, datetime] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


async def check(plant: Plant) -> Report:
    link, report = open_link(plant), Report()
    try:
        await link.open()
        report.samples = await link.sample(link.points)
        report.writable = {point: link.writable(point) for point in link.points}
        await _watch(link, plant, report)
        for _, samples in groupby(report.samples, key=lambda sample: sample.point.name):
            await _judge_tag(link, plant, list(samples), report)
    except LinkError as error:
        report.problems.append(Problem("link", str(error), _link_cause(link, str(error))))
    finally:
        await link.close()
    report.certificate_expiry = link.certificate_expiry
    report.notes += [*_notes(link, report), *pace_notes(plant)]
    return report


async def _watch(link: TagLink, plant: Plant, report: Report) -> None:
    """Read for long enough to time the link, and to see which heartbeats are beating."""
    seen: dict[str, set[float | None]] = {"plc_heartbeat": set(), "heartbeat": set()}
    started, patience_s = time.monotonic(), min(link.plc.watchdog_s, LONGEST_WATCH_S)
    while True:
        asked = time.monotonic()
        for sample in await link.sample(link.polled):
            if sample.point.name in seen and not sample.flaw:
                seen[sample.point.name].add(sample.raw)
        report.round_trips_s.append(time.monotonic() - asked)
        is_still = len(seen["plc_heartbeat"]) == 1
        enough_s = patience_s if is_still else min(1.5 * plant.cycle_s, 3.0)
        if len(report.round_trips_s) >= LEAST_READINGS and asked - started >= enough_s:
            break
        await asyncio.sleep(min(plant.cycle_s / 3, 0.2))
    if is_still:
        cause = "the PLC is in STOP, its program does not advance the counter, or the address is wrong"
        report.problems.append(Problem("plc_heartbeat", f"did not change in {patience_s:g} s", cause))
    if len(seen["heartbeat"]) > 1:
        report.notes.append(
            "heartbeat is changing: a controller is running already, or its address is wrong."
        )
    if (read_s := statistics.median(report.round_trips_s)) > plant.cycle_s:
        cause = "the link is slow: lengthen cycle_s, or put the tags side by side so that fewer requests do"
        report.problems.append(Problem("link", f"a reading takes {read_s:.2f} s, longer than cycle_s", cause))


async def _judge_tag(link: TagLink, plant: Plant, samples: Sequence[Sample], report: Report) -> None:
    point = samples[0].point
    if ill := [(sample.point, text) for sample in samples if (text := symptom(sample, plant))]:
        report.doubted |= {point.label for point, _ in ill}
        first, text = ill[0]
        bins = ", ".join(str(point.bin) for point, _ in ill)
        subject = point.name if 2 * len(ill) > len(samples) else f"{point.name}[{bins}]"
        text = f"{first.label} {text}" if len(ill) > 1 and not samples[0].mistake else text
        try:
            cause = await likely_cause(link, plant, samples)
        except LinkError:  # some devices hang up on an address that they lack, and the guesses try several
            cause = "the address, type or byte order is wrong"
            await link.open()
        report.problems.append(Problem(subject, text, cause))
    elif point.tag.output and link.writable(point) is False:
        cause = "the tag is not writable over OPC UA, or not by this user; change that in the PLC"
        report.problems.append(Problem(point.name, "is read-only", cause))


def _link_cause(link: TagLink, detail: str) -> str:
    if "no reply" in detail and link.plc.is_serial:
        return "device_id, baud or parity is wrong, or the line is not connected"
    if "no reply" in detail:
        more = "" if link.plc.is_opcua else ", device_id is wrong"
        return f"the address is wrong{more}, a firewall drops the port, or the PLC needs a longer timeout_s"
    return next((cause for words, cause in _LINK_CAUSES.items() if words in detail.lower()), "")


def _notes(link: TagLink, report: Report) -> Iterator[str]:
    values: dict[str, list[float]] = {"levels": [], "permit": []}
    for sample in report.samples:
        values.get(sample.point.name, []).append(sample.value)
    if values["levels"] and all(0 <= level <= 1 for level in values["levels"]):
        yield "Every level is at most 1%. If the bins are not empty, the address or the scale is wrong."
    if values["permit"] == [0]:
        yield "permit is off, so the controller would wait in standby."
    for name, expiry in report.certificate_expiry.items():
        if expiry - datetime.now(UTC) < EXPIRY_NOTICE:
            yield f"The {name} certificate expires on {expiry:%Y-%m-%d}. Replace it before then."
    if link.plc.security == "none":
        exposed = ", and the password may be readable on the wire" if link.plc.password else ""
        yield f'security is "none": anyone on this network can pose as the PLC{exposed}.'
    if link.plc.is_opcua:
        indexes = {point.place.namespace for point in link.points}
        for index, uri in enumerate(link.namespaces):
            if index in indexes:
                yield f"ns={index} may move when the PLC restarts. nsu={uri} would not."
    elif report.samples and link.plc.tags.constant is None:
        yield "No constant tag is mapped. One would prove addresses and byte order before each write."


def pace_notes(plant: Plant) -> Iterator[str]:
    crossing_s = min(plant.silo.bin_width_m) / plant.car.speed_m_s
    if plant.cycle_s > crossing_s / 2:
        yield (
            f"The car crosses a bin in {crossing_s:.3g} s and is steered every {plant.cycle_s:g} s, so it "
            f"will overshoot. Set cycle_s to {crossing_s / 5:.2g} or less."
        )
