// The silo from the side, to scale along the rail: the route above, then the car, then the bins.

import { binAt, look, middle, side } from "./bins.js";
import { box, group, label, levelAxis, line, MARGIN, scale, shape } from "./draw.js";
import { drawRoute } from "./route.js";

export function drawSilo(svg, picture, picked) {
  const { plant, cycle } = picture;
  const frame = frameOf(svg, plant);
  svg.replaceChildren(
    drawRoute(picture, frame, 8, frame.rail - 24),
    line("rail", frame.left, frame.rail, frame.right, frame.rail),
    ...cycle.bins.map((bin, index) => drawBin(bin, index + 1, plant, frame, picked)),
    levelAxis(plant, frame.y, frame.left, frame.right),
    label("right", frame.left - 6, frame.floor + 14, "bin"),
    label("right", frame.left - 6, frame.floor + 34, frame.roomy ? "level %" : ""),
    drawCar(picture, frame),
  );
}

export function binUnderPointer(svg, plant, event) {
  const { left, right } = frameOf(svg, plant);
  const toMetres = scale([left, right], [0, plant.edges_m.at(-1)]);
  return binAt(toMetres(event.clientX - svg.getBoundingClientRect().left), plant);
}

function frameOf(svg, plant) {
  const { width, height } = svg.getBoundingClientRect();
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const [rail, floor] = [Math.round(0.38 * height), height - 46];
  const roof = rail + 22;
  const x = scale([0, plant.edges_m.at(-1)], [left, right]);
  const narrowest = Math.min(...plant.edges_m.slice(1).map((edge, index) => x(edge) - x(plant.edges_m[index])));
  const pitch = (right - left) / (plant.edges_m.length - 1);
  return {
    ...{ left, right, rail, roof, floor, x },
    y: scale([0, 100], [floor, roof]),
    gap: Math.min(3, narrowest / 10),
    // Where bins are too narrow for a figure each, they are numbered like a ruler, and the bars speak alone.
    roomy: narrowest >= 22,
    levelStyle: narrowest >= 32 ? "level" : "level small",
    numberEvery: narrowest >= 17 ? 1 : ([2, 4, 8].find((every) => every * pitch >= 26) ?? 16),
  };
}

function drawBin(bin, number, plant, frame, picked) {
  const { x, y, roof, floor, gap } = frame;
  const [left, right] = [x(plant.edges_m[number - 1]) + gap, x(plant.edges_m[number]) - gap];
  const centre = (left + right) / 2;
  // The band stays in sight on both sides of the ore.
  const inset = Math.min(0.12 * (right - left), 8);
  const level = bin.level_pct === null ? "?" : Math.round(bin.level_pct);
  const node = group(
    `bin ${look(bin, plant)}`,
    box("empty", left, roof, right, floor),
    box("band", left, y(plant.band_pct[1]), right, y(plant.band_pct[0])),
    // A bin with no level must not look empty.
    bin.level_pct === null
      ? bin.in_service && box("unknown", left, roof, right, floor)
      : box("ore", left + inset, y(bin.level_pct), right - inset, floor),
    box("wall", left, roof, right, floor),
    !bin.in_service && [line("cross", left, roof, right, floor), line("cross", left, floor, right, roof)],
    drawFlag(side(bin, plant), centre, roof - 9, Math.min(6, (right - left) / 2 + 1)),
    number === picked && box("picked", centre - 10, floor + 6, centre + 10, floor + 22),
    isNumbered(number, picked, frame) && label("number", centre, floor + 14, number),
    frame.roomy && label(frame.levelStyle, centre, floor + 34, bin.in_service ? level : "out"),
  );
  node.dataset.bin = number;
  return node;
}

function isNumbered(number, picked, { numberEvery }) {
  if (number === picked || numberEvery === 1) return true;
  return number % numberEvery === 0 && !(picked && Math.abs(number - picked) < numberEvery);
}

/** A triangle that points the way in which the level has left the band. */
function drawFlag(way, x, y, size) {
  const points = `${x - size},${y + way * 5} ${x + size},${y + way * 5} ${x},${y - way * 5}`;
  return way !== 0 && shape("polygon", { class: "flag", points });
}

function drawCar({ plant, cycle }, { x, y, left, right, rail }) {
  if (cycle.position_m === null) return label("unknown", (left + right) / 2, rail - 12, "Car position unknown");
  const at = x(cycle.position_m);
  const landing = y(cycle.bins[binAt(cycle.position_m, plant) - 1].level_pct ?? 100);
  const way = cycle.move;
  const arrow = `${at - 5 * way},${rail - 20} ${at - 5 * way},${rail - 9} ${at + 6 * way},${rail - 14.5}`;
  return group(
    cycle.active ? "car" : "car idle",
    cycle.target_bin > 0 && drawTarget(x(middle(cycle.target_bin, plant)), rail),
    cycle.feed_tph > 0 && line("stream", at, rail, at, landing),
    box("", at - 15, rail - 24, at + 15, rail - 5),
    [-9, 9].map((axle) => shape("circle", { cx: at + axle, cy: rail - 4, r: 3.5 })),
    way !== 0 && shape("polygon", { class: "arrow", points: arrow }),
  );
}

function drawTarget(x, y) {
  return shape("polygon", { class: "target", points: `${x - 6},${y} ${x},${y - 6} ${x + 6},${y} ${x},${y + 6}` });
}
