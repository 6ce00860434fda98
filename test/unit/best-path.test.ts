import { expect, it } from "vitest";
import { parsePrefix } from "../../controller/ip/text.js";
import { Plan } from "../../controller/planning/plan.js";
import { bestPath, equallyGood } from "../../controller/routes/best-path.js";
import { Rib } from "../../controller/routes/rib.js";
import { plainAttributes } from "../../controller/routes/route.js";
import { generateTopology } from "../../controller/topology/generators.js";

function path({ name = "10.0.0.1", kind = "bgp", routerId = 5, nextHop = "", pathId = 0, ...attributes }) {
  return { source: { name, kind, routerId }, pathId, attributes: { ...plainAttributes(nextHop), ...attributes } };
}

it.each([
  ["source", { kind: "static" }, { localPref: 900 }],
  ["local preference", { localPref: 200, asPathLength: 9 }, {}],
  ["AS path", { asPathLength: 1, origin: 2 }, { asPathLength: 2 }],
  ["origin", { med: 9 }, { origin: 1 }],
  ["MED", { med: 1, routerId: 9 }, { med: 2 }],
  ["router id, where MEDs are of different neighbours", { med: 9, neighbourAs: 1, routerId: 1 }, { neighbourAs: 2 }],
  ["originator id", { originatorId: 1, routerId: 9, clusterListLength: 3 }, {}],
  ["cluster list", { name: "10.0.0.9" }, { clusterListLength: 1 }],
  ["peer address", { name: "10.0.0.9" }, { name: "10.0.0.10" }],
  ["next hop, not a peer's path id", { nextHop: "192.0.2.9", pathId: 2 }, { nextHop: "192.0.2.10", pathId: 1 }],
  ["the order of a file's routes", { kind: "static", nextHop: "b" }, { kind: "static", nextHop: "a", pathId: 1 }],
  [
    "the order of a router's BGP table",
    { name: "BGP table (file)", nextHop: "b" },
    { name: "BGP table (file)", nextHop: "a", pathId: 1 },
  ],
])("decides by %s", (_, better, worse) => {
  const [winner, loser] = [path(better), path(worse)];
  expect([bestPath([winner, loser]), bestPath([loser, winner])]).toEqual([winner, winner]);
});

it.each([
  [{ kind: "static" }, 1],
  [{ localPref: 101 }, 1],
  [{ asPathLength: 1 }, 1],
  [{ origin: 1 }, 1],
  [{ med: 1 }, 1],
  [{ med: 1, neighbourAs: 2 }, 2],
  [{ routerId: 1, originatorId: 7, clusterListLength: 2, name: "10.0.0.2", pathId: 4 }, 2],
])("of a plain path and one with %o, %i are equally good", (other, count) => {
  expect(equallyGood([path({}), path(other)])).toHaveLength(count);
});

it("says the same of a held route, in whichever order its paths came", () => {
  const paths = ["192.0.2.1", "192.0.2.2"].map((nextHop) => ["10.0.0.0/8", { nextHop }]);
  for (const own of [paths, paths.toReversed()])
    expect(planWith(own).plan.summary().held[0].reason).toContain("192.0.2.1");
});

function planWith(routes, settings = {}) {
  const rib = new Rib();
  for (const [prefix, own] of routes) {
    const { source, attributes } = path({ name: own.nextHop, ...own });
    rib.announce(parsePrefix(prefix), source, 0, attributes);
  }
  const plan = new Plan({ topology: generateTopology("ring:switches=4"), rib, popular: [] }, settings).aggregate();
  return { plan, exitOf: (prefix) => plan.fib.topology.exits[plan.fib.targetOf(parsePrefix(prefix))]?.name };
}

it("holds a route with an unknown next hop, unless it is spread or has another path", () => {
  const routes = [
    ["10.0.0.0/8", { nextHop: "192.0.2.1" }],
    ["11.0.0.0/8", { nextHop: "192.0.2.1" }],
    ["11.0.0.0/8", { nextHop: "s2", asPathLength: 5 }],
  ];
  const { plan, exitOf } = planWith(routes);
  expect(plan.summary().held).toEqual([{ reason: 'next hop "192.0.2.1" is not in the topology', routes: 1 }]);
  expect([exitOf("10.0.0.0/8"), exitOf("11.0.0.0/8")]).toEqual([undefined, "s2"]);
  const spread = [1, 1, 2, 3, 4, 5].map((seed) => planWith(routes, { spread: seed }).exitOf("10.0.0.0/8"));
  expect(spread[1]).toBe(spread[0]);
  expect(new Set(spread).size).toBeGreaterThan(1);
});

it.each([
  [{ asPathLength: 3 }, "none", "s2"],
  [{ asPathLength: 3 }, 1.5, "s1"],
  [{ asPathLength: 4 }, 1.5, "s2"],
  [{ asPathLength: 2, localPref: 90 }, 1.5, "s2"],
])("AIDR weighs the cover's exit with %o under a bound of %s, and takes %s", (alternative, aidr, exit) => {
  const { plan, exitOf } = planWith(
    [
      ["10.0.0.0/8", { nextHop: "s1" }],
      ["10.1.0.0/16", { nextHop: "s2", asPathLength: 2 }],
      ["10.1.0.0/16", { nextHop: "s1", ...alternative }],
    ],
    { aidr },
  );
  expect([exitOf("10.1.0.0/16"), plan.verify().extraRoutable]).toEqual([exit, 0]);
});

it("paths that differ only in their link-local halves have one best, whichever came first", () => {
  const source = { name: "192.0.2.1", kind: "bgp", routerId: 1 };
  const paths = ["fe80::a", "fe80::b"].map((linkLocal, pathId) => ({
    source,
    pathId,
    attributes: { ...plainAttributes("2001:db8::1"), linkLocal },
  }));
  expect([bestPath(paths), bestPath(paths.toReversed())]).toEqual([paths[0], paths[0]]);
});
