import { range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { excess, isLimited } from "../capacity.js";
import type { Routing } from "../classes.js";
import type { Fib } from "../fib.js";
import { type Constraints, type Fit, isWithin, type Layout, PLAIN_LAYOUT, tryLayout } from "./layout.js";
import { Virtualiser } from "./virtual.js";

const LFC_ROUNDS = 3;

/**
 * The least intrusive layout in which every table fits: plain, then with LFC hops for the switches that are over, then
 * virtual. If there is none, the attempt to report: a virtual one only if nothing but its detour is at fault.
 */
export function* fitTables(fib: Fib, routing: Routing, constraints: Constraints, earlier?: Layout): Work<Fit> {
  const { capacities, fixedSlots } = constraints;
  if (!capacities.some(isLimited)) return { layout: PLAIN_LAYOUT, fits: true, usage: [], worstDetour: 0 };
  const overIn = ({ usage }: Pick<Fit, "usage">): number[] =>
    range(fib.switches)
      .filter((sw) => excess(capacities[sw], usage[sw]) > 0)
      .sort((a, b) => excess(capacities[b], usage[b]) - excess(capacities[a], usage[a]));
  function* attempt(lfcFirst: readonly number[]): Work<Fit> {
    const layout = { lfcFirst, virtual: [] };
    const usage = yield* tryLayout(fib, routing, layout, fixedSlots);
    return { layout, usage, worstDetour: 0, fits: overIn({ usage }).length === 0 };
  }

  const plain = yield* attempt([]);
  if (plain.fits) return plain;
  let latest = earlier?.lfcFirst.length ? yield* attempt(earlier.lfcFirst) : plain;
  if (earlier?.virtual.length === 0 && isWithin(constraints.tolerated, latest.usage)) return { ...latest, fits: true };
  // A network that is already virtual stays so until plain tables fit, so that it does not swing between the two.
  const mayUseLfc = routing.rules.nextHops !== "shortest" && routing.rules.maxHops !== 1 && !earlier?.virtual.length;
  for (let round = 0; mayUseLfc && !latest.fits && round < LFC_ROUNDS; round++) {
    const claimants = new Set([...latest.layout.lfcFirst, ...overIn(latest)]);
    if (claimants.size === latest.layout.lfcFirst.length) break;
    latest = yield* attempt([...claimants]);
  }
  if (latest.fits) return latest;
  if (constraints.maxDetour === undefined) return plain;
  const virtual = yield* (yield* Virtualiser.of(fib, routing, plain.usage)).fit(constraints, earlier ?? PLAIN_LAYOUT);
  return virtual.fits || (virtual.worstDetour < Infinity && overIn(virtual).length === 0) ? virtual : plain;
}
