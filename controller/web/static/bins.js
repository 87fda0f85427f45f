// How a bin is judged, so that the silo, the trend and the figures agree.

/** -1 below the band, 1 above it, and 0 inside it or when there is nothing to judge. */
export function side(bin, plant) {
  if (bin.level_pct === null || !bin.in_service) return 0;
  const [low, high] = plant.band_pct;
  return bin.level_pct < low ? -1 : bin.level_pct > high ? 1 : 0;
}

export function severity(bin, plant) {
  if (!side(bin, plant)) return "normal";
  return bin.level_pct <= plant.low_stop_pct || bin.level_pct >= plant.high_trip_pct ? "alarm" : "warning";
}

/** The style classes of a bin. One that is out of service calls for no attention, whatever its signal does. */
export function look(bin, plant) {
  if (!bin.in_service) return "out";
  return `${severity(bin, plant)}${bin.quality === "good" ? "" : " doubt"}`;
}

/** The number of the bin at a position, counted from 1. */
export function binAt(position_m, plant) {
  return Math.max(1, plant.edges_m.slice(0, -1).findLastIndex((edge) => edge <= position_m) + 1);
}

export const middle = (number, plant) => (plant.edges_m[number - 1] + plant.edges_m[number]) / 2;
