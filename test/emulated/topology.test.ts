import { expect, it } from "vitest";
import { lookUp } from "../../controller/core/lookup.js";
import { linkStatuses } from "../../controller/core/status.js";
import { formatPrefix, parseAddress } from "../../controller/ip/text.js";
import { range } from "../../controller/support/arrays.js";
import { Emulation, routeText, syntheticRoutes } from "../support/emulation.js";
import { scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const { write } = scratch();
const ROUTES = syntheticRoutes(2000);
const routes = write(routeText(ROUTES));
const SAMPLE = ROUTES.filter((_, index) => index % 40 === 0);
const linkIs = (lab, link, state) => eventually(() => expect(linkStatuses(lab.controller)[link].state).toBe(state));

it.each([{}, { capacity: 600, unrouted: "drop" }])(
  "with %o, any one link's traffic goes round before the controller has acted",
  async (settings) => {
    const lab = await Emulation.settled({ routes, ...settings });
    await lab.controller.stop();
    for (const link of lab.network.topology.links.keys()) {
      lab.network.setLink(link, false);
      lab.expectDelivery(SAMPLE);
      lab.network.setLink(link, true);
    }
  },
);

it("a link that no entry uses fails without a change to any entry", async () => {
  const lab = await Emulation.settled({ routes, topology: write("s1 s3 1\ns3 s4 1\ns4 s6 1\ns6 s1 50\n") });
  lab.network.setLink(3, false);
  await linkIs(lab, 3, "down");
  await lab.isSound();
  expect(lab.status.flowMods).toBe(0);
});

it.each([{}, { pipeline: "flat" }])("with %o, a failed link is routed around and taken back", async (settings) => {
  const lab = await Emulation.settled({ routes, ...settings });
  for (const isUp of [false, true]) {
    lab.network.setLink(0, isUp);
    await linkIs(lab, 0, isUp ? "up" : "down");
    await lab.isSound();
    lab.expectDelivery(SAMPLE);
  }
  expect(lab.status.flowMods).toBeGreaterThan(0);
});

it("one of two parallel links fails at the cost of group-mods alone", async () => {
  const lab = await Emulation.settled({
    routes: write("8.0.0.0/8 b"),
    protection: false,
    topology: write("switches: [a, b]\nlinks: [{from: a, to: b}, {from: a, to: b}]"),
  });
  lab.network.setLink(0, false);
  await linkIs(lab, 0, "down");
  await lab.settle();
  expect([lab.fates("8.0.0.1"), lab.status.flowMods]).toEqual([["b"], 0]);
});

it("probes verify links, lose a silent one, and report crossed cables", async () => {
  const lab = await Emulation.settled();
  await eventually(() => expect(linkStatuses(lab.controller).every(({ verified }) => verified)).toBe(true));
  const [cables] = lab.network.cables;
  const [first, second] = [cables.get(1), cables.get(2)];
  cables.delete(1);
  await linkIs(lab, 0, "silent");
  cables.set(1, second);
  expect(await lab.alarm("miswired")).toBe("s1:1 is cabled to s4:1, but the topology says s2:1");
  cables.set(1, first);
  await linkIs(lab, 0, "up");
});

it("a flapping link is held down for a while", async () => {
  const lab = await Emulation.settled({ timers: { damping: 2 } });
  for (const flap of range(3)) {
    lab.network.setLink(0, false);
    await linkIs(lab, 0, "down");
    lab.network.setLink(0, true);
    await linkIs(lab, 0, flap < 2 ? "up" : "damped");
  }
  await linkIs(lab, 0, "up");
});

it("a route falls back to its next-best path when its exit or its switch fails", async () => {
  const lab = await Emulation.settled({ routes: write("8.0.0.0/8 s6") });
  const leavesBy = (exit) => eventually(() => expect(lab.walk("8.0.0.1", 1)).toBe(exit));
  await lab.route("8.0.0.0/8", "s1");
  await leavesBy("s1");
  lab.network.silentExits.add(0);
  await leavesBy("s6");
  lab.network.silentExits.clear();
  await leavesBy("s1");
  lab.switches[0].stop();
  await leavesBy("s6");
});

it("a failed aggregation point is replaced", async () => {
  const lab = await Emulation.settled({ routes, capacity: 650, unrouted: "drop" });
  const pointsOf = () => lab.controller.engine.capacity.layout.virtual.flatMap(({ points }) => points);
  expect(pointsOf()).toContain(1);
  lab.switches[1].stop();
  for (const [link, ends] of lab.network.topology.links.entries())
    if (ends.some((end) => end.switch === 1)) lab.network.setLink(link, false);
  await eventually(() => expect(pointsOf()).not.toContain(1));
  await lab.isSound();
  for (const { datapath } of lab.switches) expect(datapath.peak).toBeLessThanOrEqual(650);
});

it.each([600, 750])(
  "virtual prefixes come, split and move make-before-break as the table outgrows %i slots",
  async (capacity) => {
    const lab = await Emulation.settled({ routes, capacity, quiet: 0.2 }, (sw) => ({
      bundles: false,
      rate: 2000 * (sw + 1),
    }));
    const { layout } = lab.controller.engine.capacity;
    const known = new Set(ROUTES.map(({ prefix }) => formatPrefix(prefix)));
    const added = syntheticRoutes(3600).filter(({ prefix }) => !known.has(formatPrefix(prefix)));
    const steady = SAMPLE.slice(0, -1).map(({ prefix }) => ({ prefix, fates: lab.fates(prefix) }));
    const strays = [];
    let turn = 0;
    for (const own of lab.switches) {
      own.intercept = ({ type }) => {
        const { prefix, fates } = steady[turn++ % steady.length];
        if (type === "flowMod" && lab.fates(prefix).join() !== fates.join())
          strays.push(`${formatPrefix(prefix)} ${lab.fates(prefix)}`);
      };
    }
    for (let first = 0; first < added.length; first += 40) {
      await lab.controller.changeRoutes(added.slice(first, first + 40));
      await lab.settle();
    }
    await lab.isSound();
    expect(lab.controller.engine.capacity.layout).not.toEqual(layout);
    expect(strays).toEqual([]);
    for (const { datapath } of lab.switches) expect(datapath.peak).toBeLessThanOrEqual(capacity);
  },
);

it("the busiest route by the flow counters is kept on every switch", async () => {
  const lab = await Emulation.start({
    routes: [routes, write("8.8.8.0/24 s5")],
    capacity: 600,
    unrouted: "drop",
    popularFromCounters: 1,
    timers: { audit: 1 },
  });
  const isBusy = ({ match }) => match.ipDst && formatPrefix(match.ipDst) === "8.8.8.0/24";
  for (const own of lab.switches) {
    const send = own.send.bind(own);
    own.send = (message, xid) => {
      for (const flow of message.part?.kind === "flows" ? message.part.items.filter(isBusy) : []) flow.packets = 1000n;
      send(message, xid);
    };
  }
  const { fib } = lab.controller.engine;
  await eventually(() =>
    expect([...fib.popular].map((node) => formatPrefix(fib.trie.prefixOf(node)))).toEqual(["8.8.8.0/24"]),
  );
  await lab.isSound();
  for (const sw of range(6))
    expect(lookUp(lab.controller, parseAddress("8.8.8.8"), sw).hops.some(({ tunnelled }) => tunnelled)).toBe(false);
});
