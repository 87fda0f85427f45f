// Asks the controller for its picture of the plant, and shows it for only as long as it is fresh.

import { binUnderPointer, drawSilo } from "./silo.js";
import { drawTrend } from "./trend.js";
import { writeCycle, writeHeader } from "./words.js";

const PICTURE_EVERY_MS = 500;
const TREND_EVERY_MS = 2000;
const GIVE_UP_MS = 4000;

const [siloDrawing, trendDrawing, pick] = ["silo", "trend", "pick"].map((id) => document.getElementById(id));
let picture = null;
let trend = null;
// When the request that was last answered went out: an answer that was long on its way is already old.
let askedAt = performance.now();

async function poll(path, every_ms, take) {
  const startedAt = performance.now();
  let answer = null;
  try {
    const response = await fetch(path, { signal: AbortSignal.timeout(GIVE_UP_MS) });
    answer = await response.json();
  } catch (error) {
    console.warn(`No answer from ${path}`, error); // The operator is told once the picture has gone stale.
  }
  setTimeout(poll, every_ms, path, every_ms, take);
  if (answer) take(answer, startedAt);
}

function staleness() {
  const silent_s = (performance.now() - askedAt) / 1000;
  const limit_s = picture?.plant.stale_after_s ?? GIVE_UP_MS / 1000;
  if (silent_s > limit_s) return "The controller does not answer.";
  if (picture?.cycle && picture.age_s > limit_s) return "The controller has stopped completing cycles.";
  return "";
}

// This runs by the browser's own clock, so that it needs no answer to notice that there is none.
function showHeader() {
  const why = staleness();
  if (picture || why) writeHeader(picture, why);
}

const picked = () => (pick.value <= picture.cycle.bins.length ? Number(pick.value) : 0);

function showPicture() {
  showHeader();
  if (!picture?.cycle) return;
  writeCycle(picture, picked());
  drawSilo(siloDrawing, picture, picked());
}

function showTrend() {
  // After a restart with another plant file, the two answers may for a moment be of different silos.
  if (!picture?.cycle || trend?.rows[0]?.levels_pct.length !== picture.cycle.bins.length) return;
  drawTrend(trendDrawing, picture, trend, picked());
}

function showAll() {
  showPicture();
  showTrend();
}

siloDrawing.addEventListener("pointerdown", (event) => {
  if (!picture?.cycle) return;
  const number = binUnderPointer(siloDrawing, picture.plant, event);
  pick.value = number === picked() ? 0 : number;
  showAll();
});
pick.addEventListener("change", showAll);
const resizing = new ResizeObserver(showAll);
for (const drawing of [siloDrawing, trendDrawing]) resizing.observe(drawing.parentElement);

setInterval(showHeader, PICTURE_EVERY_MS);
poll("live/picture.json", PICTURE_EVERY_MS, (answer, startedAt) => {
  const first = !picture?.cycle;
  [picture, askedAt] = [answer, startedAt];
  document.body.classList.toggle("waiting", !picture.cycle);
  showPicture();
  if (first) showTrend();
});
poll("live/trend.json", TREND_EVERY_MS, (answer) => {
  trend = answer;
  showTrend();
});
