import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { TUNNEL_ROOT } from "../../controller/fib/trie.js";
import { formatPrefix } from "../../controller/ip/text.js";
import { adviceFor } from "../../controller/planning/advice.js";
import { Replay } from "../../controller/planning/replay.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range } from "../../controller/support/arrays.js";
import { equip } from "../../controller/topology/equip.js";
import { generateTopology } from "../../controller/topology/generators.js";
import { eventOf, planOf, tableOf } from "../support/tables.js";

const TOPOLOGY = "waxman:switches=12,links=2";
const EXITS = ["s1", "s4", "s7", "s9", "s12"];
const pairs = (routes) => routes.map(({ prefix, exit }) => [prefix, exit]);
const ROUTES = pairs(new SyntheticTable(6000, EXITS, 1).routes);
const plan = (settings, popular = []) => planOf(TOPOLOGY, ROUTES, settings, popular).aggregate();
const PLAIN = plan({}).summary();

describe("fitting", () => {
  it("leaves tables alone that fit", () => {
    expect(plan({ capacity: 5000 }).summary()).toMatchObject({ fits: true, fitting: "none", entries: PLAIN.entries });
  });

  it("gives LFC hops to a switch that is a little short, before it tries tunnels", () => {
    const settings = { maxStretch: "none", headroom: 0, protection: false, unrouted: "drop" };
    const before = plan(settings).summary().switches;
    const fitted = before
      .map(({ name, entries }) =>
        plan({ ...settings, switches: { [name]: { capacity: { ipv4: Math.floor(0.84 * entries) } } } }),
      )
      .filter((own) => own.summary().fitting === "lfc");
    expect(fitted.length).toBeGreaterThan(0);
    for (const own of fitted) expect([own.summary().fits, own.verify().ok]).toEqual([true, true]);
  });

  it("has a large switch carry more virtual prefixes, and popular prefixes stay out of tunnels", () => {
    const [popular] = ROUTES.find(([prefix]) => prefix.length === 24);
    const own = plan({ capacity: 700, switches: { s3: { capacity: 2500 } } }, [popular]);
    const { fitting, switches } = own.summary();
    expect([fitting, own.verify().examples]).toEqual(["virtual", []]);
    expect(Math.max(...switches.map(({ virtualPrefixes }) => virtualPrefixes))).toBe(switches[2].virtualPrefixes);
    expect(Object.values(tableOf(own, "s3")).some((action) => action.startsWith("tunnel:"))).toBe(true);
    const { fib } = own;
    for (const sw of switches.keys())
      expect(fib.hops.action(sw, fib.tables.effectiveHop(fib.trie.find(popular), sw)).kind).not.toBe("tunnel");
  });

  it("counts IPv6 entries at their price, and the fixed flows too", () => {
    for (const { slots, ipv4, ipv6 } of plan({ capacity: 1500, ipv6Slots: 4 }).summary().switches) {
      expect(slots).toBeGreaterThan(ipv4 + 4 * ipv6);
      expect(slots).toBeLessThanOrEqual(0.9 * 1500);
    }
  });

  it("keeps the operator's stretch bound unless a detour is allowed too, and advises what does fit", () => {
    const strict = plan({ capacity: 800, maxStretch: 1.25 });
    expect(strict.summary().fits).toBe(false);
    const [capacity, detour] = [/capacity of (\d+)/, /detour of (\d+)/].map((pattern) =>
      Number(pattern.exec(adviceFor(strict).join())[1]),
    );
    expect(plan({ capacity, maxStretch: 1.25 }).summary()).toMatchObject({ fits: true, virtualPrefixes: 0 });
    const detoured = plan({ capacity: 800, maxStretch: 1.25, maxDetour: detour });
    expect(detoured.summary().fits).toBe(true);
    expect(detoured.verify().worstDetour).toBeLessThanOrEqual(detour);
  });

  it("never tunnels in the flat pipeline", () => {
    expect(plan({ capacity: 800, pipeline: "flat" }).summary()).toMatchObject({ fits: false, virtualPrefixes: 0 });
  });
});

it("a table that doubles is fitted anew, and no switch is ever over, even in mid-diff", () => {
  fc.assert(
    fc.property(fc.nat(999), (seed) => {
      const routes = pairs(new SyntheticTable(5000, EXITS, seed).routes);
      const own = planOf(TOPOLOGY, routes.slice(0, 2500), { capacity: 700, window: 0, quiet: 2 }).aggregate();
      const slots = own.engine.switches.map(
        ({ table }) => table.entries + table.fixedSlots + 2 * own.fib.tunnelled.size,
      );
      const held = [...own.tables()].map(({ entries }) => new Set([...entries].map(({ prefix }) => prefix)));
      let peak = 0;
      const step = own.engine.step.bind(own.engine);
      own.engine.step = function* (now, events) {
        const output = yield* step(now, events);
        for (const { switch: sw, edits } of output.batches) {
          for (const { prefix, action } of edits.filter(({ root }) => root !== TUNNEL_ROOT)) {
            slots[sw] += Number(action !== undefined) - Number(held[sw].has(formatPrefix(prefix)));
            held[sw][action ? "add" : "delete"](formatPrefix(prefix));
            peak = Math.max(peak, slots[sw]);
          }
        }
        return output;
      };
      const replay = new Replay(own);
      for (const [index, route] of routes.slice(2500).entries()) replay.route(eventOf(route, index / 5));
      const summary = replay.finish();
      expect(summary).toMatchObject({ everOver: false, shedBlocks: 0 });
      expect(summary.refits).toBeGreaterThan(0);
      expect(peak).toBeLessThanOrEqual(700);
      expect(own.verify().examples).toEqual([]);
    }),
    { numRuns: 3, endOnFailure: true },
  );
});

it.each(range(7).map((index) => 642 + 12 * index))(
  "tables that outgrow %i slots in bursts go virtual without shedding",
  (capacity) => {
    const [first, later] = [2000, 3600].map((size) =>
      pairs(new SyntheticTable(size, ["s1", "s3", "s4", "s6"], 1).routes),
    );
    const known = new Set(first.map(([prefix]) => formatPrefix(prefix)));
    const topology = equip(generateTopology("grid:rows=2,columns=3,maxCost=3"));
    const connected = [
      ...topology.exits.flatMap(({ name, subnets }) => subnets.map((subnet) => [subnet, name])),
      ...topology.switches.flatMap(({ name, addresses }) => addresses.map((address) => [address, name])),
    ];
    const own = planOf(topology, [...first, ...connected], { capacity, window: 1 }).aggregate();
    const replay = new Replay(own);
    const shedding = new Set();
    const step = own.engine.step.bind(own.engine);
    own.engine.step = function* (now, events) {
      const output = yield* step(now, events);
      for (const { sw, table } of own.engine.switches) if (table.isDropping) shedding.add(sw);
      return output;
    };
    for (const [index, route] of later.filter(([prefix]) => !known.has(formatPrefix(prefix))).entries())
      replay.route(eventOf(route, 10 * Math.floor(index / 40)));
    replay.finish();
    expect([own.fib.zones.size > 0, [...shedding]]).toEqual([true, []]);
  },
);
