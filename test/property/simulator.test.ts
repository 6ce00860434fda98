import { afterEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { Channel } from "../../controller/engine/channel.js";
import { Intake } from "../../controller/engine/intake.js";
import { Overflow } from "../../controller/engine/overflow/overflow.js";
import { LazyPolicy } from "../../controller/engine/repair/lazy.js";
import { Rollout } from "../../controller/engine/rollout/rollout.js";
import { Spans } from "../../controller/engine/rollout/spans.js";
import { RouteFeed } from "../../controller/engine/routes/feed.js";
import { ExitSelector } from "../../controller/engine/routes/selection.js";
import { Staying } from "../../controller/engine/routes/staying.js";
import { SwitchTable } from "../../controller/engine/table/switch-table.js";
import { ForwardingClasses } from "../../controller/fib/classes.js";
import { NO_ALTERNATIVES } from "../../controller/fib/overflow/ladders.js";
import { Volumes } from "../../controller/fib/overflow/volumes.js";
import { Targets } from "../../controller/fib/targets.js";
import { range } from "../../controller/support/arrays.js";
import { Graph } from "../../controller/topology/graph.js";
import { PROFILES } from "../../switch-driver/index.js";
import { CLUSTER_FAULTS } from "../simulator/cluster.js";
import { checkConvergence, runEpisode } from "../simulator/episode.js";
import { FAULTS, UPSTREAM_FAULTS } from "../simulator/faults.js";
import { Simulation } from "../simulator/simulation.js";

const FIRST = 1000 * Number(process.env.SEED ?? 0) + 1;
const seeds = (count) => range(count).map((index) => FIRST + index);

/** In this one the network is split for good, with a route's exits on either side. */
const SPLIT_SEED = 289;

/** Names the seed of a failure, from which `npm run simulate` replays it. */
function seenIn(own, options?, deck?) {
  const seen = new Set();
  for (const seed of own) {
    try {
      for (const what in runEpisode(seed, options, deck).seen) seen.add(what);
    } catch (error) {
      throw new Error(`seed ${seed}: ${error.message}`, { cause: error });
    }
  }
  return [...seen];
}

it("every promise holds after every flow-mod of 20,000 faults, and each kind of trouble has come up", () => {
  // Only about one seed in 300 moves holes to an edge to fit, and 392 is one that does.
  expect(seenIn([...seeds(200), 392])).toEqual(
    expect.arrayContaining([
      ...Object.keys(FAULTS),
      "audits of a busy switch",
      "confirmed writes",
      "holes dropped at an edge",
      "holes moved to an edge to fit",
      "layouts with busiest prefixes",
      "links cut under real flows",
      "overdue switches",
      "refusals: entry",
      "refusals: full",
      "starts with a late peer",
      "steps with a shed block",
      "steps with lanes put off",
      "steps with overtaking",
      "switches out of service",
      "tables at their optimum",
      "virtual layouts",
      "virtual layouts beside switches without MPLS",
    ]),
  );
});

it("so it does with several exits to a route, and with exits: nearest turned on and off", () => {
  expect(seenIn([...seeds(20), SPLIT_SEED], { ties: true })).toEqual(
    expect.arrayContaining([
      "addresses with exits on several switches",
      "addresses with exits on several switches, in a virtual layout",
      "addresses with exits on several islands",
      "addresses with two exits on one switch",
      "holes with an edge of several switches",
      "starts with a late peer",
    ]),
  );
});

it("so it does when the numbers of sets are used again as soon as they can be", () => {
  vi.spyOn(Targets.prototype, "isCluttered", "get").mockReturnValue(true);
  onTestFinished(() => void vi.restoreAllMocks());
  for (const policy of ["lazy", "exact"]) {
    const settings = { exits: "nearest", unrouted: "edge", policy, window: 0, quiet: 1 };
    const options = { ties: true, depth: 5, routes: 4, settings };
    expect(seenIn(seeds(5), options, ["churn", "churn", "bulk", "linkFailure"])).toContain("tables at their optimum");
  }
});

it.each([
  ...Object.keys(PROFILES).map((name) => [[name]]),
  [["softswitch", "one-table", "other-tables", "no-groups", "strict"]],
])("every promise holds on switches of the profiles %j, with default settings and with a capacity", (profiles) => {
  for (const settings of [{}, { capacity: 70 }])
    expect(seenIn(seeds(2), { depth: 6, routes: 100, settings, profiles })).toContain(
      `switches of profile ${profiles[0]}`,
    );
});

it("so it does in a cluster, whose messages are late and whose owners and leaders change", () => {
  const seen = [...seenIn(seeds(25), { members: 3 }), ...seenIn(seeds(4), { members: 4, ties: true })];
  expect(seen).toEqual(
    expect.arrayContaining([
      ...Object.keys({ ...FAULTS, ...CLUSTER_FAULTS }),
      "batches of a deposed owner",
      "confirmed writes",
      "members that joined amid changes",
      "passes planned by the leader",
      "starts with a late peer",
      "steps with a shed block",
      "switches taken from a member that still writes",
      "tables at their optimum",
      "virtual layouts",
    ]),
  );
});

it("so it does at a small edge whose upstreams' tables do not fit, and no more is lost than must be", () => {
  expect(seenIn(seeds(100), { tight: true })).toEqual(
    expect.arrayContaining([
      ...Object.keys({ ...FAULTS, ...UPSTREAM_FAULTS }),
      "diverted addresses",
      "holes left to a transit",
      "losses near the least for one switch",
      "losses near the least for several switches",
      "starts with a late peer",
      "steps with diversions alone",
      "steps with drops",
    ]),
  );
});

it.each([{ ties: true }, { members: 3 }])("and at such an edge with %j", (options) => {
  expect(seenIn(seeds(20), { ...options, tight: true })).toEqual(
    expect.arrayContaining(["diverted addresses", "steps with drops"]),
  );
});

it.each([
  ["optimal", "steps with drops"],
  ["level1", "steps with a shed block"],
])("one small switch under %s drops and restores under churn, and nothing loops or strays", (algorithm, seen) => {
  const settings = { algorithm, maxStretch: 1.25, window: 0, quiet: 1, switches: { s2: { capacity: 24 } } };
  const options = { depth: 6, routes: 60, settings, timers: { rollout: 30, shed: 0.2, audit: 600, dead: 15 } };
  expect(seenIn(seeds(20), options, ["churn", "churn", "churn", "awaitedWrite"])).toContain(seen);
});

it("a full table makes room in one family for the other's routes", () => {
  for (const seed of seeds(5)) {
    const settings = { capacity: 60, unrouted: "drop", mpls: false };
    const simulation = new Simulation(seed, {
      depth: 8,
      routes: 0,
      topology: "ring:switches=3",
      settings,
      hardware: () => ({}),
    });
    const { space, judge, reference } = simulation;
    const addressesOf = (family) => range(35).map((index) => 3 * index + (family === 6 ? space.perFamily : 0));
    const dropped = () =>
      range(space.addresses).filter((own) => reference.exitOf[own] >= 0 && judge.follow(own, 0).exit === undefined);
    const write = (family, exits) => {
      simulation.write(addressesOf(family).map((address) => ({ source: "bgp", key: space.leafOf(address), exits })));
      checkConvergence(simulation);
      return dropped().length > 0;
    };
    expect([write(4, [0]), write(6, [0]), write(4, [])]).toEqual([false, true, false]);
  }
});

it("a seed gives the same run every time", () => {
  const [first, again, other] = [7, 7, 8].map((seed) => {
    const lines = [];
    runEpisode(seed, { trace: (line) => lines.push(line) });
    return lines;
  });
  expect(first.length).toBeGreaterThan(500);
  expect(again).toEqual(first);
  expect(other).not.toEqual(first);
});

describe("it is not fooled by an engine that", () => {
  afterEach(() => void vi.restoreAllMocks());
  const resolver = ForwardingClasses.prototype.resolve;
  const { carryOut } = Overflow.prototype;
  const routeSetter = RouteFeed.prototype.set;

  it.each([
    [
      "keeps no order",
      () => vi.spyOn(Rollout.prototype, "gate").mockImplementation((lane) => lane.nodes.length),
      /loops/,
    ],
    [
      "takes a route for another, and agrees with itself",
      () =>
        vi.spyOn(RouteFeed.prototype, "set").mockImplementation(function (prefix, target, notices, paths) {
          routeSetter.call(this, prefix, notices && target === 1 ? 0 : target, notices, paths);
        }),
      /wrong exit/,
    ],
    [
      "lets a hole's edge treat it like a route",
      () =>
        vi.spyOn(ForwardingClasses.prototype, "resolve").mockImplementation(function (fec) {
          resolver.call(this, fec);
          const { edge } = this.all[fec];
          const exit = this.topology.exits.findIndex((own) => own.switch === edge);
          if (exit >= 0) this.sets[fec][edge] = this.only(edge, { kind: "exit", exit });
        }),
      /is unrouted, but leaves/,
    ],
    ["sheds without saying so", () => vi.spyOn(SwitchTable.prototype, "shedBlocks").mockReturnValue([]), /undeclared/],
    [
      "drops what another path could deliver",
      () => vi.spyOn(ExitSelector.prototype, "alternatives").mockReturnValue(NO_ALTERNATIVES),
      /everything would fit|delivers everything fits/,
      { tight: true },
    ],
    [
      "drops without a thought for the traffic",
      () => vi.spyOn(Volumes.prototype, "shareAt").mockReturnValue(0),
      /drops a worth/,
      { tight: true },
    ],
    [
      "leaves a diverted route on an exit that has lost it",
      () => vi.spyOn(Staying.prototype, "end").mockImplementation(function* () {}),
      /wrong exit|said to be confirmed|is unrouted/,
      { tight: true },
    ],
    [
      "diverts a customer's routes to a transit",
      () => vi.spyOn(ForwardingClasses.prototype, "roleOf").mockReturnValue("transit"),
      /wrong exit|said to be confirmed/,
      { tight: true },
    ],
    [
      "never ends an overflow",
      () =>
        vi.spyOn(Overflow.prototype, "carryOut").mockImplementation(function* (finding, now) {
          return yield* carryOut.call(this, finding === "end" ? "keep" : finding, now);
        }),
      /lack their best exits|has room to deliver/,
      { tight: true },
      ["churn", "shrunkenTable"],
    ],
    [
      "pays no heed to capacities",
      () => vi.spyOn(SwitchTable.prototype, "freeSlots").mockReturnValue(99),
      /capacity is/,
    ],
    ["pays no heed to rates", () => vi.spyOn(Channel.prototype, "allowance").mockReturnValue(99), /in a second/],
    ["repairs nothing", () => vi.spyOn(LazyPolicy.prototype, "repair").mockReturnValue(true), /said to be confirmed/],
    [
      "tunnels through any switch",
      () =>
        vi.spyOn(Graph.prototype, "mpls", "get").mockImplementation(function () {
          return this;
        }),
      /MPLS|refuses/,
    ],
    [
      "leaves a point with no way to an exit",
      () => vi.spyOn(ForwardingClasses.prototype, "routeWhereTunnelsFail").mockReturnValue(),
      /said to be confirmed|undeclared/,
    ],
    ["never tidies", () => vi.spyOn(LazyPolicy.prototype, "isMeasureDue").mockReturnValue(false), /would do/],
    [
      "sends everything to the first of several exits",
      () => vi.spyOn(Targets.prototype, "of").mockImplementation((exits) => Math.min(...exits)),
      /costs .* for/,
      { ties: true },
    ],
    [
      "pays no heed to another member's arrears",
      () => vi.spyOn(Spans.prototype, "firstMeeting").mockReturnValue(Infinity),
      /loops|undeclared/,
      { members: 3 },
    ],
    [
      "trusts what was confirmed in an earlier term",
      () => vi.spyOn(Intake.prototype, "everything").mockImplementation(function* () {}),
      /loops|undeclared|said to be confirmed|wrong exit/,
      { members: 3 },
    ],
  ])("%s", (_, breakIt, complaint, options = {}, deck = undefined) => {
    breakIt();
    const isCaught = (seed) => {
      try {
        return !runEpisode(seed, options, deck);
      } catch (error) {
        return complaint.test(error.message);
      }
    };
    expect(range(100).some((index) => isCaught(index + 1))).toBe(true);
  });
});
