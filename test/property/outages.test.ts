import { describe, expect, it } from "vitest";
import { contains, firstAddress } from "../../controller/ip/prefix.js";
import { Replay } from "../../controller/planning/replay.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range } from "../../controller/support/arrays.js";
import { generateTopology } from "../../controller/topology/generators.js";
import { Simulation } from "../simulator/simulation.js";
import { scratch } from "../support/machine.js";
import { nsfib, nsfibJson } from "../support/processes.js";
import { planOf, Walker } from "../support/tables.js";
import { edgeYaml, Paths } from "../support/upstreams.js";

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

describe("a network that splits", () => {
  const halves = (plan, until = 0) => {
    const replay = new Replay(plan);
    for (const time of [0, until])
      for (const names of [
        ["s3", "s4"],
        ["s8", "s1"],
      ])
        replay.outage({ time, kind: "link", isUp: false, names });
    return replay.finish();
  };
  /** Nearly all of them leave by the smaller half. */
  const routes = ROUTES.map(([prefix, exit], index) => [
    prefix,
    index % 200 === 0 ? "s6" : `s${1 + (exit.slice(1) % 3)}`,
  ]);

  it("keeps holes with their routes, so that tables end as small as fresh ones", () => {
    const plan = planOf("ring:switches=8", routes, { unrouted: "edge" }).aggregate();
    halves(plan, 9000);
    const { topology } = plan.fib;
    const links = topology.links.filter(([a, b]) => a.switch < 3 === b.switch < 3);
    const fresh = planOf({ ...topology, links }, routes, { unrouted: "edge" }).aggregate();
    expect(plan.summary().entries).toBeLessThanOrEqual(1.1 * fresh.summary().entries);
  });

  it.each([
    [700, false],
    [480, true],
  ])("gives each half its own points, and with %i slots drops only what it declares", (capacity, sheds) => {
    const plan = planOf("ring:switches=8", routes, { capacity }).aggregate();
    expect([plan.summary().fitting, halves(plan, 600).shedBlocks > 0]).toEqual(["virtual", sheds]);
    const walker = Walker.of(plan);
    const { trie } = plan.fib;
    const shed = plan.engine.switches.flatMap(({ sw }) => [...plan.fib.droppedBy(sw)]);
    const own = routes.filter(([prefix]) => trie.isLeaf(trie.find(prefix)));
    for (const [prefix, exit] of own.filter((route, index) => route[1] === "s6" || index % 20 === 0)) {
      const { end } = walker.follow(firstAddress(prefix), exit === "s6" ? "s8" : "s1");
      if (exit === "s6" || !shed.some((block) => contains(block, prefix))) expect(end).toMatch(new RegExp(`:${exit}$`));
    }
  });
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
      { source: "api", key: space.leafOf(count % 7), exits: [(count >> 1) % (topology.exits.length - 2)] },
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
    const fitting = yield* refit.apply(this, args);
    this.layout = { ...this.layout, lfcFirst: [2] };
    return { ...fitting, layout: this.layout };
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

  it("take the events of one time together", async () => {
    expect(await sent("5 link down a b\n5 link up a b\n", "unaggregatedFlowMods")).toEqual([0, 0, 0, 0]);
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
    ["1 exit down e", /:2: no exit is named "e"/],
    ["1 exit down b 5", /:2: .* is not an event; write "SECONDS exit down\|up EXIT"/],
    ["1 session down b soon", /:2: .*"soon"/],
  ])("refuse %s with its line", async (line, cause) => {
    const { status, stderr } = await nsfib("replay", ...inputs, "--updates", write(`0 W 11.0.0.0/8\n${line}\n`));
    expect([status, stderr]).toEqual([2, expect.stringMatching(cause)]);
  });

  it("measure what is lost when an upstream fails, with its backup and without", async () => {
    const paths = Paths.scattered(1000, (index) => (index % 2 ? { a: 1, b: 2 } : { b: 1, a: 2 }));
    const edge = ["--topology", write(edgeYaml()), "--routes", write(paths.text), "--rate", 50];
    const replay = (events, ...more) => nsfibJson("replay", ...edge, "--updates", write(events), ...more);
    const plain = await replay("0 exit down a\n", "--algorithm", "none", "--protection", false);
    // Half the routes are a's, and at 50 a second they take 10 s to move, so a quarter is lost on average.
    expect([plain.lossSeconds, plain.lostTrafficSeconds]).toEqual([expect.closeTo(10, -0.5), expect.closeTo(2.5, 0)]);
    expect((await replay("0 exit down a\n60 exit up a\n")).lossSeconds).toBe(0);
    expect((await replay("0 session down a 4\n60 session up a 4\n")).lossSeconds).toBeCloseTo(4, 0);
  });

  it("are the only commands that take such events", async () => {
    const { status, stderr } = await nsfib("plan", "--topology", square, "--routes", write("0 link down a b\n"));
    expect([status, stderr]).toEqual([2, expect.stringMatching(/:1: a link can go down or up only in/)]);
  });
});
