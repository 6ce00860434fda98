import { expect, it } from "vitest";
import { parsePrefix } from "../../controller/ip/text.js";
import { Replay } from "../../controller/planning/replay.js";
import { range } from "../../controller/support/arrays.js";
import { parseTopology } from "../../controller/topology/files.js";
import { eventOf, planOf, tableOf } from "../support/tables.js";

const LINE = parseTopology("line", "a b 1\nb c 1\nc d 1\n");

function replayed(routes, updates, settings = {}) {
  const plan = planOf(LINE, routes, { window: 0, ...settings }).aggregate();
  const replay = new Replay(plan);
  for (const [time, ...change] of updates) replay.route(eventOf(change, time));
  return { plan, ...replay.finish() };
}

it("charges plain tables only where their own next hop changes", () => {
  const routes = [["10.0.0.0/8", "c"]];
  expect(replayed(routes, [[0, "10.0.0.0/8", "d"]])).toMatchObject({
    unaggregatedFlowMods: 2,
    flowMods: 2,
    worstBurst: 1,
  });
  expect(
    replayed(routes, [
      [0, "10.0.0.0/8", "c"],
      [0, "11.0.0.0/8", undefined],
    ]).unaggregatedFlowMods,
  ).toBe(0);
  expect(replayed(routes, [[0, "10.1.0.0/16", "c"]])).toMatchObject({ unaggregatedFlowMods: 4, flowMods: 0 });
});

it("merges a flap within the window", () => {
  const flap = [
    [0, "11.0.0.0/8", "c"],
    [1, "10.0.0.0/8", "a"],
    [2, "10.0.0.0/8", "c"],
  ];
  const costOf = (updates, window) => replayed([["10.0.0.0/8", "c"]], updates, { window }).flowMods;
  expect(costOf(flap, 5)).toBe(costOf(flap.slice(0, 1), 5));
  expect(costOf(flap, 0)).toBeGreaterThan(costOf(flap, 5));
});

it("aggregates again once a drifted region is quiet, and counts that too", () => {
  const added = range(256).map((third) => [0, `10.0.${third}.0/24`, "d"]);
  const at = (time) => replayed([], [...added, [time, "11.0.0.0/8", undefined], [2 * time, "11.0.0.0/8", undefined]]);
  const [early, late] = [at(1), at(100)];
  expect(Object.keys(tableOf(early.plan, "a"))).toHaveLength(256);
  expect(tableOf(late.plan, "a")).toEqual({ "10.0.0.0/16": "via:b" });
  expect(late.flowMods).toBe(early.flowMods + 4 * 257);
});

it("locality opens a STICK when it changes, and closes it after beta", () => {
  const routes = [
    ["10.0.0.0/24", "d"],
    ["10.0.1.0/24", "d"],
  ];
  const at = (time) =>
    tableOf(
      replayed(
        routes,
        [
          [0, "10.0.9.0/24", "d"],
          [time, "11.0.0.0/8", undefined],
        ],
        { policy: "locality", beta: 30 },
      ).plan,
      "a",
    );
  expect(Object.keys(at(10))).toEqual(["10.0.0.0/24", "10.0.1.0/24", "10.0.9.0/24"]);
  expect(Object.keys(at(40))).toEqual(["10.0.0.0/23", "10.0.9.0/24"]);
});

it.each(["0.0.0.0/0", "10.0.0.0/8"])("a flap of %s does not walk the routes beneath another route", (flapping) => {
  function nodesRead(specifics) {
    const hidden = range(specifics).map((index) => [`10.1.${index >> 4}.${16 * (index & 15)}/28`, "abcd"[index % 4]]);
    const plan = planOf(LINE, [["0.0.0.0/0", "a"], ["10.0.0.0/8", "d"], ["10.1.0.0/16", "b"], ...hidden], {
      window: 0,
    }).aggregate();
    const replay = new Replay(plan);
    const { trie } = plan.fib;
    const cover = trie.find(parsePrefix("10.1.0.0/16"));
    const read = new Set();
    const spy = (target, key) => {
      if (/^\d/.test(String(key))) read.add(Number(key) >> 1);
      return target[key];
    };
    trie.children = new Proxy(trie.children, {
      get: spy,
      set: (target, key, value) => Reflect.set(target, key, value),
    });
    for (const exit of ["c", undefined, "a", "d"]) replay.route(eventOf([flapping, exit]));
    expect(replay.finish().flowMods).toBeGreaterThan(0);
    return [...read].filter((node) => node !== cover && trie.encloses(cover, node)).length;
  }
  expect(nodesRead(3000)).toBe(0);
});
