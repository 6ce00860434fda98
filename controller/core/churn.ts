import type { Forwarding } from "../network/forwarding/forwarding.js";
import { sum } from "../support/arrays.js";

/** The flow-mods made since the first tables, and what plain tables would have needed for the same changes. */
export interface Churn {
  readonly flowMods: number;
  readonly unaggregatedFlowMods: number;
}

const NONE: Churn = { flowMods: 0, unaggregatedFlowMods: 0 };
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

function churnOf({ engine }: Forwarding): Churn {
  return {
    flowMods: sum(engine.scheduler.flowMods),
    unaggregatedFlowMods: sum(engine.routes.baseline.flowMods),
  };
}

/** Counts churn from one engine to the next. */
export class ChurnCounter {
  private earlier = NONE;
  private present: { readonly forwarding: Forwarding; readonly uncounted: Churn } | undefined;

  get total(): Churn {
    const { earlier, present } = this;
    if (!present) return earlier;
    const own = churnOf(present.forwarding);
    const total = (key: keyof Churn): number => earlier[key] + own[key] - present.uncounted[key];
    return { flowMods: total("flowMods"), unaggregatedFlowMods: total("unaggregatedFlowMods") };
  }

  /** The tables for a network that discovery has just enlarged are first tables, though the switches were not blank. */
  follow(forwarding: Forwarding, hasFirstTables: boolean): void {
    this.earlier = this.total;
    this.present = hasFirstTables ? undefined : { forwarding, uncounted: NONE };
    if (!hasFirstTables) return;
    void forwarding.loop
      .until(() => forwarding.engine.isLoaded, LONGEST_TIMEOUT_MS)
      .then((isLoaded) => {
        if (isLoaded) this.present = { forwarding, uncounted: churnOf(forwarding) };
      });
  }
}
