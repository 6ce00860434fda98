export const COST_METRICS = ["distance", "speed", "hops"] as const;

export interface TopologyOptions {
  /** What link costs come from on a map that states none. The default is distance. */
  readonly costs?: (typeof COST_METRICS)[number];
  readonly warn?: (message: string) => void;
}
