import { range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { excess, isLimited } from "../capacity.js";
import type { Routing } from "../classes.js";
import type { Fib } from "../fib.js";
import { type Constraints, type Fit, isWithin, type Layout, PLAIN_LAYOUT } from "./layout.js";
import { Trial } from "./trial.js";
import { Virtualiser } from "./virtual.js";

const LFC_ROUNDS = 3;

/** Whether a layout would have room for all the traffic, if enough of it were diverted. */
export type CanDeliver = (layout: Layout) => Work<boolean>;

/**
 * The least intrusive layout in which every table fits: plain, then with holes dropped at the edge, then with LFC hops
 * for the switches that are over, then virtual. If there is none, the attempt to report: a virtual one only if nothing
 * but its detour is at fault.
 *
 * An earlier layout stays for as long as it is tolerated, unless it would fit without its LFC hops and virtual prefixes.
 * Given `canDeliver`, the caller will divert traffic if nothing fits, and a stopgap is the layout to do that on.
 */
export function* fitTables(
  fib: Fib,
  routing: Routing,
  constraints: Constraints,
  earlier?: Layout,
  canDeliver?: CanDeliver,
): Work<Fit> {
  if (!constraints.capacities.some(isLimited)) return { layout: PLAIN_LAYOUT, fits: true, usage: [], worstDetour: 0 };
  const trial = new Trial(fib, routing, constraints.fixedSlots);
  const plain = yield* attempt(trial, constraints, PLAIN_LAYOUT);
  if (plain.fits) return plain;
  const edge = constraints.mayDropAtEdge && fib.switches > 1 && (yield* trial.hasHoles());
  const atEdge = edge ? yield* attempt(trial, constraints, { ...PLAIN_LAYOUT, edge }) : plain;
  if (atEdge.fits && (!earlier || earlier.edge)) return atEdge;

  // A network that is already virtual tries no LFC hops, so that it does not swing between the two.
  if (!earlier?.virtual.length) {
    const kept =
      earlier &&
      (earlier.lfcFirst.length > 0 ? yield* attempt(trial, constraints, earlier) : earlier.edge ? atEdge : plain);
    if (kept && isWithin(constraints.tolerated, kept.usage)) return { ...kept, fits: true };
    const whole =
      atEdge.fits || fib.switches === 1 ? atEdge : yield* withLfc(trial, constraints, atEdge, earlier?.lfcFirst ?? []);
    if (whole.fits) return whole;
  }
  const canTunnel = constraints.maxDetour !== undefined && routing.graph.withoutMpls.size < fib.switches;
  const mayGoVirtual = canTunnel && fib.switches > 1;
  if (!canDeliver) return mayGoVirtual ? yield* virtualised(trial, constraints, atEdge, earlier) : atEdge;
  const diverting = { ...atEdge, stopgap: atEdge };
  if (!mayGoVirtual || (constraints.divertFirst && (yield* canDeliver(atEdge.layout)))) return diverting;
  const virtual = yield* virtualised(trial, constraints, atEdge, earlier);
  // A virtual layout that no longer fits is left only if everything can be delivered without it.
  if (virtual.fits || (earlier?.virtual.length && !(yield* canDeliver(atEdge.layout)))) return virtual;
  return { ...virtual, stopgap: atEdge };
}

/** The switches that are over their capacity, the worst first. */
function overIn({ capacities }: Constraints, { usage }: Fit): number[] {
  const over = (sw: number): number => excess(capacities[sw], usage[sw]);
  return range(usage.length)
    .filter((sw) => over(sw) > 0)
    .sort((a, b) => over(b) - over(a));
}

function* attempt(trial: Trial, { capacities }: Constraints, layout: Layout): Work<Fit> {
  const usage = yield* trial.usageUnder(layout);
  return { layout, usage, worstDetour: 0, fits: isWithin(capacities, usage) };
}

/** Gives LFC hops to the switches that had them, and then round by round to those that are over. */
function* withLfc(trial: Trial, constraints: Constraints, base: Fit, lfcFirst: readonly number[]): Work<Fit> {
  const { nextHops, maxHops } = trial.routing.rules;
  let latest = lfcFirst.length > 0 ? yield* attempt(trial, constraints, { ...base.layout, lfcFirst }) : base;
  for (let round = 0; nextHops !== "shortest" && maxHops !== 1 && !latest.fits && round < LFC_ROUNDS; round++) {
    const claimants = new Set([...latest.layout.lfcFirst, ...overIn(constraints, latest)]);
    if (claimants.size === latest.layout.lfcFirst.length) break;
    latest = yield* attempt(trial, constraints, { ...base.layout, lfcFirst: [...claimants] });
  }
  return latest;
}

function* virtualised(trial: Trial, constraints: Constraints, base: Fit, earlier: Layout | undefined): Work<Fit> {
  const virtualiser = yield* Virtualiser.of(trial, base, constraints);
  const kept = earlier && (yield* virtualiser.keep(earlier));
  if (kept || base.fits) return kept ?? base;
  const virtual = yield* virtualiser.fit(earlier ?? PLAIN_LAYOUT);
  if (virtual.fits) return virtual;
  const stopgap = earlier && (yield* virtualiser.mend(earlier));
  if (stopgap?.fits) return stopgap;
  const isOnlyTooLong = virtual.worstDetour < Infinity && isWithin(constraints.capacities, virtual.usage);
  return { ...(isOnlyTooLong ? virtual : base), stopgap };
}
