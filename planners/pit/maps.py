"""The report's views of the pit: from above, level by level, and in three dimensions."""

import math

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray
from plotly.colors import sample_colorscale
from plotly.subplots import make_subplots

from formats.blocks import BlockModel
from planners.page import COLOURS, INK, MUTED
from planners.pit.conveyor import hull
from planners.pit.outcome import Findings
from planners.pit.verify import NEVER

Periods = NDArray[np.int64]
LEFT = "#d5dbe1"
PLANS_ACROSS, PLAN_WIDTH_PX = 3, 310
_SQUARE = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])


def limits(findings: Findings, mined: Periods) -> go.Figure:
    pit = findings.pit
    outlines = (
        ("Final pit", pit, MUTED, "#f4f6f8"),
        ("Revised limit", pit.take(mined != NEVER), COLOURS[0], "#cfe1f1"),
    )
    chart = go.Figure()
    for name, blocks, colour, filling in outlines:
        corners = hull(
            (hull(blocks.centroids_m[:, :2])[:, None] + _SQUARE * pit.grid.size_m[:2]).reshape(-1, 2)
        )
        x, y = np.vstack([corners, corners[:1]]).T
        chart.add_scatter(
            x=x, y=y, name=name, mode="lines", line_color=colour, fill="toself", fillcolor=filling
        )
    for place, line in enumerate(findings.lines):
        chart.add_scatter(
            x=line.stations_m[:, 0],
            y=line.stations_m[:, 1],
            name="Other lines" if place else "Chosen line",
            legendgroup="other" if place else "chosen",
            showlegend=place < 2,
            mode="lines+text",
            text=[f"{line.angle_deg:g}°"] + [""] * (len(line.levels) - 1),
            textposition=_outward(line.angle_deg),
            line={"color": MUTED, "width": 1} if place else {"color": COLOURS[3], "width": 4},
        )
    return chart.update_layout(
        height=480,
        xaxis={"title": "x, m", "tickformat": ",d"},
        yaxis={"title": "y, m", "tickformat": ",d", "scaleanchor": "x"},
    )


def _outward(angle_deg: float) -> str:
    north, east = (round(part(math.radians(angle_deg))) for part in (math.cos, math.sin))
    return f"{('middle', 'top', 'bottom')[north]} {('center', 'right', 'left')[east]}"


def level_plans(findings: Findings, mined: Periods) -> go.Figure:
    pit, line, periods = findings.pit, findings.lines[0], findings.case.periods
    first, (width, depth, height) = pit.cells.min(axis=0), pit.grid.size_m
    across, up = pit.cells.max(axis=0)[:2] - first[:2] + 1
    west, south = pit.centroids_m[:, :2].min(axis=0)
    rows = math.ceil(len(line.levels) / PLANS_ACROSS)
    titles = [
        f"Level {level + 1}, z = {pit.grid.corner_m[2] - level * height:,.6g} m" for level in line.levels
    ]
    chart = make_subplots(
        rows, PLANS_ACROSS, subplot_titles=titles, horizontal_spacing=0.02, vertical_spacing=0.1 / rows
    )
    for place, (level, station) in enumerate(zip(line.levels, line.stations_m, strict=True)):
        on, cell = pit.levels == level, {"row": place // PLANS_ACROSS + 1, "col": place % PLANS_ACROSS + 1}
        shades = np.full((up, across), np.nan, np.float32)
        shades[tuple((pit.cells[on] - first)[:, 1::-1].T)] = np.where(mined[on] == NEVER, 0, mined[on])
        hover = "x %{x:,}, y %{y:,}: period %{z}<extra></extra>"
        chart.add_heatmap(
            z=shades,
            x0=west,
            dx=width,
            y0=south,
            dy=depth,
            coloraxis="coloraxis",
            hoverongaps=False,
            hovertemplate=hover,
            **cell,
        )
        ring = {"color": "white", "size": 10, "line": {"color": INK, "width": 2}}
        chart.add_scatter(x=station[:1], y=station[1:], mode="markers", marker=ring, hoverinfo="skip", **cell)
        chart.update_xaxes(range=(west - 2 * width, west + (across + 1) * width), visible=False, **cell)
        anchor = f"x{place + 1 if place else ''}"
        chart.update_yaxes(
            range=(south - 2 * depth, south + (up + 1) * depth), visible=False, scaleanchor=anchor, **cell
        )
    tall = 60 + rows * round(30 + PLAN_WIDTH_PX * float(np.clip(up * depth / (across * width), 0.5, 1.3)))
    return chart.update_annotations(font_size=13).update_layout(
        height=tall, showlegend=False, margin={"l": 0, "t": 30, "b": 0}, coloraxis=_period_axis(periods)
    )


def _period_axis(periods: int) -> dict[str, object]:
    """One flat band for each period, and for 0, which is never."""
    bands = [
        ((band + edge) / (periods + 1), colour)
        for band, colour in enumerate(_colours(periods))
        for edge in (0, 1)
    ]
    ticks = list(range(0, periods + 1, 1 + periods // 21))
    bar = {
        "title": "Period",
        "thickness": 12,
        "outlinewidth": 0,
        "lenmode": "pixels",
        "len": 320,
        "y": 1,
        "yanchor": "top",
    }
    return {
        "colorscale": bands,
        "cmin": -0.5,
        "cmax": periods + 0.5,
        "colorbar": {**bar, "tickvals": ticks, "ticktext": ["left", *ticks[1:]]},
    }


def _colours(periods: int) -> list[str]:
    return [LEFT, *sample_colorscale("Turbo", np.linspace(0.06, 0.95, periods))]


def solid(findings: Findings, mined: Periods) -> go.Figure:
    pit, line, periods = findings.pit, findings.lines[0], findings.case.periods
    colours, shown_from = _colours(periods), periods // 3
    names = ["Left", *(f"Period {period}" for period in range(1, periods + 1))]
    period = np.where(mined == NEVER, 0, mined)
    # WebGL has too few digits for map coordinates, so the view is measured from the pit's own corner.
    origin = np.append(pit.centroids_m[:, :2].min(axis=0) - pit.grid.size_m[:2] / 2, 0)
    solids = [
        _surface(pit, period == p, origin).update(name=names[p], color=colours[p]) for p in range(periods + 1)
    ]
    heights = pit.grid.corner_m[2] - (np.array(line.levels) - 0.5) * pit.grid.size_m[2]
    x, y = (line.stations_m - origin[:2]).T
    conveyor = go.Scatter3d(
        x=x,
        y=y,
        z=heights,
        name="Conveyor",
        line={"color": INK, "width": 8},
        marker={"size": 3, "color": INK},
    )

    def visible(done: int) -> list[bool]:
        return [True, *(p > done for p in range(1, periods + 1)), True]

    for trace, is_visible in zip(solids, visible(shown_from), strict=False):
        trace.visible = is_visible
    steps = [
        {"label": str(done), "method": "restyle", "args": ["visible", visible(done)]}
        for done in range(periods + 1)
    ]
    # From the far side, looking at the conveyor's wall.
    facing = math.radians(line.angle_deg + 200)
    spans = np.ptp(pit.centroids_m, axis=0) + 4 * pit.grid.size_m
    lows = pit.centroids_m.min(axis=0) - origin - 2 * pit.grid.size_m
    titles = (f"m east of {origin[0]:,.0f}", f"m north of {origin[1]:,.0f}", "z, m")
    scene = {
        f"{a}axis": {"title": t, "range": (low, low + span), "nticks": 5}
        for a, t, low, span in zip("xyz", titles, lows, spans, strict=True)
    }
    return go.Figure([*solids, conveyor]).update_layout(
        height=700,
        margin={"l": 0, "r": 0, "b": 100},
        scene={
            **scene,
            "aspectratio": dict(zip("xyz", 1.6 * spans / spans.max(), strict=True)),
            "camera": {
                "eye": {"x": 1.6 * math.sin(facing), "y": 1.6 * math.cos(facing), "z": 1.6},
                "center": {"z": -0.3},
            },
        },
        sliders=[
            {
                "active": shown_from,
                "steps": steps,
                "currentvalue": {"prefix": "After period "},
                "x": 0.05,
                "len": 0.9,
            }
        ],
    )


def _surface(pit: BlockModel, chosen: NDArray[np.bool_], origin: NDArray[np.float64]) -> go.Mesh3d:
    """Only the faces on the outside of the chosen blocks."""
    faces, cells, centroids = [], pit.cells[chosen], pit.centroids_m[chosen] - origin
    for axis, way in ((axis, way) for axis in range(3) for way in (-1, 1)):
        beyond = pit.at(cells + way * np.eye(3, dtype=np.int64)[axis])
        corners = np.insert(_SQUARE, axis, way / 2, axis=1) * pit.grid.size_m * (1, 1, -1)
        faces.append(centroids[(beyond < 0) | ~chosen[beyond], None] + corners)
    x, y, z = np.concatenate(faces).reshape(-1, 3).T.astype(np.float32)
    first = np.arange(0, len(x), 4, dtype=np.int32)
    return go.Mesh3d(
        x=x,
        y=y,
        z=z,
        i=np.append(first, first),
        j=np.append(first + 1, first + 2),
        k=np.append(first + 2, first + 3),
        flatshading=True,
        showlegend=True,
        hoverinfo="name",
        lighting={"ambient": 0.6, "diffuse": 0.6, "specular": 0, "fresnel": 0, "facenormalsepsilon": 0},
    )
