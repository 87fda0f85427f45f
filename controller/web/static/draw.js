// What both drawings are made with. Text only ever enters as a text node, never as markup.

export const MARGIN = { left: 62, right: 12 };

export function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter(Boolean));
  return node;
}

export const group = (kind, ...children) => shape("g", { class: kind }, ...children);
export const label = (kind, x, y, text) => shape("text", { class: kind, x, y }, String(text));
export const line = (kind, x1, y1, x2, y2) => shape("line", { class: kind, x1, y1, x2, y2 });

export function box(kind, left, top, right, bottom) {
  const [width, height] = [Math.max(0, right - left), Math.max(0, bottom - top)];
  return shape("rect", { class: kind, x: left, y: top, width, height });
}

/** A line through [x, y] points. It breaks at each null, so that a gap in the data stays a gap. */
export function path(kind, points) {
  const steps = points.map((point, index) =>
    point ? `${points[index - 1] ? "L" : "M"}${point[0].toFixed(1)} ${point[1].toFixed(1)}` : "",
  );
  return shape("path", { class: kind, d: steps.join("") });
}

/** Maps values to pixels, holding those out of range at the nearer end. */
export function scale([from, to], [start, end]) {
  return (value) => start + (end - start) * Math.min(1, Math.max(0, (value - from) / (to - from)));
}

const ROUND_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400];

/** At most `most` round times after zero and within the span, each with its words. */
export function timeTicks(span_s, most) {
  const step_s = ROUND_S.find((step) => span_s / step < most + 1) ?? span_s;
  const inHours = span_s >= 7200 && step_s >= 1800;
  const [unit_s, unit] = inHours ? [3600, "h"] : step_s >= 60 ? [60, "min"] : [1, "s"];
  return Array.from({ length: Math.floor(span_s / step_s) }, (_, index) => {
    const time_s = (index + 1) * step_s;
    return { time_s, words: `${time_s / unit_s} ${unit}` };
  });
}

/** The band and the PLC's limits up the left side. A label that would lie on another is left out. */
export function levelAxis(plant, y, left, right) {
  const [low, high] = plant.band_pct;
  const marks = [
    [low, `${low}%`],
    [high, `${high}%`],
    [plant.low_stop_pct, `stop ${plant.low_stop_pct}`],
    [plant.high_trip_pct, `trip ${plant.high_trip_pct}`],
  ];
  const clear = ([level], index) => marks.slice(0, index).every(([other]) => Math.abs(y(other) - y(level)) > 11);
  return group(
    "axis",
    marks.filter(clear).map(([level, words]) => label("right", left - 6, y(level), words)),
    [plant.low_stop_pct, plant.high_trip_pct].map((level) => line("limit", left, y(level), right, y(level))),
  );
}
