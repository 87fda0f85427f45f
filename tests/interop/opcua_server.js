// node opcua_server.js PORT FOLDER: the plant behind node-opcua, encrypted only, with a password.
// It trusts only the certificates in FOLDER/trusted/certs, and makes its own in FOLDER/own/certs.
const opcua = require("node-opcua");
const { plant, run, measured } = require("./plant.js");

const { DataType, StatusCodes, Variant, VariantArrayType } = opcua;
const [port, folder] = process.argv.slice(2);

function addTags(namespace, parent) {
  function add(name, type, get, set) {
    const isArray = Array.isArray(get());
    const arrayType = isArray ? VariantArrayType.Array : VariantArrayType.Scalar;
    const access = set ? "CurrentRead | CurrentWrite" : "CurrentRead";
    namespace.addVariable({
      componentOf: parent, browseName: name, nodeId: `s="Tripper"."${name}"`,
      dataType: type, valueRank: isArray ? 1 : -1, accessLevel: access, userAccessLevel: access,
      minimumSamplingInterval: 100,
      value: {
        get: () => new Variant({ dataType: DataType[type], arrayType, value: get() }),
        set: set && ((variant) => (set(variant.value), StatusCodes.Good)),
      },
    });
  }
  plant.levels.forEach((_, bin) => add(`Level[${bin}]`, "Float", () => measured(plant.levels[bin])));
  add("PositionMm", "Int32", () => Math.round(1000 * plant.position));
  add("Permit", "Boolean", () => plant.permit);
  add("PlcHeartbeat", "UInt16", () => plant.plcHeartbeat);
  add("Feed", "Double", () => plant.feed);
  add("Feeders", "Float", () => plant.feeders);
  add("Command", "SByte", () => plant.command, (value) => (plant.command = value));
  add("TargetBin", "Float", () => plant.targetBin, (value) => (plant.targetBin = value));
  add("Active", "Int16", () => Number(plant.active), (value) => (plant.active = Boolean(value)));
  add("Heartbeat", "UInt32", () => plant.heartbeat, (value) => (plant.heartbeat = value));
}

async function main() {
  const certificates = (rootFolder) =>
    new opcua.OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: false });
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1", hostname: "127.0.0.1", port: Number(port), resourcePath: "/plc",
    securityModes: [opcua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [opcua.SecurityPolicy.Basic256Sha256, opcua.SecurityPolicy.Aes256_Sha256_RsaPss],
    allowAnonymous: false,
    userManager: { isValidUser: (user, password) => user === "orepilot" && password === process.env.PLC_PASSWORD },
    serverCertificateManager: certificates(folder),
    userCertificateManager: certificates(`${folder}/users`),
    defaultSecureTokenLifetime: 6000,
    serverCapabilities: { operationLimits: { maxNodesPerRead: 4, maxNodesPerWrite: 2 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:interop:plc");
  addTags(namespace, namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: "Tripper" }));
  await server.start();
  let renewals = 0;
  server.on("newChannel", (channel) => channel.on("message", () => {
    renewals = channel.securityTokenCount - 1;
  }));
  run(() => ({
    certificate: server.certificateFile, renewals,
    sessions: server.currentSessionCount, sessionsEver: server.engine.cumulatedSessionCount,
  }));
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
