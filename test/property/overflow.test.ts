import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { firstAddress } from "../../controller/ip/prefix.js";
import { formatPrefix, parsePrefix } from "../../controller/ip/text.js";
import { loadInputs } from "../../controller/planning/inputs.js";
import { OfflineDriver } from "../../controller/planning/offline.js";
import { Plan } from "../../controller/planning/plan.js";
import { replayFile } from "../../controller/planning/replay.js";
import { readRoutes } from "../../controller/routes/files.js";
import { applyUpdate } from "../../controller/routes/updates.js";
import { range, sum } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { finish } from "../../controller/support/work.js";
import { scratch } from "../support/machine.js";
import { eventOf, under, Walker, zipfTraffic } from "../support/tables.js";
import { edgeYaml, lineOf, Paths } from "../support/upstreams.js";

const { write } = scratch();
const TRANSIT = { unrouted: "transit", window: 0 };

async function planOf(paths, settings, { edge = {}, traffic = [], popular = [], statics = "" } = {}) {
  const routes = [paths.text, statics].filter(Boolean).map((text) => write(text));
  const inputs = await loadInputs({ topology: write(edgeYaml(edge)), routes });
  return new Plan({ ...inputs, traffic, popular: popular.map(parsePrefix) }, settings).aggregate();
}

/** Plays a first table as updates, so that the engine does what a running controller would. */
async function runningWith(paths, settings, options = {}) {
  const plan = await planOf(new Paths([["203.0.113.0/24", { a: 1 }]]), { window: 1, ...settings }, options);
  await play(plan, changesOf(paths));
  return plan;
}

const changesOf = (paths) =>
  [...paths].flatMap(([prefix, exits]) => Object.entries(exits).map(([exit, length]) => [prefix, exit, length]));
const fileOf = (changes) => write(changes.map(([prefix, exit, length]) => lineOf(prefix, exit, length, 0)).join(""));
const play = (plan, changes) => replayFile(plan, fileOf(changes));

/** Gives the RIB some changes, and leaves the engine to the caller. */
function announce({ engine }, changes) {
  const { rib } = engine.routes;
  const route = (event) => applyUpdate(rib, event, rib.pathsOf(event.prefix));
  return readRoutes(fileOf(changes), { route, sourceDown() {}, outage() {} });
}

/** Runs up to a time, and calls `look` after each moment. */
function runTo(driver, end, look = () => {}) {
  for (finish(driver.run()), look(); driver.wakeAt <= end; look()) finish(driver.runNext());
  driver.now = end;
}

/** Returns what gives the exit of a prefix's first address, or "drop". */
function exitsIn(plan, from = "s1") {
  const walker = Walker.of(plan);
  return (prefix) => walker.follow(firstAddress(parsePrefix(prefix)), from).end.replace(/^(exit|tunnel):/, "");
}

const strays = (plan, paths, from?) => {
  const exitOf = exitsIn(plan, from);
  return [...paths.keys()].filter((prefix) => !paths.able(prefix).includes(exitOf(prefix)));
};
const demands = (volumes) =>
  Object.entries(volumes).map(([prefix, volume]) => ({ prefix: parsePrefix(prefix), volume }));

describe("a table that does not fit", () => {
  const paths = Paths.synthetic(4000);

  it.each([
    [1, { capacity: 300 }],
    [1, { capacity: 300, ipv6Slots: 2, pipeline: "flat" }],
    [1, { capacity: { ipv4: 200, ipv6: 40 } }],
    [2, { capacity: 300, pipeline: "flat" }],
    [4, { capacity: 300, maxStretch: 1.25 }],
    [4, { capacity: 300, maxStretch: 1.25, exits: "nearest" }],
    [3, { pipeline: "flat", switches: { s1: { capacity: 100 }, s2: { capacity: 400 } } }],
  ])("on %i switches under %j is filled, and sends nothing to an exit without a route", async (switches, settings) => {
    const plan = await planOf(paths, { ...TRANSIT, ...settings }, { edge: { switches } });
    const summary = plan.summary();
    expect(summary).toMatchObject({ fits: true, fitting: "overflow", droppedRoutes: 0 });
    for (const sw of range(switches)) expect(strays(plan, paths, `s${sw + 1}`)).toEqual([]);
    expect(plan.verify().examples).toEqual([]);
    const room = settings.capacity?.ipv4 ?? settings.capacity ?? 100;
    expect(
      Math.max(...summary.switches.map(({ ipv4, slots }) => (settings.capacity?.ipv4 ? ipv4 : slots))),
    ).toBeGreaterThan(0.8 * room);
  });

  it("keeps as much traffic on its best exits as any table of its size, and says how much", async () => {
    const DEPTH = 7;
    const leaves = range(2 ** DEPTH).map((index) => under("20.0.0.0/8", index.toString(2).padStart(DEPTH, "0")));
    const offers = fc.constantFrom({ a: 1 }, { a: 1, b: 1 }, { b: 1 }, { b: 1, a: 2 }, { peer: 1 }, { peer: 1, b: 2 });
    const tables = fc.array(offers, { minLength: leaves.length, maxLength: leaves.length });
    await fc.assert(
      fc.asyncProperty(tables, fc.integer({ min: 50, max: 80 }), async (own, capacity) => {
        const paths = new Paths([
          ["0.0.0.0/0", { a: 1 }],
          ...leaves.map((prefix, index) => [formatPrefix(prefix), own[index]]),
        ]);
        const traffic = zipfTraffic(leaves, capacity);
        const plan = await planOf(paths, { ...TRANSIT, capacity }, { traffic });
        const exitOf = exitsIn(plan);
        const total = sum(traffic.map(({ volume }) => volume));
        const lossBy = (prefix, exit) => {
          const name = formatPrefix(prefix);
          const { volume } = traffic.find((demand) => demand.prefix === prefix);
          return paths.best(name).includes(exit) ? 0 : paths.able(name).includes(exit) ? volume / total : Infinity;
        };
        const most = [...plan.tables().next().value.entries].filter(({ prefix }) => /^20\./.test(prefix)).length;
        /** By inherited exit and then by the most entries: the least loss. */
        const least = (some) => {
          const halves = some.length > 1 && [some.slice(0, some.length / 2), some.slice(some.length / 2)].map(least);
          const bare = ["a", "b", "peer"].map((exit, index) =>
            range(most + 1).map((entries) =>
              halves
                ? Math.min(...range(entries + 1).map((low) => halves[0][index][low] + halves[1][index][entries - low]))
                : lossBy(some[0], exit),
            ),
          );
          return bare.map((losses) =>
            losses.map((loss, entries) => Math.min(loss, ...bare.map((other) => other[entries - 1] ?? Infinity))),
          );
        };
        const lost = sum(leaves.map((prefix) => lossBy(prefix, exitOf(formatPrefix(prefix)))));
        expect(lost).toBeLessThanOrEqual(least(leaves)[0][most] + 0.002);
        expect(plan.summary().bestExitShare).toBeCloseTo(1 - lost, 9);
      }),
      { numRuns: 15 },
    );
  });

  it("goes virtual where that fits, unless diverting is put first", async () => {
    const [virtual, diverted] = await Promise.all(
      [false, true].map((divertFirst) =>
        planOf(paths, { ...TRANSIT, capacity: 500, divertFirst }, { edge: { switches: 6 } }),
      ),
    );
    expect(virtual.summary()).toMatchObject({ fitting: "virtual", bestExitShare: 1 });
    expect(diverted.summary()).toMatchObject({ fitting: "overflow", fits: true, virtualPrefixes: 0 });
  });

  it("sends no transit what it would send back: a customer's routes, or those within a customer's or our own", async () => {
    const paths = Paths.scattered(512, (index) => (index < 10 ? { customer: 1 } : { peer: 1 }));
    paths.set("0.0.0.0/0", { a: 1 }).set("20.1.0.0/20", { customer: 1 });
    const plan = await planOf(paths, { ...TRANSIT, capacity: 100 }, { statics: "20.2.0.0/20 blackhole\n" });
    const exitOf = exitsIn(plan);
    const ours = [...paths.keys()].filter((prefix) => /^20\.(0\.1?\d|[12]\.(\d|1[0-5]))\./.test(prefix));
    expect(ours.map(exitOf)).toEqual(ours.map((prefix) => paths.best(prefix)[0]));
    expect([exitOf("20.2.1.0/24"), exitOf("192.0.2.0/24"), plan.summary().fitting]).toEqual([
      "drop",
      "office",
      "overflow",
    ]);
  });
});

it("several switches with roles are not filled with half of a table that comes at once", async () => {
  const paths = Paths.synthetic(4000);
  const plan = await planOf(
    new Paths([["203.0.113.0/24", { a: 1 }]]),
    { ...TRANSIT, capacity: 200 },
    { edge: { switches: 2 } },
  );
  await announce(plan, changesOf(paths));
  const driver = new OfflineDriver(plan.engine);
  runTo(driver, 100, () => expect(plan.engine.rollout.pending).toBe(0));
  expect([strays(plan, paths), Math.max(...driver.sent) <= 200]).toEqual([[], true]);
});

it("unrouted: transit leaves holes to a transit, and to no other exit", async () => {
  const paths = Paths.scattered(256, (index) => (index < 128 ? { a: 1 } : { peer: 1 }));
  const [dropping, leaving] = await Promise.all([{}, TRANSIT].map((settings) => planOf(paths, settings)));
  expect([dropping, leaving].map((plan) => ["20.0.7.0/24", "20.1.7.0/24"].map(exitsIn(plan)))).toEqual([
    ["drop", "drop"],
    ["a", expect.stringMatching(/^(drop|a|b)$/)],
  ]);
  expect(dropping.summary().entries - leaving.summary().entries).toBeGreaterThanOrEqual(127);
});

describe("a running controller that cannot deliver everything", () => {
  const droppedOf = (plan, prefixes, from?) =>
    prefixes.map(exitsIn(plan, from)).filter((exit) => exit === "drop").length;

  it("takes another path before it drops, though no exit has a role", async () => {
    const paths = new Paths(
      range(512).map((index) => [`20.${index >> 8}.${index & 255}.0/24`, index % 2 ? { a: 1, b: 2 } : { a: 2, b: 1 }]),
    );
    const plan = await runningWith(paths, { capacity: 100 }, { edge: { roles: {} } });
    expect([strays(plan, paths), plan.summary().droppedRoutes]).toEqual([[], 0]);
  });

  it("drops idle routes before busy and popular ones, and upstreams' before customers' and connected ones", async () => {
    const paths = Paths.scattered(900, (index) => (index % 90 === 0 ? { customer: 1 } : { peer: 1 }));
    const all = [...paths.keys()];
    const [customers, busy, popular] = [0, 1, 2].map((rest) => all.filter((_, index) => index % 90 === rest));
    const traffic = demands(Object.fromEntries(busy.map((prefix) => [prefix, 5])));
    const plan = await runningWith(paths, { capacity: 100, unrouted: "drop" }, { traffic, popular });
    expect([customers, busy, popular, ["192.0.2.0/24"]].map((some) => droppedOf(plan, some))).toEqual([0, 0, 0, 0]);
    const [{ entries, slots }] = plan.summary().switches;
    // Each route takes one entry, and nine are connected subnets.
    expect([slots >= 94, all.length - droppedOf(plan, all)]).toEqual([
      true,
      expect.toSatisfy((count) => count >= entries - 12),
    ]);
    expect(plan.summary().droppedRoutes).toBe(droppedOf(plan, [...all, "203.0.113.0/24"]));
  });

  it("does not give up a default route for one more /24", async () => {
    const paths = Paths.scattered(900, () => ({ b: 1 })).set("0.0.0.0/0", { a: 1 });
    const plan = await runningWith(paths, { capacity: 100 }, { edge: { roles: {} } });
    expect(["8.8.8.0/24", "150.0.0.0/24"].map(exitsIn(plan))).toEqual(["a", "a"]);
  });

  it.each([100, 150, 200])("fills %i slots with part of a cover whose exceptions do not all fit", async (capacity) => {
    const paths = Paths.scattered(600, (index) => (index % 3 ? { a: 1 } : { b: 1 })).set("20.0.0.0/14", { a: 1 });
    const plan = await runningWith(paths, { capacity, unrouted: "drop" }, { edge: { roles: {} } });
    // An entry for each of b's routes delivers two of a's too. Some 50 slots are fixed, connected or kept free.
    expect(600 - droppedOf(plan, [...paths.keys()].slice(0, -1))).toBeGreaterThan(2.5 * (0.95 * capacity - 50));
  });

  it("drops only on the switch that lacks room", async () => {
    const paths = Paths.scattered(900, (index) => (index % 2 ? { a: 1 } : { b: 1 }));
    const settings = { unrouted: "drop", pipeline: "flat", switches: { s3: { capacity: 200 } } };
    const plan = await runningWith(paths, settings, { edge: { switches: 3 } });
    const all = [...paths.keys()];
    expect(["s1", "s2", "s3"].map((from) => droppedOf(plan, all, from) > 0)).toEqual([false, false, true]);
  });

  it("has switches of one size agree on what they drop", async () => {
    const paths = Paths.scattered(900, (index) => (index % 2 ? { a: 1 } : { b: 1 }));
    const plan = await runningWith(
      paths,
      { unrouted: "drop", pipeline: "flat", capacity: 200 },
      { edge: { switches: 2 } },
    );
    const all = [...paths.keys()];
    for (const from of ["s1", "s2"]) expect(all.length - droppedOf(plan, all, from)).toBeGreaterThan(150);
  });

  it("delivers a dropped route at once when it becomes a customer's", async () => {
    const paths = Paths.scattered(900, () => ({ peer: 1 }));
    const plan = await runningWith(paths, { capacity: 100, unrouted: "drop", window: 0 });
    const dropped = [...paths.keys()].findLast((prefix) => exitsIn(plan)(prefix) === "drop");
    await announce(plan, [
      [dropped, "peer", 0],
      [dropped, "customer", 1],
    ]);
    vi.spyOn(plan.engine.overflow, "advance").mockImplementation(function* () {});
    finish(plan.engine.step(1e6, []));
    expect(exitsIn(plan)(dropped)).toBe("customer");
  });

  it("delivers everything again once routes have gone", async () => {
    const paths = Paths.scattered(300, () => ({ a: 1 }));
    const plan = await runningWith(paths, { capacity: 200, unrouted: "drop", window: 0 });
    const all = [...paths.keys()];
    expect(droppedOf(plan, all)).toBeGreaterThan(100);
    await replayFile(
      plan,
      write(
        [...all.slice(0, 200).map((prefix) => lineOf(prefix, "a", 0, 0)), lineOf("9.0.0.0/8", "a", 1, 10)].join(""),
      ),
    );
    expect([droppedOf(plan, all.slice(200)), plan.summary().fitting]).toEqual([0, "none"]);
  });
});

describe("while a table overflows", () => {
  const tableOf = () => Paths.scattered(2000, () => ({ peer: 1 })).set("0.0.0.0/0", { a: 1 });
  const prefixes = [...tableOf().keys()].slice(0, -1);
  const trafficTo = (some, seed = 1) => zipfTraffic(some.map(parsePrefix), seed);

  it("a diverted route stays put through its changes, and a busy one follows its best exit", async () => {
    const plan = await planOf(tableOf(), { ...TRANSIT, capacity: 200 }, { traffic: trafficTo(prefixes.slice(0, 300)) });
    const quiet = prefixes.slice(1000, 1020);
    for (const [exit, length] of [
      ["b", 1],
      ["peer", 0],
      ["b", 0],
      ["peer", 1],
    ])
      expect(
        (
          await play(
            plan,
            quiet.map((prefix) => [prefix, exit, length]),
          )
        ).flowMods,
      ).toBe(0);
    const busy = formatPrefix(plan.inputs.traffic[0].prefix);
    for (const [length, exit] of [
      [0, "a"],
      [1, "peer"],
    ]) {
      await play(plan, [[busy, "peer", length]]);
      expect(exitsIn(plan)(busy)).toBe(exit);
    }
  });

  it("diverted routes leave a transit that withdraws their cover, and none is dropped on the way", async () => {
    const paths = tableOf().set("0.0.0.0/0", { a: 1, b: 2 });
    const plan = await planOf(paths, { ...TRANSIT, capacity: 200 });
    const { shedBlocks, flowMods } = await play(plan, [["0.0.0.0/0", "a", 0]]);
    expect([strays(plan, paths.set("0.0.0.0/0", { b: 2 })), shedBlocks, flowMods < 20]).toEqual([[], 0, true]);
  });

  /** Tells the engine of some traffic, and gives the flow-mods of the next ten minutes. */
  function follow(driver, traffic) {
    const before = sum(driver.sent);
    driver.notify({ type: "traffic", traffic });
    runTo(driver, driver.now + 600);
    return sum(driver.sent) - before;
  }

  it("the best exits follow a real shift of the traffic, and sit still through noise", async () => {
    const traffic = trafficTo(prefixes);
    const plan = await planOf(tableOf(), { ...TRANSIT, capacity: 200 }, { traffic });
    const [driver, random] = [new OfflineDriver(plan.engine), new Random(1)];
    const noisy = () =>
      traffic.map(({ prefix, volume }) => ({ prefix, volume: volume * (0.7 + 0.6 * random.fraction()) }));
    expect(range(5).map(() => follow(driver, noisy()))).toEqual([0, 0, 0, 0, 0]);
    const shifted = trafficTo(prefixes, 2);
    expect(follow(driver, shifted)).toBeGreaterThan(0);
    expect(
      new Set(
        shifted
          .slice(0, 100)
          .map(({ prefix }) => formatPrefix(prefix))
          .map(exitsIn(plan)),
      ),
    ).toEqual(new Set(["peer"]));
  });

  it("a route change is sent while the traffic is being followed", async () => {
    const paths = Paths.synthetic(20_000);
    const plan = await planOf(paths, { ...TRANSIT, capacity: 500 });
    const { engine } = plan;
    finish(engine.step(100, [{ type: "traffic", traffic: trafficTo([...paths.keys()]) }]));
    expect(engine.overflow.isBusy).toBe(true);
    engine.routes.rib.apply(eventOf(["198.51.100.0/24", "customer"]));
    const { batches } = finish(engine.step(100, []));
    expect([
      batches.flatMap(({ edits }) => edits.map(({ prefix }) => formatPrefix(prefix))),
      engine.overflow.isBusy,
    ]).toEqual([["198.51.100.0/24"], true]);
  });

  /** For each step of a review that follows other traffic: a run in which some routes change just after that step. */
  async function* amidReview(paths, settings, changes) {
    const some = [...paths.keys()].filter((prefix) => prefix.endsWith("/24"));
    for (let steps = 1; ; steps++) {
      const plan = await planOf(paths, { window: 0, ...settings }, { traffic: trafficTo(some) });
      const driver = new OfflineDriver(plan.engine);
      runTo(driver, 100);
      for (const step of range(steps)) {
        finish(plan.engine.step(100, step === 0 ? [{ type: "traffic", traffic: trafficTo(some, 2) }] : []));
        if (!plan.engine.overflow.isBusy) return expect(steps).toBeGreaterThan(2);
      }
      await announce(plan, changes);
      yield { plan, driver };
    }
  }

  it("a route that comes amid a review is not dropped with the hole that it fills", async () => {
    const paths = Paths.scattered(6000, () => ({ peer: 1 })).set("20.0.0.0/8", { a: 1 });
    for await (const { plan, driver } of amidReview(paths, { capacity: 300 }, [["60.1.0.0/16", "customer", 1]])) {
      runTo(driver, 110, () => expect(plan.engine.fib.isDropping).toBe(false));
      expect(exitsIn(plan)("60.1.0.0/16")).toBe("customer");
      const busiest = trafficTo([...paths.keys()].slice(0, -1), 2).slice(0, 50);
      expect(new Set(busiest.map(({ prefix }) => formatPrefix(prefix)).map(exitsIn(plan)))).toEqual(new Set(["peer"]));
    }
  });

  it("a cover that goes amid a review leaves no change waiting for room", async () => {
    const paths = Paths.scattered(6000, () => ({ peer: 1 })).set("0.0.0.0/0", { a: 1, b: 2 });
    const after = new Paths(paths).set("0.0.0.0/0", { b: 2 });
    for await (const { plan, driver } of amidReview(paths, { ...TRANSIT, capacity: 300 }, [["0.0.0.0/0", "a", 0]])) {
      runTo(driver, 110, () => expect(plan.engine.rollout.pending).toBe(0));
      expect(strays(plan, after)).toEqual([]);
    }
  });

  it("a second transit's default route is made use of within a minute or so", async () => {
    const paths = Paths.scattered(2000, () => ({ b: 1, a: 2 })).set("0.0.0.0/0", { a: 1 });
    const plan = await planOf(paths, { ...TRANSIT, capacity: 200 });
    const driver = new OfflineDriver(plan.engine);
    await announce(plan, [["0.0.0.0/0", "b", 1]]);
    runTo(driver, 90);
    expect(new Set(prefixes.map(exitsIn(plan)))).toEqual(new Set(["b"]));
  });

  it("a new leader moves a route off an exit of which it knows no path", async () => {
    const paths = Paths.scattered(2000, (index) => (index % 2 ? { a: 1, b: 2 } : { b: 1, a: 2 }));
    const plan = await planOf(paths, { ...TRANSIT, capacity: 300 });
    const exitOf = exitsIn(plan);
    const diverted = [...paths.keys()].find((prefix) => exitOf(prefix) !== paths.best(prefix)[0]);
    await announce(plan, [[diverted, exitOf(diverted), 0]]);
    // A follower's FIB has the fallbacks, but not the paths that they were chosen from.
    plan.engine.fib.alternatives.clear();
    finish(plan.engine.decider.takeTheLead(true, undefined, 0, []));
    finish(new OfflineDriver(plan.engine).run());
    expect(exitsIn(plan)(diverted)).toBe(paths.best(diverted)[0]);
  });

  it("switches that would just about hold the best exits do not go to and fro", async () => {
    const [random, edge] = [new Random(3), { switches: 2 }];
    const offers = [{ a: 1, b: 2 }, { b: 1, a: 2 }, { peer: 1 }];
    const paths = Paths.scattered(200, () => random.shuffled(offers)[0]).set("0.0.0.0/0", { a: 1 });
    const traffic = trafficTo([...paths.keys()].slice(0, -1));
    const needed = (await planOf(paths, { capacity: 5000 }, { edge })).summary().switches[0].slots;
    for (let capacity = needed; capacity < 1.15 * needed; capacity += 3) {
      const plan = await planOf(paths, { capacity, divertFirst: true, window: 0 }, { edge, traffic });
      const driver = new OfflineDriver(plan.engine);
      expect(range(3).map(() => follow(driver, [...traffic]))).toEqual([0, 0, 0]);
    }
  });

  it("a table that needs most of its headroom is not reviewed at every change", async () => {
    const paths = Paths.scattered(4930, (index) => (index < 4000 ? { peer: 1 } : { customer: 1 }));
    const plan = await planOf(paths.set("0.0.0.0/0", { a: 1 }), { capacity: 1000, window: 0 });
    const [driver, all] = [new OfflineDriver(plan.engine), [...paths.keys()]];
    runTo(driver, 100);
    const reviews = vi.spyOn(plan.engine.overflow, "begin");
    for (const second of range(20)) {
      await announce(
        plan,
        all.slice(20 * second, 20 * second + 20).map((prefix) => [prefix, "peer", 0]),
      );
      runTo(driver, 101 + second);
    }
    expect([plan.summary().switches[0].slots > 950, reviews.mock.calls.length <= 1]).toEqual([true, true]);
  });
});
