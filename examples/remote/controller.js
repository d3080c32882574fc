// A controller in JavaScript, with no packages. docs/reference/remote-protocol.md describes the messages.
//
//   twin run ieee33 --controller twin:RemoteController --option command="node examples/remote/controller.js"

const net = require("node:net");

// Sheds the least critical load that the sources cannot carry, and invites EVs while there is a shortage.
function decide(scenario, observation) {
  let supplyKw = 0;
  for (const generator of scenario.generators) {
    if (!observation.generators_out.includes(generator.name)) supplyKw += generator.p_max_kw;
  }
  for (const site of scenario.renewables) supplyKw += observation.renewable_kw[site.name];
  for (const station of scenario.stations) supplyKw += observation.stations[station.name].offered_kw.at(-1) ?? 0;
  const supplied = Object.values(observation.substation_available).includes(true);
  let leftKw = supplied ? Infinity : 0.95 * supplyKw; // The rest is for losses.

  const action = { load_share: {}, v2g_invitations: {}, price_per_kwh: {} };
  for (const bus of [...scenario.buses].sort((a, b) => b.priority - a.priority)) {
    const loadKw = observation.load_kw[bus.id];
    action.load_share[bus.id] = loadKw > 0 ? Math.min(1, Math.max(0, leftKw / loadKw)) : 1;
    leftKw -= loadKw;
  }
  for (const station of scenario.stations) {
    action.v2g_invitations[station.name] = leftKw < 0 ? "Infinity" : 0; // JSON has no such number.
    action.price_per_kwh[station.name] = 0.8;
  }
  return action;
}

// mosaik's calls. Each takes the positional arguments and the keywords.
let scenario, action;
const calls = {
  init: () => ({
    api_version: "3.0",
    type: "time-based",
    models: { Controller: { public: true, params: ["format", "scenario"], attrs: ["observation", "action"] } },
  }),
  create([, model], keywords) {
    if (keywords.format !== 1) throw new Error(`cannot read messages of format ${keywords.format}`);
    scenario = keywords.scenario;
    return [{ eid: "controller", type: model }];
  },
  setup_done: () => null,
  step([period, inputs]) {
    action = decide(scenario, inputs.controller.observation["twin.plant"]);
    return period + 1;
  },
  get_data: () => ({ controller: { action } }),
};

// mosaik's framing: the length in 4 bytes, then [type, id, content] as JSON.
const [SUCCESS, FAILURE] = [1, 2];
const [host, port] = process.argv.at(-1).split(":");
const socket = net.connect(Number(port), host);

function send(message) {
  const body = Buffer.from(JSON.stringify(message));
  const header = Buffer.alloc(4);
  header.writeUInt32BE(body.length);
  socket.write(Buffer.concat([header, body]));
}

function answer([, id, [method, positional, keywords]]) {
  if (method === "stop") return socket.end();
  try {
    send([SUCCESS, id, calls[method](positional, keywords)]);
  } catch (error) {
    send([FAILURE, id, [error.name, error.message, error.stack]]);
  }
}

let received = Buffer.alloc(0);
socket.on("data", (chunk) => {
  received = Buffer.concat([received, chunk]);
  while (received.length >= 4 && received.length >= 4 + received.readUInt32BE()) {
    const end = 4 + received.readUInt32BE();
    answer(JSON.parse(received.toString("utf8", 4, end)));
    received = received.subarray(end);
  }
});
