import fc from "fast-check";
import { halfOf, makePrefix } from "../../controller/ip/prefix.js";
import { parsePrefix } from "../../controller/ip/text.js";
import { Plan } from "../../controller/planning/plan.js";
import { Rib } from "../../controller/routes/rib.js";
import { plainAttributes, STATIC_SOURCE } from "../../controller/routes/route.js";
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
