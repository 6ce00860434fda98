import { describe, expect, it } from "vitest";
import { confirmationOf } from "../../controller/engine/confirmation.js";
import { range, sum } from "../../controller/support/arrays.js";
import { checkConvergence } from "../simulator/episode.js";
import { Simulation } from "../simulator/simulation.js";

const DEFAULT_TIMERS = { rollout: 30, shed: 5, audit: 600, dead: 15 };
const SEEDS = [1, 2, 3];

/** Thousands of routes on five switches, with the default timers and window. The judge watches every flow-mod. */
function network(seed, settings = {}, options = {}) {
  return new Simulation(seed, {
    depth: 13,
    routes: 6000,
    topology: "ring:switches=5",
    settings,
    timers: DEFAULT_TIMERS,
    hardware: (sw) => ({ isAtomic: sw % 2 === 0, secondsAnEdit: 0.0002, latency: 0.005 }),
    ...options,
  });
}

function settled(...args) {
  const simulation = network(...args);
  simulation.settle();
  return simulation;
}

/** Whether the real tables take a prefix's own addresses to its exit, from every switch in service. */
function delivers({ reference, judge, space, switches }, key) {
  const [first, end] = space.rangeOf(key);
  return range(end - first).every((offset) =>
    switches.every(
      ({ sw }) =>
        !reference.inService[sw] ||
        ((judge.follow(first + offset, sw).exit ?? -1) === Math.max(-1, reference.exitOf[first + offset]) &&
          judge.follow(first + offset, sw).cost < Infinity),
    ),
  );
}

const peers = ({ topology }) => topology.exits.length - 2;
const subnets = ({ reference }) => [...reference.routes.connected.keys()];
const backlog = ({ engine }) =>
  sum(engine.switches.map(({ sw, table }) => table.outbox.length + engine.rollout.backlog(sw)));

function moveAll(simulation) {
  const { routes } = simulation.reference;
  simulation.write(
    [...routes.bgp].map(([key, [exit]]) => ({ source: "bgp", key, exits: [(exit + 1) % peers(simulation)] })),
  );
}

/** A change of one address's exit. */
function singleChange(simulation, address) {
  const { space, reference } = simulation;
  return {
    source: "api",
    key: space.leafOf(address),
    exits: [(Math.max(0, reference.exitOf[address]) + 1) % peers(simulation)],
  };
}

describe.each(SEEDS)("at 100 flow-mods a second, with seed %i,", (seed) => {
  const within = (simulation, seconds, keys) => {
    expect(simulation.run(seconds, () => keys.every((key) => delivers(simulation, key)))).toBe(true);
    // They have gone ahead of something, and the rest still comes right.
    expect(backlog(simulation)).toBeGreaterThan(500);
  };

  it("connected subnets, popular prefixes and a new route go ahead of the first table, which still ends as planned", () => {
    const simulation = network(seed, { rate: 100 });
    const { reference, space } = simulation;
    reference.popular = range(20).map((index) => space.leafOf(400 * index));
    simulation.tellPopular();
    within(simulation, 5, [...subnets(simulation), ...reference.popular]);
    const change = singleChange(simulation, 777);
    simulation.write([change]);
    within(simulation, 5, [change.key]);
    simulation.settle();

    const unhurried = network(seed, {});
    Object.assign(unhurried.reference, { popular: reference.popular }).routes.api.set(change.key, change.exits);
    unhurried.writeToRib(change);
    unhurried.tellPopular();
    unhurried.referenceChanged();
    unhurried.settle();
    for (const { sw, counts } of simulation.switches)
      expect(counts[4] - unhurried.switches[sw].counts[4]).toBeLessThanOrEqual(2);
  });

  it("a single change, and a write that waits, go ahead of a bulk change", () => {
    const simulation = settled(seed, { rate: 100 });
    moveAll(simulation);
    simulation.run(6);
    const change = singleChange(simulation, 1234);
    simulation.write([change]);
    within(simulation, 5, [change.key]);
    const awaited = range(80).map((index) => singleChange(simulation, 97 * index));
    simulation.write(awaited);
    simulation.awaitConfirmation(awaited.map(({ key }) => key));
    expect(simulation.run(5, () => simulation.awaited.size === 0)).toBe(true);
    expect(backlog(simulation)).toBeGreaterThan(500);
    simulation.settle();
  });

  it("hosts are the first to be led round a dead switch", () => {
    const simulation = settled(seed, { rate: 100 });
    const { reference, topology } = simulation;
    const dead = range(5).find((sw) => topology.exits.slice(-2).every((exit) => exit.switch !== sw));
    simulation.channels.disconnect(dead);
    simulation.switches[dead].isUnreachable = true;
    simulation.run(20, () => !reference.inService[dead]);
    within(simulation, 5, subnets(simulation));
    simulation.settle();
  });

  it("single changes without end do not starve bulk work", () => {
    const simulation = settled(seed, { rate: 100, window: 0 }, { depth: 10, routes: 700 });
    moveAll(simulation);
    simulation.run(0.1);
    const isBulkDone = () => simulation.engine.rollout.lanes[2].length === 0;
    for (let count = 0; count < 12_000 && !isBulkDone(); count++) {
      simulation.write([singleChange(simulation, count % 50)]);
      simulation.run(0.005);
    }
    expect(isBulkDone()).toBe(true);
  });
});

describe("a switch is overdue", () => {
  it.each([
    ["obeys a low rate", { rate: 10 }, 0.0002],
    ["is slow without saying so", {}, 0.05],
  ])("not if it %s, however long the change takes", (_, settings, secondsAnEdit) => {
    const simulation = settled(1, settings, { hardware: () => ({ isAtomic: true, secondsAnEdit, latency: 0.005 }) });
    const began = simulation.now;
    moveAll(simulation);
    simulation.settle();
    expect(simulation.now - began).toBeGreaterThan(DEFAULT_TIMERS.rollout);
    expect(simulation.seen["overdue switches"]).toBeUndefined();
  });

  it("if it confirms nothing, and then holds up only what must leave by it", () => {
    const heldUp = range(40).filter((seed) => {
      const simulation = settled(seed, {}, { depth: 8, routes: 200 });
      const { topology, reference, space, judge, engine } = simulation;
      const stalled = range(5).find((sw) => topology.exits.slice(0, -2).every((exit) => exit.switch !== sw));
      if (stalled === undefined) return false;
      simulation.switches[stalled].stalledUntil = simulation.now + 100;
      moveAll(simulation);
      const isRightFrom = (sw) =>
        range(space.addresses).every(
          (address) => (judge.follow(address, sw).exit ?? -1) === Math.max(-1, reference.exitOf[address]),
        );
      const isRightElsewhere = () => range(5).every((sw) => sw === stalled || isRightFrom(sw));
      simulation.run(29);
      const wasHeldUp = !isRightElsewhere();
      expect(engine.scheduler.overdue.size).toBe(0);
      simulation.run(6);
      expect(isRightElsewhere()).toBe(true);
      if (wasHeldUp) expect([...engine.scheduler.overdue]).toEqual([stalled]);
      simulation.settle();
      simulation.run(2);
      expect(engine.scheduler.overdue.size).toBe(0);
      return wasHeldUp;
    });
    expect(heldUp.length).toBeGreaterThan(1);
  });
});

it.each(SEEDS)("what was unrouted stays so when an exit returns to adopted routes (seed %i)", (seed) => {
  const simulation = settled(seed, {}, { depth: 10, routes: 60 });
  const { reference, judge, space } = simulation;
  const api = [...reference.routes.api.keys()].map((key) => ({ source: "api", key, exits: [] }));
  const bgp = [...reference.routes.bgp.keys()].map((key) => ({ source: "bgp", key, exits: [] }));
  // Most of a block is routed, so its table is one entry with a hole in it.
  const most = range(31).map((address) => ({ source: "bgp", key: space.leafOf(address + 1), exits: [0] }));
  simulation.write([...api, ...bgp, ...most]);
  simulation.run(300);
  simulation.startEngine(undefined);
  simulation.run(300);
  simulation.crash();
  simulation.isPeerLate = true;
  simulation.boot();
  for (const isUp of [false, true]) {
    reference.exitIsUp[0] = isUp;
    simulation.tellHealth();
    simulation.run(20);
  }
  expect([0, 1].map((address) => judge.follow(address, 0).exit)).toEqual([undefined, 0]);
});

it("the rate holds from one engine to the next", () => {
  const simulation = network(
    1,
    { rate: 10 },
    { depth: 8, routes: 200, hardware: () => ({ latency: 0.001, secondsAnEdit: 0 }) },
  );
  for (const index of range(20)) {
    simulation.run(2 + index / 100);
    simulation.startEngine(undefined);
  }
  expect(simulation.judge.flowMods).toBeGreaterThan(300);
});

it("a busy switch is audited, and goes on where it was", () => {
  const [audited, undisturbed] = [10, 6000].map((audit) =>
    settled(1, { rate: 50 }, { timers: { ...DEFAULT_TIMERS, audit } }),
  );
  expect(audited.seen["audits of a busy switch"]).toBeGreaterThan(5);
  expect(audited.judge.flowMods).toBe(undisturbed.judge.flowMods);

  const [own] = audited.switches;
  moveAll(audited);
  audited.run(1);
  const entry = own.dump().entries.at(-1);
  own.apply({ ...entry, action: undefined });
  audited.judge.taint(audited.space.keyOf(entry.prefix));
  audited.damaged.set(0, "unread");
  expect(audited.run(12, () => audited.damaged.size === 0)).toBe(true);
  expect(backlog(audited)).toBeGreaterThan(0);
  audited.settle();
});

it("a route that flaps and returns while its switch is busy costs nothing there, and the line stays short", () => {
  const simulation = settled(1, { window: 0 }, { depth: 8, routes: 200 });
  for (const { sw } of simulation.switches) simulation.notify({ type: "paused", switch: sw });
  const before = simulation.judge.flowMods;
  const key = simulation.space.leafOf(5);
  const exits = simulation.reference.routes.api.get(key) ?? [];
  for (const flap of range(500)) {
    simulation.write([{ source: "api", key, exits: [flap % 2] }]);
    simulation.run(0.01);
  }
  expect(simulation.engine.rollout.backlog(0)).toBe(1);
  simulation.write([{ source: "api", key, exits }]);
  for (const { sw } of simulation.switches) simulation.notify({ type: "resumed", switch: sw });
  simulation.run(1);
  expect([simulation.isSettled, simulation.judge.flowMods]).toEqual([true, before]);
});

it.each(SEEDS)("tables return to within slack of their optimum one quiet time after link flaps (seed %i)", (seed) => {
  const simulation = settled(
    seed,
    { maxStretch: "none" },
    { depth: 11, routes: 1500, topology: "waxman:switches=8,links=2" },
  );
  const sizes = () => simulation.switches.map(({ counts }) => counts[4] + counts[6]);
  const fresh = sizes();
  for (const link of simulation.reference.links) {
    for (const isUp of [false, true]) {
      link.isUp = isUp;
      simulation.tellHealth();
      simulation.run(1);
    }
  }
  const worst = () => Math.max(...sizes().map((size, sw) => size / fresh[sw]));
  expect(worst()).toBeGreaterThan(1.05);
  simulation.run(125);
  expect(worst()).toBeLessThanOrEqual(1.05);
  checkConvergence(simulation);
});

it.each([{}, { policy: "exact" }, { policy: "locality", alpha: 12, beta: 1 }, { algorithm: "nsfib" }])(
  "with %o, prefixes that come once and go leave no trie nodes behind",
  (settings) => {
    const simulation = settled(
      Number(process.env.SEED ?? 1),
      { window: 0, slack: 100, ...settings },
      { depth: 12, routes: 100 },
    );
    const { engine, reference } = simulation;
    const before = engine.fib.trie.size;
    // Each change comes just before the engine's tick, and so the switches are busy at every one.
    simulation.run(simulation.wakeAt - simulation.now + 0.995);
    for (let first = 0; first < 4000; first += 40) {
      const passing = range(40)
        .map((index) => singleChange(simulation, (first + index) * 2))
        .filter(({ key }) => !reference.routes.api.has(key));
      for (const own of [passing, passing.map((change) => ({ ...change, exits: [] }))]) {
        simulation.write(own);
        simulation.run(1);
      }
    }
    expect(engine.fib.trie.size).toBeLessThan(2 * before + 200);
  },
);

it("a route in a shed block is not called confirmed, and one beside it is", () => {
  const simulation = settled(1, { maxStretch: 1.25, switches: { s2: { capacity: 60 } } }, { depth: 8, routes: 300 });
  const { engine, reference, space, judge } = simulation;
  const outcomes = range(space.addresses)
    .filter((address) => reference.exitOf[address] >= 0)
    .map((address) => {
      const isDropped = judge.follow(address, 1).droppedBy === 1;
      const outcome = confirmationOf(engine, space.prefixOf(space.leafOf(address)));
      return `${isDropped} ${outcome.shedBy ?? outcome}`;
    });
  expect([...new Set(outcomes)].sort()).toEqual(["false confirmed", "true 1"]);
});
