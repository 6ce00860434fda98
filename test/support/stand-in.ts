import { once } from "node:events";
import { createServer } from "node:http";
import { onTestFinished } from "vitest";
import { WebSocketServer } from "ws";
import { positionsOf } from "../../controller/api/positions.js";
import { exitView, linkView, statusView } from "../../controller/core/views.js";
import { finish } from "../../controller/support/work.js";
import { DASHBOARD_FILES, DASHBOARD_HEADERS, readDashboardFile } from "../../controller/web/files.js";

/** The figures of a full table in mid-update, which are the widest that the page must hold. */
export const switchViewOf = ({ name }) => ({
  ...{ name, dpid: "0x1", state: "updating", drained: false, entries: 153_814, ipv4: 118_858, ipv6: 34_956 },
  ...{ slots: 153_900, capacity: { ipv4: 131_072 }, occupancy: 118_858 / 131_072, queue: 118_858, rate: 20_000 },
  ...{ confirmed: 0, virtualPrefixes: 0, shedBlocks: 0, lacks: [] },
  tightest: { limit: "ipv4", used: 118_858, size: 131_072 },
  tables: { classifier: 0, ipv4: 1, ipv6: 2, delivery: 4 },
});

function statusFor({ switches }, changes) {
  return statusView.parse({
    ...{ startedAt: "", phase: switches.length > 0 ? "settled" : "waiting for switches", ready: switches.length > 0 },
    ...{
      routes: 1_288_500,
      held: [],
      exitsWithoutBackup: [],
      entries: 0,
      pending: 0,
      flowMods: 12_345_678,
      unaggregatedFlowMods: 123_456_789,
    },
    ...{ virtualPrefixes: 0, busiestPrefixes: 0, dropsAtEdge: false, worstDetour: 0, peers: [], alarms: [] },
    ...{ bestExitShare: 1, divertedShare: 0, droppedShare: 0, divertedRoutes: 0, droppedRoutes: 0 },
    packets: { handled: 0, malformed: 0, rateLimited: 0, foreignLldp: 0 },
    switches: switches.map(switchViewOf),
    ...changes,
  });
}

function viewOf(topology) {
  const nameOf = (own) => topology.switches[own.switch].name;
  const positions = finish(positionsOf(topology));
  const health = { ports: [], cost: 1, state: "up", verified: true, drained: false };
  return {
    switches: topology.switches.map(({ name }, sw) => ({ name, dpid: "0x1", ...positions[sw] })),
    links: topology.links.map(([a, b], link) =>
      linkView.parse({ name: `link${link}`, from: nameOf(a), to: nameOf(b), ...health }),
    ),
    exits: topology.exits.map((exit) => exitView.parse({ ...exit, switch: nameOf(exit) })),
  };
}

/** A lookup that crosses the first six switches, and may use any of twenty at each. */
function lookupIn({ switches }) {
  const allowed = switches.slice(0, 20).map(({ name }) => `via:${name}`);
  const hop = ({ name }) => ({ switch: name, entry: "2001:db8:1234:5678::/64", action: `via:${name}`, allowed });
  return { address: "2001:db8:1234:5678::1", outcome: "dropped", hops: switches.slice(0, 6).map(hop) };
}

/** Serves the real dashboard for any topology, with no controller behind it. So a large network costs no time. */
export async function standIn(first) {
  let [topology, view, changes] = [first, viewOf(first), {}];
  const answers = {
    "/v1/topology": () => view,
    "/v1/settings": () => ({ effective: {}, overrides: {} }),
    "/v1/lookup": () => lookupIn(topology),
  };
  const server = createServer(async ({ url }, response) => {
    const [path] = url.split("?");
    if (path in answers) response.end(JSON.stringify(answers[path]()));
    else
      response
        .writeHead(200, { ...DASHBOARD_HEADERS, "content-type": DASHBOARD_FILES[path].type })
        .end(await readDashboardFile(path));
  });
  const sockets = new WebSocketServer({ server });
  const send = (message) => {
    for (const client of sockets.clients) client.send(JSON.stringify(message));
  };
  const sendStatus = () => send({ type: "status", status: statusFor(topology, changes) });
  sockets.on("connection", sendStatus);
  const timer = setInterval(sendStatus, 2000);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    clearInterval(timer);
    for (const client of sockets.clients) client.terminate();
    server.close().closeAllConnections();
  });
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    report(own) {
      changes = own;
      sendStatus();
    },
    reconfigure(next) {
      [topology, view] = [next, viewOf(next)];
      send({ type: "reconfigured" });
      sendStatus();
    },
  };
}
