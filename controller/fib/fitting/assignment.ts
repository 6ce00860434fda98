import type { Family } from "../../ip/prefix.js";
import { memo, minBy } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { atMost } from "../../topology/graph.js";
import type { SwitchId } from "../../topology/topology.js";
import { type Capacity, excess, room, type Usage } from "../capacity.js";
import type { Share } from "./carving.js";
import type { Detours } from "./detours.js";

export interface Assignment extends Share {
  readonly family: Family;
  readonly points: number[];
}

/** Prices of one ingress, next to which a detour's own is at most 1. */
const PAST_THE_BOUND = 1e4;
const STRANDED = 1e8;

/**
 * Gives each share aggregation points, greedily and in rounds: every share gets one more, where that shortens its
 * detours most, for as long as switches have room. A large switch therefore ends up with many shares.
 *
 * Points that a share already has are kept if they fit. `base` is what each switch holds apart from its shares.
 */
export function* assignPoints(
  shares: readonly Assignment[],
  detours: Detours,
  capacities: readonly Capacity[],
  base: readonly Usage[],
  maxDetour: number,
): Work {
  const usage = base.map((own) => ({ ...own }));
  const take = (sw: SwitchId, { family, weight }: Assignment, sign: number): void => {
    usage[sw][family === 4 ? "ipv4" : "ipv6"] += sign * weight;
  };
  for (const share of shares) for (const sw of share.points) take(sw, share, 1);
  for (const [sw, capacity] of capacities.entries()) {
    while (excess(capacity, usage[sw]) > 0) {
      const spared = minBy(
        shares.filter(({ points }) => points.includes(sw)),
        ({ points }) => -points.length,
      );
      if (!spared) break;
      spared.points.splice(spared.points.indexOf(sw), 1);
      take(sw, spared, -1);
    }
  }

  const gainsOf = gainFinder(detours, maxDetour);
  for (let open = shares.toSorted((a, b) => b.weight - a.weight), round = 0; open.length > 0; round++) {
    const done = new Set<Assignment>();
    for (const share of open) {
      if (share.points.length > round) continue;
      const gains = gainsOf(share.points);
      const able = detours.points.filter(
        (sw) => gains[sw] > 0 && room(capacities[sw], usage[sw], share.family) >= share.weight,
      );
      const best = minBy(able, (sw) => -gains[sw]);
      if (best === undefined) done.add(share);
      else {
        share.points.push(best);
        take(best, share, 1);
      }
      yield;
    }
    open = open.filter((share) => !done.has(share));
  }
}

/** For a set of points: how much each switch would lower the price of all ingresses by joining it. */
function gainFinder(detours: Detours, maxDetour: number): (points: readonly number[]) => Float64Array {
  const { graph, ingresses, mean, worst } = detours;
  const longest = mean.reduce(
    (most, row) => row.reduce((own, detour) => (detour < Infinity ? Math.max(own, detour) : own), most),
    Number.MIN_VALUE,
  );
  // Squaring makes a long detour count for more than several short ones.
  const prices = mean.map((row, point) =>
    row.map((detour, ingress) => {
      if (detour === Infinity) return STRANDED;
      return (detour / longest) ** 2 + (atMost(worst[point][ingress], maxDetour) ? 0 : PAST_THE_BOUND);
    }),
  );
  const known = new Map<string, Float64Array>();
  return (points) =>
    memo(known, points.join(), () => {
      const nearest = new Float64Array(graph.size).fill(Infinity);
      const price = new Float64Array(graph.size).fill(STRANDED);
      for (const point of points) {
        const distance = graph.distancesTo(point);
        for (const ingress of ingresses) {
          if (distance[ingress] >= nearest[ingress]) continue;
          nearest[ingress] = distance[ingress];
          price[ingress] = prices[point][ingress];
        }
      }
      return nearest.map((_, candidate) => {
        const distance = graph.distancesTo(candidate);
        let gain = 0;
        for (const ingress of ingresses)
          if (distance[ingress] < nearest[ingress]) gain += price[ingress] - prices[candidate][ingress];
        return gain;
      });
    });
}
