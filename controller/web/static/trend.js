// Every level against the band, and under them the path that the car took.

import { look } from "./bins.js";
import { box, label, levelAxis, line, MARGIN, path, scale, timeTicks } from "./draw.js";

export function drawTrend(svg, { plant, cycle }, trend, picked) {
  const { width, height } = svg.getBoundingClientRect();
  const [left, right, bottom] = [MARGIN.left, width - MARGIN.right, height - 20];
  const [levelsEnd, pathStart] = [0.72 * bottom, 0.72 * bottom + 10];
  const now_s = trend.rows.at(-1)?.time_s ?? 0;
  const rows = withGaps(trend.rows.filter((row) => row.time_s >= now_s - trend.span_s), trend.every_s);
  const x = scale([now_s - trend.span_s, now_s], [left, right]);
  const yLevel = scale([0, 100], [levelsEnd, 2]);
  const yCar = scale([0, plant.edges_m.at(-1)], [bottom, pathStart]);

  const trace = (kind, y, valueOf) =>
    path(`trace ${kind}`, rows.map((row) => row && valueOf(row) !== null && [x(row.time_s), y(valueOf(row))]));
  const levels = cycle.bins.map((bin, index) => {
    // A line takes the colour that its bin has now, so that the two can be matched.
    const kind = bin.level_pct === null ? "normal" : look(bin, plant);
    return trace(index + 1 === picked ? `${kind} picked` : kind, yLevel, (row) => row.levels_pct[index]);
  });

  svg.replaceChildren(
    box("empty", left, 2, right, levelsEnd),
    box("band", left, yLevel(plant.band_pct[1]), right, yLevel(plant.band_pct[0])),
    box("empty", left, pathStart, right, bottom),
    ...timeTicks(trend.span_s, Math.floor((right - left) / 90)).flatMap(({ time_s, words }) => [
      line("grid", x(now_s - time_s), 2, x(now_s - time_s), bottom),
      label("", x(now_s - time_s), bottom + 12, `−${words}`),
    ]),
    label("right", right, bottom + 12, "now"),
    label("right", left - 6, pathStart + 5, `bin ${cycle.bins.length}`),
    label("right", left - 6, bottom - 5, "bin 1"),
    levelAxis(plant, yLevel, left, right),
    ...levels.sort((one, other) => prominence(one) - prominence(other)),
    trace("path", yCar, (row) => row.position_m),
  );
}

/** What matters most is drawn last, on top. */
function prominence(trace) {
  return ["doubt", "warning", "alarm", "picked"].findLastIndex((kind) => trace.classList.contains(kind));
}

/** A null marks where cycles were missing, so that no line is drawn through a time that nobody saw. */
function withGaps(rows, every_s) {
  return rows.flatMap((row, index) => (row.time_s - rows[index - 1]?.time_s > 5 * every_s ? [null, row] : [row]));
}
