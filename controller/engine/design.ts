import type { Capacity } from "../fib/capacity.js";
import type { Routing } from "../fib/classes.js";
import type { Scheme } from "../fib/schemes/scheme.js";
import type { Graph } from "../topology/graph.js";
import type { SwitchId } from "../topology/topology.js";
import type { Abilities } from "./abilities.js";
import type { PolicySettings } from "./repair/policy.js";
import type { SelectionSettings } from "./routes/selection.js";

export interface SwitchProfile {
  readonly capacity: Capacity;
  /** Flow-mods a second. */
  readonly rate: number;
  /** Seconds that its driver waits after each barrier. */
  readonly settle: number;
  readonly bundles: boolean;
  readonly selectGroups: boolean;
  /** What the operator has said of it. The rest is for the driver to find out. */
  readonly abilities: Partial<Abilities>;
}

/** The operator's settings, worked out for one topology. */
export interface Design extends PolicySettings, SelectionSettings {
  readonly scheme: Scheme;
  /** The share of a capacity to keep free for updates. */
  readonly headroom: number;
  /** Absent if virtual aggregation is not allowed. */
  readonly maxDetour: number | undefined;
  /** Whether fitting may have holes dropped at the edge. */
  readonly mayDropAtEdge: boolean;
  /** Whether diverting comes before virtual aggregation. */
  readonly divertFirst: boolean;
  /** Whether links have detours, and whether upstreams have backups. */
  readonly protection: boolean;
  readonly protectsExits: boolean;
  /** The switches for which the settings rule MPLS out. */
  readonly withoutMpls: readonly SwitchId[];
  readonly switches: readonly SwitchProfile[];
  /** Seconds for which route changes are gathered after a batch has gone out. */
  readonly window: number;
  /** How many of the busiest routes to keep on every switch. */
  readonly popularFromCounters: number;
  /** It holds on any graph. */
  readonly routing: Omit<Routing, "graph">;
}

export function routingOn({ routing }: Design, graph: Graph): Routing {
  return { ...routing, graph };
}

/** All in seconds. */
export interface EngineTimers {
  /** How long a switch may confirm nothing before it is overdue. */
  readonly rollout: number;
  /** How long a change that does not fit may wait for room, before a block is shed. */
  readonly shed: number;
  /** The time in which every switch is read back once. */
  readonly audit: number;
  /** How long an adjacency that no path names keeps its flows. */
  readonly adjacency?: number;
}

export const DEFAULT_TIMERS: Required<EngineTimers> = { rollout: 30, shed: 5, audit: 600, adjacency: 600 };
