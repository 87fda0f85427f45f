"""The conveyor lines compared, and the chosen plan period by period."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import plotly.graph_objects as go

from planners.base import Plan, gap_text
from planners.page import COLOURS, INK, MUTED, Section, Table, render
from planners.pit import maps, verify
from planners.pit.case import Case
from planners.pit.outcome import Findings
from planners.pit.verify import Account, Station

ORIGINS = {
    "given": "the block model as it was given",
    "ultimate": "the ultimate pit of the block model",
    "widened": "the ultimate pit of the block model, widened to hold the mining minimums",
}
STATUSES = {
    "feasible": "planned",
    "infeasible": "no plan",
    "unknown": "none found",
    "ruled_out": "ruled out",
    "not_tried": "not tried",
}
PALE = "#b8c2cc"
LEGEND = {"orientation": "h", "y": 1.02, "yanchor": "bottom"}


def page(findings: Findings, plan: Plan) -> str:
    case, pit = findings.case, plan.details["final_pit"]
    subtitle = (
        f"{findings.name}: {case.periods} periods, discounted at {100 * case.discount_rate:g}%. "
        f"The final pit is {ORIGINS[pit['origin']]}: {pit['blocks']:,} blocks, with "
        f"{_millions(pit['ore_t'])} Mt of ore in {_millions(pit['rock_t'])} Mt of rock. "
        f"{plan.details.get('note', '')}"
    )
    return render("Pit plan", subtitle, _headline(plan), list(_sections(findings, plan)))


def _headline(plan: Plan) -> list[tuple[str, str]]:
    status, *_, solved_in = plan.headline()
    if plan.objective is None:
        return [status, solved_in]
    return [
        ("Final NPV", _money(plan.objective)),
        ("Conveyor line", f"{plan.details['angle_deg']:g}°"),
        ("Cluster NPV", _money(plan.details["cluster_objective"])),
        ("Cluster bound", _money(plan.details["cluster_bound"])),
        ("Cluster gap", gap_text(plan.gap)),
        solved_in,
    ]


def _sections(findings: Findings, plan: Plan) -> Iterator[Section]:
    case, lines, written, accounts = findings.case, plan.details["lines"], findings.written, findings.accounts
    if conflict := plan.details.get("conflict"):
        yield Section("Limits that cannot all hold", table=Table(["Limit"], [[limit] for limit in conflict]))
    yield Section(
        "NPV by conveyor angle",
        "Each line is planned in whole clusters, and that plan is improved block by block. The gap is the "
        "cluster model's, whose bound the final NPV can pass. The leading lines are searched for longer."
        + (
            f" No plan in this pit, along any line, can earn more than {_money(plan.bound)}."
            if written
            else ""
        ),
        _lines_chart(lines) if written else None,
        _lines_table(lines),
    )
    if written is None:
        return
    mined = verify.mined_in(case, findings.pit, written)
    yield Section("Tonnes", "Dashes mark the limits.", _tonnes_chart(case, accounts))
    yield Section("Feed grade", chart=_grade_chart(case, accounts))
    yield Section("Cash", "In millions.", _cash_chart(accounts), _accounts_table(accounts))
    yield Section(
        "Crusher", "Level 1 is the top.", _crusher_chart(findings, written), _stays_table(written.crusher)
    )
    yield Section(
        "Revised pit limit",
        "The plan's own limit is what it mines. The rest of the final pit does not pay, or lies beyond the "
        "periods' capacity, with the conveyor on this wall. The outlines are convex hulls.",
        maps.limits(findings, mined),
        _levels_table(findings, mined),
    )
    yield Section(
        "Level plans",
        "Blocks by the period in which they are mined, north up. Grey is left in the ground, and the ring is "
        "where the conveyor line meets the level.",
        maps.level_plans(findings, mined),
    )
    yield Section(
        "The pit in three dimensions",
        "The rock still to be mined, by its period. Drag to turn it, and slide through time.",
        maps.solid(findings, mined),
    )


def _lines_chart(lines: Sequence[Mapping[str, Any]]) -> go.Figure:
    lines = sorted(lines, key=lambda line: line["angle_deg"] % 360)
    labels = [
        f"{line['angle_deg']:g}°"
        + ("" if line["objective"] is not None else f"<br>{STATUSES[line['status']]}")
        for line in lines
    ]
    series = (("Cluster model", "cluster_objective", PALE), ("Final", "objective", COLOURS[0]))
    bars = [
        go.Bar(
            x=labels, y=[line.get(key) and line[key] / 1e6 for line in lines], name=name, marker_color=colour
        )
        for name, key, colour in series
    ]
    axes = {
        "xaxis": {"title": "Wall, clockwise from north", "type": "category"},
        "yaxis": {"title": "NPV, millions"},
    }
    return go.Figure(bars, {**axes, "legend": LEGEND, "height": 340})


def _lines_table(lines: Sequence[Mapping[str, Any]]) -> Table:
    amounts = ("objective", "cluster_objective", "cluster_bound")
    rows = [
        [
            f"{line['angle_deg']:g}°",
            "blocks only"
            if line["objective"] and not line["cluster_objective"]
            else STATUSES[line["status"]],
            *(_money(line.get(key), "") for key in amounts),
            line.get("clusters", ""),
        ]
        for line in lines
    ]
    return Table(["Line", "Outcome", "Final NPV", "Cluster model's NPV", "Its bound", "Clusters"], rows)


def _tonnes_chart(case: Case, accounts: Sequence[Account]) -> go.Figure:
    rock, ore = np.array([(account.rock_t, account.ore_t) for account in accounts]).T / 1e6
    traces = [
        go.Bar(y=ore, x0=1, name="Ore", marker_color=COLOURS[1]),
        go.Bar(y=rock - ore, x0=1, name="Waste", marker_color=PALE),
        _limit_marks(
            "Processing limits", np.array(case.by_period(case.limits.processing_t)) / 1e6, ore, COLOURS[3]
        ),
        _limit_marks("Mining limits", np.array(case.by_period(case.limits.mining_t)) / 1e6, rock, INK),
    ]
    return _by_period(traces, "Mt", len(accounts)).update_layout(barmode="stack")


def _grade_chart(case: Case, accounts: Sequence[Account]) -> go.Figure:
    grades = np.array([account.grade_pct for account in accounts], float)
    traces = [
        go.Scatter(y=grades, x0=1, name="Grade", mode="lines+markers", line_color=COLOURS[1]),
        _limit_marks("Limits", np.array(case.by_period(case.limits.grade_pct)), np.nan_to_num(grades), INK),
    ]
    return _by_period(traces, "Per cent", len(accounts)).update_layout(height=260)


def _limit_marks(name: str, ranges: np.ndarray, amounts: np.ndarray, colour: str) -> go.Scatter:
    """Without those too far off to matter, which would flatten the chart."""
    marks = [
        (period, limit)
        for period, pair in enumerate(ranges, 1)
        for limit in pair
        if 0 < limit < 3 * amounts.max()
    ]
    return go.Scatter(
        x=[x for period, _ in marks for x in (period - 0.5, period + 0.5, None)],
        y=[y for _, limit in marks for y in (limit, limit, None)],
        name=name,
        mode="lines",
        line={"color": colour, "width": 1.5, "dash": "dash"},
        hoverinfo="skip",
    )


def _cash_chart(accounts: Sequence[Account]) -> go.Figure:
    present = np.array([account.present_value for account in accounts]) / 1e6
    traces = [
        go.Bar(y=[account.net / 1e6 for account in accounts], x0=1, name="Net cash", marker_color=PALE),
        go.Bar(y=present, x0=1, name="Discounted", marker_color=COLOURS[0]),
        go.Scatter(y=present.cumsum(), x0=1, name="NPV so far", mode="lines+markers", line_color=COLOURS[2]),
    ]
    return _by_period(traces, "Millions", len(accounts))


def _accounts_table(accounts: Sequence[Account]) -> Table:
    money = ["revenue", "mining", "processing", "haulage", "shortfall", "relocation", "net", "present_value"]
    if not any(account.shortfall for account in accounts):
        money.remove("shortfall")
    keys = ["rock_t", "ore_t", *money]
    amounts = np.array([[getattr(account, key) for key in keys] for account in accounts])
    grades = ["" if account.grade_pct is None else f"{account.grade_pct:.4g}" for account in accounts]
    labels, cells = [*range(1, len(accounts) + 1), "All"], np.vstack([amounts, amounts.sum(axis=0)])
    rows = [
        [label, *map(_millions, row[:2]), grade, *map(_millions, row[2:])]
        for label, grade, row in zip(labels, [*grades, ""], cells, strict=True)
    ]
    return Table(
        ["Period", "Rock, Mt", "Ore, Mt", "Grade, %", *(key.replace("_", " ").capitalize() for key in money)],
        rows,
    )


def _crusher_chart(findings: Findings, written: verify.Written) -> go.Figure:
    levels = [station.level for station in written.crusher]
    steps = go.Scatter(y=levels, x0=1, mode="lines+markers", line={"shape": "hvh"}, name="Level")
    deepest = findings.lines[0].levels[-1] + 1
    axis = {"range": (deepest + 0.5, 0.5), "dtick": 1 + deepest // 10, "tick0": 1}
    return _by_period([steps], "Level", len(levels)).update_layout(height=240, yaxis=axis)


def _stays_table(crusher: Sequence[Station]) -> Table:
    stays = [list(stay) for _, stay in groupby(crusher, lambda station: station.level)]
    rows = [
        [f"{s[0].period} to {s[-1].period}", s[0].level, f"{s[0].x:,.1f}", f"{s[0].y:,.1f}"] for s in stays
    ]
    return Table(["Periods", "Level", "x, m", "y, m"], rows)


def _levels_table(findings: Findings, mined: np.ndarray) -> Table:
    pit, taken, rows = findings.pit, mined != verify.NEVER, []
    ore = pit.grade_pct >= findings.case.economics.cutoff_pct
    levels = {level + 1: pit.levels == level for level in findings.lines[0].levels}
    for label, on in [*levels.items(), ("All", np.ones(len(pit), np.bool_))]:
        parts = (on, on & taken, on & ~taken, on & ~taken & ore)
        rows.append(
            [
                label,
                f"{on.sum():,}",
                f"{(on & taken).sum():,}",
                *(_millions(pit.tonnes[p].sum()) for p in parts),
            ]
        )
    return Table(
        [
            "Level",
            "Blocks in the final pit",
            "Mined",
            "Final pit, Mt",
            "Mined, Mt",
            "Left, Mt",
            "Ore left, Mt",
        ],
        rows,
    )


def _by_period(traces: list[Any], title: str, periods: int) -> go.Figure:
    axis = {"title": "Period", "range": (0.4, periods + 0.6), "dtick": 1 + periods // 31, "showgrid": False}
    layout = {"xaxis": axis, "yaxis": {"title": title, "hoverformat": ",.3f"}, "hovermode": "x unified"}
    return go.Figure(
        traces,
        {**layout, "legend": {**LEGEND, "traceorder": "normal", "font": {"color": MUTED}}, "height": 320},
    )


def _millions(amount: float) -> str:
    return f"{amount / 1e6:,.2f}"


def _money(amount: float | None, absent: str = "none") -> str:
    if amount is None:
        return absent
    return f"{amount / 1e6:,.1f} M" if abs(amount) >= 1e7 else f"{amount:,.0f}"
