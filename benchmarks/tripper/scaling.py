"""The paper's scaling test, as a plot: `python -m benchmarks.tripper.scaling`. Needs glpsol and Chromium.

Every feeder draws 1, the feed matches them, and the car starts on bin 1. The paper gives no levels for this
test, so all start at 50, as in its worked example. Each line ends at the last horizon done within the cap.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path

import plotly.graph_objects as go
import typer
from playwright.sync_api import sync_playwright
from plotly.subplots import make_subplots

from benchmarks.tripper.contenders import RIVALS, Contender, algorithm_1, ours
from planners.page import COLOURS, Section, render
from planners.tripper import model
from planners.tripper.case import Case

BINS = (3, 5, 9, 16)
HORIZONS = (5, 10, 15, 20, 30, 45, 70, 100, 150, 200)
CONTENDERS = {
    "Orepilot": ours,
    "HiGHS, on our MILP": RIVALS["HiGHS"],
    "glpsol, on the paper's": RIVALS["glpsol"],
    "Algorithm 1 (no proof)": algorithm_1,
}


def main(out: Path = Path("docs/images/tripper-scaling.png"), cap_s: int = 2) -> None:
    for method in ("dp", "paper"):
        model.prepare(model.problem_of(_case(3, 5)), method)
    chart = make_subplots(
        1, len(BINS), shared_yaxes=True, horizontal_spacing=0.025, subplot_titles=[f"{n} bins" for n in BINS]
    )
    for column, bins in enumerate(BINS, 1):
        for (name, contender), colour in zip(CONTENDERS.items(), COLOURS, strict=False):
            times = dict(_times(contender, bins, cap_s))
            print(
                f"{bins:>2} bins, {name:<24}",
                *(f"{periods}: {s:.2g} s" for periods, s in times.items()),
                sep="  ",
            )
            line = go.Scatter(
                x=list(times), y=list(times.values()), name=name, line_color=colour, showlegend=column == 1
            )
            chart.add_trace(line.update(mode="lines+markers"), 1, column)
    chart.update_xaxes(type="log", title="Periods", tickvals=(5, 10, 20, 50, 100, 200), range=(0.6, 2.4))
    chart.update_yaxes(type="log", dtick=1, exponentformat="none").update_yaxes(title="Seconds", col=1)
    chart.update_layout(height=420, margin_t=36, legend={"orientation": "h", "y": -0.2})
    _photograph(
        render("", "", [], [Section("Time to proof", f"Each line ends before it passes {cap_s} s.", chart)]),
        out,
    )
    print(f"Wrote {out}")


def _case(bins: int, periods: int) -> Case:
    return Case.model_validate(
        {"levels": [50] * bins, "draw": 1, "feed": bins, "start": 1, "periods": periods}
    )


def _times(contender: Contender, bins: int, cap_s: int) -> Iterator[tuple[int, float]]:
    for periods in HORIZONS:
        run = contender(_case(bins, periods), cap_s)
        if not run.finished:
            return
        yield periods, run.seconds


def _photograph(html: str, out: Path) -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_content(html)
        page.wait_for_selector(".scatterlayer path")
        page.locator("section").screenshot(path=out)


if __name__ == "__main__":
    typer.run(main)
