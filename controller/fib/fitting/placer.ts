import { FAMILIES, type Family } from "../../ip/prefix.js";
import { sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { atMost } from "../../topology/graph.js";
import { room, type Usage } from "../capacity.js";
import type { Assignment } from "./assignment.js";
import type { Candidate } from "./busiest.js";
import type { Detours } from "./detours.js";
import { type Constraints, type Fit, isWithin, type Layout } from "./layout.js";
import type { Trial } from "./trial.js";

const CORRECTIONS = 4;
export const KEY = { 4: "ipv4", 6: "ipv6" } as const;

/** Gives shares their points, where each switch holds `base` apart from them. */
export type Assigner = (shares: readonly Assignment[], base: readonly Usage[]) => Work;

export function copyOf(cut: readonly Assignment[]): Assignment[] {
  return cut.map((share) => ({ ...share, points: [...share.points] }));
}

/** Turns shares into a layout whose real tables fit. */
export class Placer {
  constructor(
    readonly trial: Trial,
    /** What the switches would hold without virtual aggregation. */
    readonly plain: Fit,
    readonly constraints: Constraints,
    readonly detours: Detours,
    private readonly exitsInUse: number,
  ) {}

  /** The entries of a family that the smallest switch has room for. */
  leastRoom(family: Family): number {
    return Math.min(...this.constraints.capacities.map((own) => room(own, { ipv4: 0, ipv6: 0, other: 0 }, family)));
  }

  worstDetour(virtual: Layout["virtual"]): number {
    return virtual.reduce((worst, { points }) => Math.max(worst, this.detours.worstWith(points)), 0);
  }

  /** About what each switch holds apart from its shares. Half of those entries tend to merge with their neighbours. */
  estimate(cut: readonly Assignment[], busiest: readonly Candidate[]): Record<keyof Usage, number>[] {
    const [ipv4, ipv6] = FAMILIES.map((family) => {
      const shares = cut.filter((share) => share.family === family).length;
      const direct = sum(busiest.map(({ prefix, entries }) => (prefix.family === family ? entries : 0)));
      return shares === 0 ? undefined : Math.ceil((shares + direct) / 2);
    });
    const tunnels = 2 * Math.max(this.exitsInUse, this.trial.fib.tunnelled.size);
    return this.constraints.fixedSlots.map((fixed, sw) => ({
      ipv4: ipv4 ?? this.plain.usage[sw].ipv4,
      ipv6: ipv6 ?? this.plain.usage[sw].ipv6,
      other: fixed + tunnels,
    }));
  }

  /** Assigns points on an estimate of the room, measures the real tables, and corrects the estimate until they fit. */
  *place(cut: readonly Assignment[], busiest: readonly Candidate[], assign: Assigner): Work<Fit> {
    const { trial, plain } = this;
    const { capacities, maxDetour = Infinity } = this.constraints;
    const base = this.estimate(cut, busiest);
    for (let correction = 0; ; correction++) {
      const shares = copyOf(cut);
      yield* assign(shares, base);
      const virtual = shares.map(({ node, points }) => ({ prefix: trial.fib.trie.prefixOf(node), points }));
      const layout = { ...plain.layout, virtual, busiest: busiest.map(({ prefix }) => prefix) };
      const worstDetour = this.worstDetour(virtual);
      if (worstDetour === Infinity) return { layout, fits: false, usage: plain.usage, worstDetour };
      const usage = yield* trial.usageUnder(layout);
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
