import fc from "fast-check";
import { halfOf, makePrefix, withLength } from "../../controller/ip/prefix.js";
import { formatPrefix, parsePrefix } from "../../controller/ip/text.js";
import { Plan } from "../../controller/planning/plan.js";
import { Rib } from "../../controller/routes/rib.js";
import { plainAttributes, STATIC_SOURCE } from "../../controller/routes/route.js";
import { memo, range } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { generateTopology } from "../../controller/topology/generators.js";

fc.configureGlobal({ seed: Number(process.env.SEED ?? 1) });

/** The prefix reached from another by a string of bits. */
export function under(base, bits) {
  return [...bits].reduce(
    (prefix, bit) => halfOf(prefix, Number(bit)),
    typeof base === "string" ? parsePrefix(base) : base,
  );
}

export const bitsUpTo = (maxLength) => fc.string({ unit: fc.constantFrom("0", "1"), maxLength, size: "max" });

/** At the root, below the cap of /15, and across each boundary between words. */
export const BASES = [
  makePrefix(4, 0, 0),
  makePrefix(6, 0, 0),
  ...["11.0.0.0/16", "11.1.2.0/25", "2a00::/29", "2a00:1:2::/61", "2a00:2::/93"].map(parsePrefix),
];

export const prefixes = fc.tuple(fc.constantFrom(...BASES), bitsUpTo(6)).map(([base, bits]) => under(base, bits));

export const topologies = fc
  .tuple(
    fc.constantFrom(
      "waxman:switches=7,links=2",
      "waxman:switches=9,links=3",
      "grid:maxCost=4",
      "ring:switches=5,maxCost=3",
    ),
    fc.integer({ min: 1, max: 999 }),
  )
  .map(([kind, seed]) => `${kind},seed=${seed}`);

const exits = fc.constantFrom("s1", "s2", "s3", "s4", "s5");
export const routeLists = fc.array(fc.tuple(prefixes, exits), { maxLength: 80, size: "max" });
export const changeLists = fc.array(fc.tuple(prefixes, fc.option(exits, { nil: undefined, freq: 3 })), {
  maxLength: 40,
  size: "max",
});

export function eventOf([prefix, exit], time = 0) {
  const attributes = exit === undefined ? undefined : plainAttributes(exit);
  return {
    time,
    prefix: typeof prefix === "string" ? parsePrefix(prefix) : prefix,
    source: STATIC_SOURCE,
    pathId: 0,
    attributes,
  };
}

/** A plan for some `[prefix, exit]` pairs, later ones prevailing. Its tables are still empty. */
export function planOf(topology, routes, settings = {}, popular = []) {
  const rib = new Rib();
  for (const route of routes) rib.apply(eventOf(route));
  return new Plan(
    { topology: typeof topology === "string" ? generateTopology(topology) : topology, rib, popular },
    settings,
  );
}

export function tableOf(plan, name) {
  const { entries } = [...plan.tables()].find((table) => table.switch === name);
  return Object.fromEntries([...entries].map(({ prefix, action }) => [prefix, action]));
}

/** Follows packets through tables as text, knowing nothing of how they were made. Each exit has its switch's name. */
export class Walker {
  constructor(rows) {
    this.tables = new Map();
    for (const [name, prefix, action] of rows) memo(this.tables, name, () => new Map()).set(prefix, action);
  }

  static of(plan) {
    return new Walker(
      [...plan.tables()].flatMap((table) => [...table.entries].map((own) => [table.switch, own.prefix, own.action])),
    );
  }

  /** The switches that an address passes, and the action that ends its way: a drop, an exit, a tunnel or "loops". */
  follow(address, from) {
    const covering = range(address.length + 1).map((cut) => formatPrefix(withLength(address, address.length - cut)));
    for (const path = [from]; new Set(path).size === path.length; ) {
      const table = this.tables.get(path.at(-1));
      const action = table?.get(covering.find((prefix) => table.has(prefix))) ?? "drop";
      if (!action.startsWith("via:")) return { path, end: action };
      path.push(action.slice(4));
    }
    return { end: "loops" };
  }
}

/** Seeded Zipf traffic with an exponent of 1.1, the largest first. */
export function zipfTraffic(prefixes, seed = 1) {
  return new Random(seed).shuffled(prefixes).map((prefix, rank) => ({ prefix, volume: (rank + 1) ** -1.1 }));
}
