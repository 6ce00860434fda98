import { describe, expect, it } from "vitest";
import { Replay } from "../../controller/planning/replay.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range } from "../../controller/support/arrays.js";
import { generateTopology } from "../../controller/topology/generators.js";
import { Simulation } from "../simulator/simulation.js";
import { scratch } from "../support/machine.js";
import { nsfib, nsfibJson } from "../support/processes.js";
import { planOf } from "../support/tables.js";

const { write } = scratch();
const TOPOLOGY = generateTopology("waxman:switches=14,links=2,seed=3");
const LINKS = TOPOLOGY.links.map((ends) => ends.map((end) => TOPOLOGY.switches[end.switch].name));
const EXITS = range(10).map((index) => `s${index + 1}`);
const ROUTES = new SyntheticTable(6000, EXITS, 1).routes.map(({ prefix, exit }) => [prefix, exit]);

/** Takes a link down and up by turns, at these times. */
function flapped(names, times, settings) {
  const plan = planOf(TOPOLOGY, ROUTES, settings).aggregate();
  const replay = new Replay(plan);
  for (const [index, time] of times.entries()) replay.outage({ time, kind: "link", isUp: index % 2 === 1, names });
  const summary = replay.finish();
  expect(plan.verify().examples).toEqual([]);
  return summary;
}

it.each(["drop", "edge"])(
  "under %s, no failed link costs a switch more than its entries before plus after",
  (unrouted) => {
    const failures = LINKS.map((names) => flapped(names, [0], { unrouted }));
    const over = failures.flatMap(({ bySwitch }) =>
      bySwitch.filter((own) => own.flowMods > own.initialEntries + own.entries),
    );
    expect(over).toEqual([]);
    expect(Math.max(...failures.map(({ flowMods }) => flowMods))).toBeGreaterThan(1000);
    for (const { flowMods, unaggregatedFlowMods } of failures)
      expect(flowMods).toBeLessThanOrEqual(unaggregatedFlowMods);
  },
);

it("a link that returns cancels what has not been sent", () => {
  const settings = { unrouted: "edge", rate: 20 };
  const worst = LINKS.map((names) => ({ names, ...flapped(names, [0], { unrouted: "edge" }) }))
    .sort((a, b) => b.worstBurst - a.worstBurst)
    .slice(0, 3);
  for (const { names, worstBurst } of worst) {
    expect(worstBurst).toBeGreaterThan(400);
    // Two seconds' flow-mods go out and are undone, which may take a few more than making them did.
    for (const { flowMods } of flapped(names, [0, 2], settings).bySwitch) expect(flowMods).toBeLessThan(3 * 2 * 21);
  }
});

it("a link may fail under unrouted: any, whose hops have rings", () => {
  for (const names of LINKS.slice(0, 5)) expect(flapped(names, [0], { unrouted: "any" }).outages).toBe(1);
});

function network(seed, settings, options) {
  const timers = { rollout: 30, shed: 5, audit: 600, dead: 15 };
  const simulation = new Simulation(seed, {
    depth: 8,
    routes: 300,
    settings,
    timers,
    hardware: () => ({}),
    ...options,
  });
  simulation.settle();
  return simulation;
}

it.each([1, 2, 3, 4])("a stream of urgent changes does not keep a pass waiting (seed %i)", (seed) => {
  const hardware = () => ({ latency: 0.05, secondsAnEdit: 0.0002, isAtomic: true });
  const simulation = network(seed, { window: 0 }, { depth: 11, routes: 2000, topology: "ring:switches=6", hardware });
  const { reference, engine, space, topology } = simulation;
  const flap = (count) => {
    simulation.write([
      { source: "api", key: space.leafOf(count % 7), exit: (count >> 1) % (topology.exits.length - 2) },
    ]);
    simulation.run(0.01);
  };
  range(50).forEach(flap);
  reference.links[0].isUp = false;
  simulation.tellHealth();
  range(1000).forEach(flap);
  expect([simulation.seen["steps with lanes put off"] > 0, engine.rerouting.isUnderWay]).toEqual([true, false]);
});

it("a new layout's hops cancel the passes that were planned for the old ones", () => {
  const simulation = network(1, { rate: 10, capacity: 5000 }, { topology: "ring:switches=6" });
  const { engine, reference } = simulation;
  reference.links[0].isUp = false;
  simulation.tellHealth();
  simulation.run(0.1);
  const planned = engine.rerouting.passes;
  const refit = engine.capacity.refit;
  engine.capacity.refit = function* (...args) {
    yield* refit.apply(this, args);
    this.layout = { ...this.layout, lfcFirst: [2] };
  };
  expect(planned.size).toBeGreaterThan(0);
  simulation.run(0.6);
  expect([planned.size, engine.rerouting.passes === planned]).toEqual([0, false]);
  simulation.settle();
});

it.each(range(6))("with no protection, a failure never spoils a path that worked (seed %i)", (seed) => {
  const settings = { protection: false, maxStretch: "none", rate: 50 };
  const simulation = network(seed + 1, settings, { topology: "waxman:switches=9,links=2" });
  const { reference, judge, space, switches } = simulation;
  const working = () =>
    range(space.addresses).flatMap((address) => switches.map(({ sw }) => judge.follow(address, sw).cost < Infinity));
  for (const link of reference.links) {
    simulation.settle();
    link.isUp = false;
    simulation.tellHealth();
    let before = working();
    simulation.run(3600, () => {
      if (judge.flowMods === simulation.judgedUpTo) return simulation.isSettled;
      const now = working();
      expect(now.some((works, index) => before[index] && !works)).toBe(false);
      [before, simulation.judgedUpTo] = [now, judge.flowMods];
      return false;
    });
    link.isUp = true;
    simulation.tellHealth();
  }
});

describe("replay and compare", () => {
  const square = write('a b 1\nb "c c" 1\n"c c" d 1\nd a 2\n');
  const inputs = ["--topology", square, "--routes", write("10.0.0.0/9 b\n10.128.0.0/9 b\n11.0.0.0/8 d\n")];
  const sent = async (events, key = "flowMods") => {
    const { bySwitch } = await nsfibJson("replay", ...inputs, "--max-stretch", 1, "--updates", write(events));
    return bySwitch.map((own) => own[key]);
  };

  it("count a link's failure and return, for us and for plain tables", async () => {
    // Only a needs the link: its two routes go by d instead, and d reaches b as cheaply by way of c.
    expect(await sent("5 link down b a\n", "unaggregatedFlowMods")).toEqual([2, 0, 0, 0]);
    expect(await sent("5 link down b a\n")).toEqual([1, 0, 0, 0]);
    expect(await sent("5,link,down,a,b\n9,link,up,a,b\n", "unaggregatedFlowMods")).toEqual([4, 0, 0, 0]);
  });

  it("send a dead switch nothing, and fill it when it returns", async () => {
    expect(await sent("0 switch down d\n", "unaggregatedFlowMods")).toEqual([1, 1, 1, 0]);
    expect((await sent("0 switch down d\n", "entries"))[3]).toBe(0);
    expect(await sent("0 switch down d\n9 switch up d\n", "unaggregatedFlowMods")).toEqual([2, 2, 2, 3]);
    expect((await sent("0 switch down d\n9 switch up d\n"))[3]).toBe(2);
  });

  it("check every scheme's tables on the network that is left", async () => {
    const updates = write('0 A 12.0.0.0/8 a\n1 link down b "c c"\n2 switch down d\n3 W 10.0.0.0/9\n');
    const { schemes, ...report } = await nsfibJson("compare", ...inputs, "--updates", updates);
    expect(report).toMatchObject({ updates: 2, outages: 2 });
    expect(schemes.filter(({ verified, flowMods }) => !verified || flowMods === 0)).toEqual([]);
  });

  it.each([
    ["1 link down a e", /:2: no switch is named "e"/],
    ["1 link down b d", /:2: no link joins "b" and "d"/],
    ["1 link down b c c", /:2: .* is not an event; .*quotes/],
    ["1 link sideways a b", /:2: .* is not an event/],
    ["link down a b", /:2: .* is not an event/],
    ["1 switch down", /:2: .* is not an event/],
  ])("refuse %s with its line", async (line, cause) => {
    const { status, stderr } = await nsfib("replay", ...inputs, "--updates", write(`0 W 11.0.0.0/8\n${line}\n`));
    expect([status, stderr]).toEqual([2, expect.stringMatching(cause)]);
  });

  it("are the only commands that take such events", async () => {
    const { status, stderr } = await nsfib("plan", "--topology", square, "--routes", write("0 link down a b\n"));
    expect([status, stderr]).toEqual([2, expect.stringMatching(/:1: a link can go down or up only in/)]);
  });
});
