/**
 * Virtual aggregation, after Ballani et al., "ViAggre: Making Routers Last Longer!". The address space is cut into
 * virtual prefixes. Only a prefix's aggregation points hold its routes, and they tunnel to the exit; every other
 * switch sends toward the nearest point.
 */

import { FAMILIES, type Family } from "../../ip/prefix.js";
import { sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { atMost } from "../../topology/graph.js";
import type { SwitchId } from "../../topology/topology.js";
import { excess, room } from "../capacity.js";
import type { Fib } from "../fib.js";
import { NO_NODE, NODES_PER_STEP, rootOf } from "../trie.js";
import { type Assignment, assignPoints } from "./assignment.js";
import { carve, type Weights, weigh } from "./carving.js";
import { Detours } from "./detours.js";
import { type Constraints, type Fit, isWithin, type Layout, PLAIN_LAYOUT } from "./layout.js";
import type { Trial } from "./trial.js";

/** Share sizes to try, relative to the first guess. Small switches need few shares, and tight ones need light shares. */
const COARSENESS = [1, 2, 4, 16, 0.5];
const CORRECTIONS = 4;
const SHARES_IN_A_TABLE = 16;
const KEY = { 4: "ipv4", 6: "ipv6" } as const;

export class Virtualiser {
  private readonly fib: Fib;

  private constructor(
    private readonly trial: Trial,
    private readonly plain: Fit,
    private readonly constraints: Constraints,
    private readonly detours: Detours,
    private readonly weights: ReadonlyMap<Family, Weights>,
    private readonly exitsInUse: number,
  ) {
    this.fib = trial.fib;
  }

  /** `plain` is what the switches would hold without it. */
  static *of(trial: Trial, plain: Fit, constraints: Constraints): Work<Virtualiser> {
    const { fib, routing } = trial;
    const exits = new Set<number>();
    const routesBySwitch = new Map<number, number>();
    for (let node = 1; node < fib.trie.end; node++) {
      const exit = fib.targetAt(node) ?? -1;
      if (node % NODES_PER_STEP === 0) yield;
      if (exit < 0) continue;
      const sw = fib.topology.exits[exit].switch;
      exits.add(exit);
      routesBySwitch.set(sw, (routesBySwitch.get(sw) ?? 0) + 1);
    }
    const weights = new Map<Family, Weights>();
    for (const family of FAMILIES) weights.set(family, yield* weigh(fib, rootOf(family)));
    const detours = yield* Detours.of(routing.graph, new Map([...routesBySwitch].sort((a, b) => a[0] - b[0])));
    return new Virtualiser(trial, plain, constraints, detours, weights, exits.size);
  }

  /** A layout that fits, as near to the earlier one as can be; or else the best attempt. */
  *fit(earlier: Layout): Work<Fit> {
    const { constraints } = this;
    const attempts = COARSENESS.map((coarseness) => ({ coarseness, from: PLAIN_LAYOUT }));
    if (earlier.virtual.length > 0) attempts.unshift({ coarseness: 1, from: earlier });
    const overflow = ({ usage }: Fit): number =>
      sum(usage.map((own, sw) => Math.max(0, excess(constraints.capacities[sw], own))));
    const isBetter = (a: Fit, b: Fit): boolean =>
      (Number(a.worstDetour === Infinity) - Number(b.worstDetour === Infinity) ||
        overflow(a) - overflow(b) ||
        a.worstDetour - b.worstDetour) < 0;
    let best: Fit | undefined;
    for (const { coarseness, from } of attempts) {
      const fit = yield* this.place(yield* this.cut(constraints, coarseness, from), constraints);
      if (!best || fit.fits || isBetter(fit, best)) best = fit;
      if (fit.fits) break;
    }
    return best as Fit;
  }

  /** A virtual layout as it is, if it still does. */
  *keep(layout: Layout): Work<Fit | undefined> {
    const { detours } = this;
    const { tolerated, maxDetour = Infinity } = this.constraints;
    const isIntact = layout.virtual.every(({ points }) => points.every((sw) => detours.ingresses.includes(sw)));
    const worstDetour = this.worstDetour(layout.virtual);
    if (layout.virtual.length === 0 || !isIntact || worstDetour === Infinity || !atMost(worstDetour, maxDetour))
      return undefined;
    const usage = yield* this.trial.usageUnder(layout);
    return isWithin(tolerated, usage) ? { layout, usage, worstDetour, fits: true } : undefined;
  }

  private worstDetour(virtual: Layout["virtual"]): number {
    return virtual.reduce((worst, { points }) => Math.max(worst, this.detours.worstWith(points)), 0);
  }

  /** A family stays whole on every switch if it takes at most a quarter of any shared table, and fits its own. */
  private needsCutting(family: Family, { capacities }: Constraints): boolean {
    return capacities.some((capacity, sw) => {
      const entries = this.plain.usage[sw][KEY[family]];
      return entries > capacity[KEY[family]] || entries * (family === 6 ? capacity.ipv6Slots : 1) > capacity.total / 4;
    });
  }

  private *cut(constraints: Constraints, coarseness: number, earlier: Layout): Work<Assignment[]> {
    const { trie } = this.fib;
    const usable = new Set(this.detours.ingresses);
    const pointsAt = new Map(
      earlier.virtual.map(({ prefix, points }) => [trie.find(prefix), points.filter((sw) => usable.has(sw))]),
    );
    const shares: Assignment[] = [];
    for (const [family, weights] of this.weights) {
      if (!this.needsCutting(family, constraints) && !pointsAt.has(rootOf(family))) continue;
      const rooms = constraints.capacities.map((capacity) => room(capacity, { ipv4: 0, ipv6: 0, other: 0 }, family));
      // Each share costs every switch an entry and each of its points its weight, so the root of the total is a floor.
      const heaviest = Math.max(Math.sqrt(2 * weights.total), Math.min(weights.total, ...rooms) / SHARES_IN_A_TABLE, 8);
      for (const share of yield* carve(this.fib, weights, heaviest * coarseness, new Set(pointsAt.keys()))) {
        let origin = share.node;
        while (origin !== NO_NODE && !pointsAt.has(origin)) origin = trie.parentOf(origin);
        shares.push({ ...share, family, points: pointsAt.get(origin) ?? [] });
      }
    }
    return shares;
  }

  /** Assigns points on an estimate of the room, measures the real tables, and corrects the estimate until they fit. */
  private *place(cut: readonly Assignment[], { capacities, fixedSlots, maxDetour = Infinity }: Constraints): Work<Fit> {
    const { fib, detours } = this;
    const estimate = (sw: SwitchId, family: Family): number => {
      const count = cut.filter((share) => share.family === family).length;
      return count === 0 ? this.plain.usage[sw][KEY[family]] : Math.ceil(count / 2);
    };
    const tunnels = 2 * Math.max(this.exitsInUse, fib.tunnelled.size);
    const base = fixedSlots.map((fixed, sw) => ({
      ipv4: estimate(sw, 4),
      ipv6: estimate(sw, 6),
      other: fixed + tunnels,
    }));
    for (let correction = 0; ; correction++) {
      const shares = cut.map((share) => ({ ...share, points: [...share.points] }));
      yield* assignPoints(shares, detours, capacities, base, maxDetour);
      const virtual = shares.map(({ node, points }) => ({ prefix: fib.trie.prefixOf(node), points }));
      const layout = { ...this.plain.layout, virtual };
      const worstDetour = this.worstDetour(virtual);
      if (worstDetour === Infinity) return { layout, fits: false, usage: this.plain.usage, worstDetour };
      const usage = yield* this.trial.usageUnder(layout);
      const hasRoom = isWithin(capacities, usage);
      if (hasRoom || correction === CORRECTIONS)
        return { layout, usage, worstDetour, fits: hasRoom && atMost(worstDetour, maxDetour) };
      base.forEach((own, sw) => {
        for (const family of FAMILIES) {
          const held = sum(
            shares.filter((share) => share.family === family && share.points.includes(sw)).map(({ weight }) => weight),
          );
          // The margin grows, since each new assignment shifts what the others need.
          const needed =
            (usage[sw][KEY[family]] - held) * (1 + 0.05 * (correction + 1)) + 0.01 * correction ** 2 * held;
          own[KEY[family]] = Math.max(own[KEY[family]], Math.ceil(needed));
        }
      });
    }
  }
}
