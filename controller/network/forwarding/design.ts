import type { Capacity } from "../../fib/capacity.js";
import type { Routing } from "../../fib/classes.js";
import type { KeeperSettings } from "../../fib/updates/keeper.js";
import type { Graph } from "../../topology/graph.js";
import type { PipelineOptions } from "../pipeline/pipeline.js";

export interface SwitchProfile {
  readonly capacity: Capacity;
  /** Flow-mods a second. */
  readonly rate: number;
  readonly settleMs: number;
  readonly bundles: boolean;
}

/** The operator's settings, worked out for one topology. */
export interface Design {
  readonly keeper: KeeperSettings;
  readonly pipeline: PipelineOptions;
  readonly switches: readonly SwitchProfile[];
  /** Seconds for which route changes are gathered after a batch has gone out. */
  readonly window: number;
  /** How many of the busiest routes to keep on every switch. */
  readonly popularFromCounters: number;
  routing(graph: Graph): Routing;
}
