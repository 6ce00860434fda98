import { memo } from "../../support/arrays.js";
import type { SwitchId } from "../../topology/topology.js";

/**
 * How an exit serves an address, from the best way to the worst: it is the route's own, it ties with that, it has another
 * path of the same prefix, or it is a transit that announces a covering prefix.
 */
export const STEPS = ["best", "tie", "path", "transit"] as const;
export type Step = (typeof STEPS)[number];

/** What some routed addresses make do with, because a table is full. Equal ones are the same object. */
export interface Fallback {
  readonly id: number;
  readonly step: Step;
  /** Absent at the first step, where the route's own exits serve. */
  readonly exit: number | undefined;
  /** The switches that may drop them. */
  readonly droppedBy: readonly SwitchId[];
  /** All of that as numbers, for the journal. */
  readonly numbers: readonly number[];
}

/** Nothing is given up. */
export const NO_FALLBACK: Fallback = { id: 1, step: "best", exit: undefined, droppedBy: [], numbers: [0, -1] };

export function isDiverted({ step }: Pick<Fallback, "step">): boolean {
  return step === "path" || step === "transit";
}

/** Numbers the fallbacks, from 1. */
export class Fallbacks {
  readonly byId: (Fallback | undefined)[] = [undefined, NO_FALLBACK];
  private readonly byKey = new Map([[NO_FALLBACK.numbers.join(), NO_FALLBACK]]);

  of(step: Step, exit: number | undefined, droppedBy: readonly SwitchId[]): Fallback {
    const numbers = [STEPS.indexOf(step), exit ?? -1, ...droppedBy];
    return memo(this.byKey, numbers.join(), () => {
      const fallback = { id: this.byId.length, step, exit, droppedBy, numbers };
      this.byId.push(fallback);
      return fallback;
    });
  }

  fromNumbers([step, exit, ...droppedBy]: readonly number[]): Fallback {
    return this.of(STEPS[step], exit < 0 ? undefined : exit, droppedBy);
  }
}
