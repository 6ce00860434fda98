import { range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { excess, isLimited } from "../capacity.js";
import type { Routing } from "../classes.js";
import type { Fib } from "../fib.js";
import { type Constraints, type Fit, isWithin, type Layout, PLAIN_LAYOUT } from "./layout.js";
import { Trial } from "./trial.js";
import { Virtualiser } from "./virtual.js";

const LFC_ROUNDS = 3;

/**
 * The least intrusive layout in which every table fits: plain, then with holes dropped at the edge, then with LFC hops
 * for the switches that are over, then virtual. If there is none, the attempt to report: a virtual one only if nothing
 * but its detour is at fault.
 */
export function* fitTables(fib: Fib, routing: Routing, constraints: Constraints, earlier?: Layout): Work<Fit> {
  const { capacities, fixedSlots } = constraints;
  if (!capacities.some(isLimited)) return { layout: PLAIN_LAYOUT, fits: true, usage: [], worstDetour: 0 };
  const trial = new Trial(fib, routing, fixedSlots);
  const overIn = ({ usage }: Pick<Fit, "usage">): number[] =>
    range(fib.switches)
      .filter((sw) => excess(capacities[sw], usage[sw]) > 0)
      .sort((a, b) => excess(capacities[b], usage[b]) - excess(capacities[a], usage[a]));
  function* attempt(layout: Layout): Work<Fit> {
    const usage = yield* trial.usageUnder(layout);
    return { layout, usage, worstDetour: 0, fits: overIn({ usage }).length === 0 };
  }

  const plain = yield* attempt(PLAIN_LAYOUT);
  if (plain.fits) return plain;
  const edge = constraints.mayDropAtEdge && (yield* trial.hasHoles());
  const atEdge = edge ? yield* attempt({ ...PLAIN_LAYOUT, edge }) : plain;
  const wasVirtual = Boolean(earlier?.virtual.length);
  if (atEdge.fits && earlier?.edge) return atEdge;
  if (earlier && !wasVirtual) {
    const kept = earlier.lfcFirst.length > 0 ? yield* attempt(earlier) : earlier.edge ? atEdge : plain;
    if (isWithin(constraints.tolerated, kept.usage)) return { ...kept, fits: true };
  }
  if (atEdge.fits && !wasVirtual) return atEdge;

  let latest = earlier?.lfcFirst.length ? yield* attempt({ ...earlier, edge }) : atEdge;
  // A network that is already virtual stays so until it needs no LFC, so that it does not swing between the two.
  const mayUseLfc = routing.rules.nextHops !== "shortest" && routing.rules.maxHops !== 1 && !wasVirtual;
  for (let round = 0; mayUseLfc && !latest.fits && round < LFC_ROUNDS; round++) {
    const claimants = new Set([...latest.layout.lfcFirst, ...overIn(latest)]);
    if (claimants.size === latest.layout.lfcFirst.length) break;
    latest = yield* attempt({ ...latest.layout, lfcFirst: [...claimants] });
  }
  if (latest.fits && !wasVirtual) return latest;
  if (constraints.maxDetour === undefined) return atEdge;
  const virtualiser = yield* Virtualiser.of(trial, atEdge, constraints);
  const kept = earlier && (yield* virtualiser.keep(earlier));
  if (kept || atEdge.fits) return kept ?? atEdge;
  const virtual = yield* virtualiser.fit(earlier ?? PLAIN_LAYOUT);
  if (virtual.fits) return virtual;
  const stopgap = earlier && (yield* virtualiser.mend(earlier));
  if (stopgap?.fits) return stopgap;
  return { ...(virtual.worstDetour < Infinity && overIn(virtual).length === 0 ? virtual : atEdge), stopgap };
}
