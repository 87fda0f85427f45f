// node modbus_server.js PORT: the plant behind modbus-serial, laid out as awkwardly as real PLCs are.
const { ServerTCP } = require("modbus-serial");
const { plant, run, measured } = require("./plant.js");

const ILLEGAL_ADDRESS = { modbusErrorCode: 2, msg: "illegal address" };
const ACTIVE_BIT = 1 << 3;
let controlWord = 0xa005; // the other bits belong to other machines

function lowWordFirst(write) {
  const bytes = Buffer.alloc(4);
  write(bytes);
  return [bytes.readUInt16BE(2), bytes.readUInt16BE(0)];
}
const float = (value) => lowWordFirst((bytes) => bytes.writeFloatBE(value));

function inputRegisters() {
  const counts = plant.levels.map((level) => Math.round(276.48 * measured(level)));
  const constant = lowWordFirst((bytes) => bytes.writeUInt32BE(0x12345678));
  return [...counts, ...float(plant.position), ...float(plant.feed), ...constant, plant.plcHeartbeat];
}

function holdingRegisters() {
  return { 10: plant.command & 0xffff, 11: plant.targetBin, 12: controlWord, 13: plant.heartbeat };
}

const setters = {
  10: (word) => (plant.command = (word << 16) >> 16),
  11: (word) => (plant.targetBin = word),
  12: (word) => ([controlWord, plant.active] = [word, Boolean(word & ACTIVE_BIT)]),
  13: (word) => (plant.heartbeat = word),
};

function found(value) {
  if (value === undefined) throw ILLEGAL_ADDRESS;
  return value;
}

const vector = {
  getInputRegister: (address) => found(inputRegisters()[address]),
  getHoldingRegister: (address) => found(holdingRegisters()[address]),
  getDiscreteInput: (address) => found([plant.permit][address]),
  getCoil: (address) => found([true, true, true, true][address - 6]),
  setRegister: (address, word) => void found(setters[address])(word),
};

const server = new ServerTCP(vector, { host: "127.0.0.1", port: Number(process.argv[2]), unitID: 7 });
server.on("initialized", () => run(() => ({ otherBits: controlWord & ~ACTIVE_BIT })));
server.on("socketError", (error) => console.error(error.message));
