/**
 * Virtual aggregation, after Ballani et al., "ViAggre: Making Routers Last Longer!". The address space is cut into
 * virtual prefixes. Only a prefix's aggregation points hold its routes, and they tunnel to the exit; every other
 * switch sends toward the nearest point.
 */

import { FAMILIES, type Family } from "../../ip/prefix.js";
import { sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { atMost } from "../../topology/graph.js";
import { excess } from "../capacity.js";
import { NO_NODE, rootOf } from "../trie.js";
import { type Assignment, assignPoints } from "./assignment.js";
import { type Candidate, candidatesOf } from "./busiest.js";
import { carve, type Weights, weigh } from "./carving.js";
import { Detours } from "./detours.js";
import { withStrandedServed } from "./islands.js";
import { type Constraints, type Fit, isWithin, type Layout, PLAIN_LAYOUT } from "./layout.js";
import { KEY, Placer } from "./placer.js";
import { TrafficFitter } from "./traffic-fitter.js";
import type { Trial } from "./trial.js";

/** Share sizes to try, relative to the first guess. Small switches need few shares, and tight ones need light shares. */
const COARSENESS = [1, 2, 4, 16, 0.5];
const SHARES_IN_A_TABLE = 16;

export class Virtualiser {
  /** These are worked out only if a new layout is needed. */
  private readonly weights = new Map<Family, Weights>();
  private candidates: readonly Candidate[] = [];

  private constructor(private readonly placer: Placer) {}

  /** `plain` is what the switches would hold without it. */
  static *of(trial: Trial, plain: Fit, constraints: Constraints): Work<Virtualiser> {
    const { fib, routing } = trial;
    const exits = new Set<number>();
    const routesBySwitch = new Map<number, number>();
    // A detour to the nearest of several exits is no longer than the longest to any one, so each is reckoned by itself.
    for (const [target, routes] of yield* fib.routesByTarget()) {
      const ends = fib.targets.switchesOf(target);
      for (const exit of fib.targets.exitsOf(target)) exits.add(exit);
      for (const sw of ends) routesBySwitch.set(sw, (routesBySwitch.get(sw) ?? 0) + routes / ends.length);
    }
    const detours = yield* Detours.of(routing.graph, new Map([...routesBySwitch].sort((a, b) => a[0] - b[0])));
    return new Virtualiser(new Placer(trial, plain, constraints, detours, exits.size));
  }

  /** A layout that fits, as near to the earlier one as can be; or else the best attempt. */
  *fit(earlier: Layout): Work<Fit> {
    const { placer } = this;
    const { capacities, maxDetour = Infinity } = placer.constraints;
    const attempts = COARSENESS.map((coarseness) => ({ coarseness, from: PLAIN_LAYOUT }));
    if (earlier.virtual.length > 0) attempts.unshift({ coarseness: 1, from: earlier });
    const overflow = ({ usage }: Fit): number => sum(usage.map((own, sw) => Math.max(0, excess(capacities[sw], own))));
    const isBetter = (a: Fit, b: Fit): boolean =>
      (Number(a.worstDetour === Infinity) - Number(b.worstDetour === Infinity) ||
        overflow(a) - overflow(b) ||
        a.worstDetour - b.worstDetour) < 0;
    let best: Fit | undefined;
    for (const { coarseness, from } of attempts) {
      const cut = yield* this.cut(coarseness, from);
      const fitter = yield* this.trafficFitter(cut);
      const fit =
        (fitter && (yield* fitter.fit(earlier))) ??
        (yield* placer.place(cut, [], (shares, base) =>
          assignPoints(shares, placer.detours, capacities, base, maxDetour),
        ));
      if (!best || fit.fits || isBetter(fit, best)) best = fit;
      if (fit.fits) break;
    }
    return best as Fit;
  }

  /** A virtual layout as it is, if it still does. If the traffic has shifted, one that suits it much better. */
  *keep(layout: Layout): Work<Fit | undefined> {
    const { placer } = this;
    const { tolerated, maxDetour = Infinity, hasTrafficShifted } = placer.constraints;
    const isIntact = layout.virtual.every(({ points }) => points.every((sw) => placer.detours.ingresses.includes(sw)));
    const worstDetour = placer.worstDetour(layout.virtual);
    if (layout.virtual.length === 0 || !isIntact || worstDetour === Infinity || !atMost(worstDetour, maxDetour))
      return undefined;
    const usage = yield* placer.trial.usageUnder(layout);
    if (!isWithin(tolerated, usage)) return undefined;
    const fitter = hasTrafficShifted ? yield* this.trafficFitter(yield* this.cut(1, layout)) : undefined;
    return (fitter && (yield* fitter.improveOn(layout))) ?? { layout, usage, worstDetour, fits: true };
  }

  /** A virtual layout with the points that it lacks added, if it lacks any. */
  *mend(layout: Layout): Work<Fit | undefined> {
    const { placer } = this;
    const { tolerated, maxDetour = Infinity } = placer.constraints;
    if (placer.worstDetour(layout.virtual) < Infinity) return undefined;
    const mended = yield* withStrandedServed(placer, layout, yield* this.cut(1, layout));
    const [usage, worstDetour] = [yield* placer.trial.usageUnder(mended), placer.worstDetour(mended.virtual)];
    return { layout: mended, usage, worstDetour, fits: isWithin(tolerated, usage) && atMost(worstDetour, maxDetour) };
  }

  private *trafficFitter(cut: readonly Assignment[]): Work<TrafficFitter | undefined> {
    return this.candidates.length > 0 ? yield* TrafficFitter.of(this.placer, cut, this.candidates) : undefined;
  }

  /** A family stays whole on every switch if it takes at most a quarter of any shared table, and fits its own. */
  private needsCutting(family: Family): boolean {
    const { constraints, plain } = this.placer;
    return constraints.capacities.some((capacity, sw) => {
      const entries = plain.usage[sw][KEY[family]];
      return entries > capacity[KEY[family]] || entries * (family === 6 ? capacity.ipv6Slots : 1) > capacity.total / 4;
    });
  }

  private *cut(coarseness: number, earlier: Layout): Work<Assignment[]> {
    const { placer } = this;
    const { fib } = placer.trial;
    const { trie } = fib;
    if (this.weights.size === 0) {
      // This may add nodes, and so comes first.
      this.candidates = yield* candidatesOf(fib, placer.constraints.traffic);
      for (const family of FAMILIES) this.weights.set(family, yield* weigh(fib, rootOf(family)));
    }
    const usable = new Set(placer.detours.ingresses);
    const pointsAt = new Map(
      earlier.virtual.map(({ prefix, points }) => [trie.find(prefix), points.filter((sw) => usable.has(sw))]),
    );
    const shares: Assignment[] = [];
    for (const [family, weights] of this.weights) {
      if (!this.needsCutting(family) && !pointsAt.has(rootOf(family))) continue;
      const smallest = Math.min(weights.total, placer.leastRoom(family));
      // Each share costs every switch an entry and each of its points its weight, so the root of the total is a floor.
      const heaviest = Math.max(Math.sqrt(2 * weights.total), smallest / SHARES_IN_A_TABLE, 8);
      for (const share of yield* carve(fib, weights, heaviest * coarseness, new Set(pointsAt.keys()))) {
        let origin = share.node;
        while (origin !== NO_NODE && !pointsAt.has(origin)) origin = trie.parentOf(origin);
        shares.push({ ...share, family, points: pointsAt.get(origin) ?? [] });
      }
    }
    return shares;
  }
}
