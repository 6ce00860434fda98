import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished } from "vitest";
import { configOf } from "../../controller/core/config.js";
import { parsePrefix } from "../../controller/ip/text.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range } from "../../controller/support/arrays.js";
import { END_OF_RIB, nlri, scriptedPeer, update, via } from "../support/bgp.js";
import { Emulation, EXITS, routeText, syntheticRoutes } from "../support/emulation.js";
import { scratch } from "../support/machine.js";
import { addRoute } from "../support/messages.js";
import { eventually } from "../support/processes.js";

const { write, path } = scratch();
const ROUTES = syntheticRoutes(2000);
const routes = write(routeText(ROUTES));
const SAMPLE = ROUTES.filter((_, index) => index % 40 === 0);

describe.each([
  {},
  { unrouted: "edge" },
  { capacity: 450, unrouted: "edge" },
  { capacity: 600, unrouted: "drop" },
  { pipeline: "flat" },
  { nextHops: "lfc", maxStretch: "none" },
  { algorithm: "nsfib" },
  { policy: "locality" },
])("with %o", (settings) => {
  it("the flows deliver every route, and a restart after churn sends nothing", async () => {
    const lab = await Emulation.settled({ ...settings, routes, state: path() });
    const churn = new SyntheticTable(2000, EXITS, 1);
    for (const _ of range(60)) {
      await lab.controller.changeRoutes([churn.nextChange(), churn.nextChange()]);
      await lab.settle();
    }
    await lab.isSound();
    lab.expectDelivery(SAMPLE);
    expect(lab.status.virtualPrefixes > 0).toBe("capacity" in settings);
    for (const { datapath } of lab.switches) expect(datapath.peak).toBeLessThanOrEqual(settings.capacity ?? Infinity);
    for (const sw of range(6)) expect(lab.fates(`10.255.0.${sw + 1}`)).toEqual(["controller"]);

    const before = lab.changes;
    await lab.restart();
    await lab.settle();
    await sleep(500);
    expect(lab.changes).toBe(before);
  });
});

it("a restart waits for its BGP peers before it touches a switch", async () => {
  const lab = await Emulation.start({
    bgp: { as: 65000, routerId: "10.0.0.1", listen: 0, peers: [{ address: "127.0.0.2" }] },
  });
  async function feed(pause) {
    const peer = await scriptedPeer(lab.controller.sources.bgpPort);
    peer.greet({ restart: 60 });
    await sleep(pause);
    expect(lab.status.phase).toBe("waiting for routes");
    peer.send(update({ attributes: via("100.64.3.2"), announced: [nlri("11.0.0.0/8")] }), ...END_OF_RIB);
    await lab.settle();
  }
  await feed(0);
  const before = lab.changes;
  await lab.restart();
  await feed(1000);
  expect([lab.changes, lab.fates("11.0.0.1")]).toEqual([before, ["s3"]]);
});

it("a peer that never comes is waited for only so long", async () => {
  const lab = await Emulation.settled({
    routes,
    timers: { sources: 0.5 },
    bgp: { as: 65000, routerId: "10.0.0.1", listen: 0, peers: [{ address: "127.0.0.2" }] },
  });
  lab.expectDelivery(SAMPLE);
  expect(lab.status.routes).toBeGreaterThan(2000);
});

it.each([true, false])("a connection cut in mid-batch is repaired (bundles: %s)", async (bundles) => {
  const lab = await Emulation.start({ routes }, () => ({ bundles }));
  let seen = 0;
  lab.switches[1].intercept = ({ type }) =>
    void (["flowMod", "bundleAdd"].includes(type) && [100, 400].includes(++seen) && lab.switches[1].socket.destroy());
  await lab.settle();
  await lab.isSound();
  expect(seen).toBeGreaterThan(400);
});

it("nothing is done on the strength of a dump that was cut short", async () => {
  const lab = await Emulation.settled({ routes });
  const [own, before] = [lab.switches[2], lab.changes];
  const send = own.send.bind(own);
  own.send = (message, xid) => {
    send(message, xid);
    if (message.part?.kind !== "flows") return;
    own.send = send;
    own.socket.end();
  };
  own.socket.destroy();
  await eventually(() => expect(own.send).toBe(send));
  await lab.isSound();
  expect(lab.changes).toBe(before);
});

it("the audit mends deleted and altered flows and groups, and leaves the flows of others", async () => {
  const lab = await Emulation.settled({ routes, timers: { audit: 1 } });
  const { datapath } = lab.switches[4];
  const [first, second] = [...datapath.flows()].filter(
    ({ table, instructions }) => table === 1 && instructions.length > 0,
  );
  const foreign = addRoute("203.0.113.0/24");
  datapath.apply({ type: "flowMod", command: "deleteStrict", flow: first });
  datapath.apply({ type: "flowMod", command: "add", flow: { ...second, instructions: [] } });
  datapath.apply({ type: "groupMod", command: "modify", group: { ...[...datapath.groups.values()][0], buckets: [] } });
  datapath.apply(foreign);
  const before = lab.changes;
  await lab.isSound();
  expect(lab.changes - before).toBeLessThan(10);
  expect([...datapath.flows()]).toContainEqual(foreign.flow);
});

it("a switch that comes back empty is filled again", async () => {
  const lab = await Emulation.settled({ routes, capacity: 600, unrouted: "drop" });
  lab.switches[1].datapath.clear();
  lab.switches[1].socket.destroy();
  await lab.isSound();
  lab.expectDelivery(SAMPLE);
  expect(lab.switches[1].datapath.peak).toBeLessThanOrEqual(600);
});

it.each([{ maxStretch: 1 }, { capacity: 600, unrouted: "drop" }, { pipeline: "flat" }, { protection: false }])(
  "changing to %o and back while running leaves correct tables",
  async (settings) => {
    const lab = await Emulation.settled({ routes });
    for (const own of [settings, {}]) {
      const before = lab.changes;
      await lab.controller.changeSettings(() => own);
      await lab.isSound();
      lab.expectDelivery(SAMPLE);
      if (own === settings) expect(lab.changes).toBeGreaterThan(before);
    }
  },
);

it("a switch that comes back empty gets a change that it had taken and a slower one has not", async () => {
  const lab = await Emulation.settled({ routes, timers: { reply: 30, rollout: 30 } });
  lab.switches[5].intercept = ({ type }) => (type === "barrierRequest" ? "ignore" : undefined);
  await lab.controller.changeRoutes([{ prefix: parsePrefix("8.0.0.0/8"), exit: "s1" }]);
  await eventually(() => expect(lab.walk("8.0.0.1", 5)).toBe("s1"));
  lab.switches[0].datapath.clear();
  lab.switches[0].socket.destroy();
  await eventually(() => expect(lab.fates("8.0.0.1")).toEqual(["s1"]), 10);
});

it("a reload that cannot listen for BGP keeps the sessions", async () => {
  const bgp = { as: 65000, routerId: "10.0.0.1", listen: 0, peers: [{ address: "127.0.0.2" }] };
  const lab = await Emulation.start({ bgp });
  (await scriptedPeer(lab.controller.sources.bgpPort)).greet();
  const squatter = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => void squatter.close());
  await once(squatter, "listening");
  await eventually(() => expect(lab.status.peers[0].state).toBe("established"));
  await expect(
    lab.controller.reload(await configOf({ ...lab.values, bgp: { ...bgp, listen: squatter.address().port } })),
  ).rejects.toThrow("in use");
  expect(lab.status.peers[0].state).toBe("established");
});

it("a reload of the timers forgets no fault, and does not wait for a stuck switch", async () => {
  const lab = await Emulation.settled({ timers: { reply: 600 } });
  lab.network.silentExits.add(0);
  await lab.alarm("exit");
  await lab.settle();
  lab.switches[1].intercept = ({ type }) => (type === "barrierRequest" ? "ignore" : undefined);
  await lab.controller.changeRoutes([{ prefix: parsePrefix("8.0.0.0/8"), exit: "s2" }]);
  await eventually(() => expect(lab.walk("8.0.0.1", 1)).toBe("s2"));
  await lab.controller.reload(await configOf({ ...lab.values, timers: { ...lab.values.timers, probe: 0.2 } }));
  expect(lab.controller.fabric.exitFault(0)).toContain("does not answer");
});

it("a reload takes up new routes and a new topology", async () => {
  const lab = await Emulation.settled({ routes });
  await lab.controller.reload(
    await configOf({
      ...lab.values,
      topology: "grid:rows=2,columns=3,maxCost=9,seed=5",
      routes: [routes, write("8.0.0.0/8 s5")],
    }),
  );
  await lab.isSound();
  expect(lab.fates("8.0.0.1")).toEqual(["s5"]);
});
