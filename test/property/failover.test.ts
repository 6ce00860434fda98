import { describe, expect, it } from "vitest";
import { range } from "../../controller/support/arrays.js";
import { parseTopology } from "../../controller/topology/files.js";
import { Failover } from "../simulator/failover.js";
import { eventOf, planOf } from "../support/tables.js";
import { edgeYaml } from "../support/upstreams.js";

const SEED = Number(process.env.SEED ?? 1);
const SLOW = { rate: 100 };

describe.each([
  [1, {}],
  [2, {}],
  [3, { unrouted: "edge" }],
  [1, { unrouted: "transit" }],
  [2, { unrouted: "transit", capacity: 500 }],
])("on %i switches of 100 flow-mods a second, with %j", (switches, settings) => {
  it.each([
    ["carrier", { delay: 0.2, seconds: 3 }],
    ["carrier", { delay: 30, seconds: 8 }],
    ["session", { delay: 0, seconds: 1 }],
    ["session", { delay: 0, seconds: 20 }],
  ])("a lost %s with updates %j costs next to nothing, and the return nothing", (event, timing) => {
    const simulation = new Failover(SEED, switches, { ...SLOW, ...settings });
    const [failure, recovery] = [simulation.play(event, timing), simulation.play("return", timing)];
    if (event === "carrier") expect(failure.lostFor).toBeLessThan(1);
    expect(failure.lostAfterUpdates).toBeLessThan(3);
    expect(recovery.lostFor).toBe(0);
    // Tables that do not fit are laid out again once the wave is over.
    for (const { flowMods, entriesBeforeAndAfter } of [failure, recovery])
      expect(flowMods).toBeLessThanOrEqual((settings.capacity ? 3 : 1) * entriesBeforeAndAfter);
  });
});

it("an upstream that keeps a hundred routes of thousands is not taken for failed", () => {
  const routes = (exit, from, to) =>
    range(to - from).map((at) => [`20.${(from + at) >> 8}.${(from + at) & 255}.0/24`, exit]);
  const { engine } = planOf(parseTopology("edge.json", edgeYaml()), routes("b", 0, 30_000));
  const withdrawnAfter = (changes) => {
    engine.routes.upstreams.review(true);
    for (const change of changes) engine.routes.rib.apply(eventOf(change));
    engine.routes.upstreams.review(true);
    return engine.upstreams.withdrawn[4];
  };
  expect(withdrawnAfter(routes("a", 100, 30_000))).toEqual([]);
  expect(withdrawnAfter(routes("a", 3, 100))).toEqual([1]);
});

it("without backups the same failure loses traffic for as long as the tables take", () => {
  const simulation = new Failover(SEED, 1, { ...SLOW, protection: false });
  const { lostFor, flowMods } = simulation.play("carrier", { delay: 0.2, seconds: 3 });
  expect(lostFor).toBeGreaterThan(Math.max(3, flowMods / SLOW.rate - 1));
});
