// A four-bin silo and its PLC program, sharing no code with Orepilot. With nobody driving, the car stands.
// It prints its state as a line of JSON ten times a second, and ends when its input closes.
const BINS = 4, BIN_M = 1, SPEED_M_S = 1, CAPACITY_T = 30, FEED_TPH = 3600, WATCHDOG_S = 10;

const plant = {
  levels: [62, 60, 56, 24], position: 0.5, permit: true, plcHeartbeat: 65500,
  feed: FEED_TPH, feeders: Array(BINS).fill(FEED_TPH / BINS),
  command: 0, targetBin: 0, active: false, heartbeat: 0, remote: false,
};
let lastHeartbeat = 0, heardAt = -Infinity;

function scan(now, seconds) {
  plant.plcHeartbeat = (plant.plcHeartbeat + 1) % 65536;
  if (plant.heartbeat !== lastHeartbeat) [lastHeartbeat, heardAt] = [plant.heartbeat, now];
  plant.remote = plant.permit && Boolean(plant.active) && now - heardAt < WATCHDOG_S;
  // Ore flows only under control, so that a slow start does not change the problem.
  if (!plant.remote) return;
  const position = plant.position + plant.command * SPEED_M_S * seconds;
  plant.position = Math.min(Math.max(position, 0), BINS * BIN_M);
  const fed = Math.min(Math.floor(plant.position / BIN_M), BINS - 1);
  plant.levels = plant.levels.map((level, bin) => {
    const tonnes = (((bin === fed ? plant.feed : 0) - plant.feeders[bin]) * seconds) / 3600;
    return Math.min(Math.max(level + (100 * tonnes) / CAPACITY_T, 0), 100);
  });
}

function run(extra = () => ({})) {
  let before = performance.now() / 1000;
  setInterval(() => {
    const now = performance.now() / 1000;
    scan(now, now - before);
    before = now;
  }, 20);
  setInterval(() => console.log(JSON.stringify({ ...plant, ...extra() })), 100);
  process.stdin.on("end", () => process.exit(0)).resume();
}

// An instrument is never quite still.
const measured = (level) => level + 0.2 * (Math.random() - 0.5);

module.exports = { plant, run, measured };
