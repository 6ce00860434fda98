import type { Prefix } from "../ip/prefix.js";

/** A volume, in any one unit, for the addresses of a prefix that no more-specific route takes. */
export interface Demand {
  readonly prefix: Prefix;
  readonly volume: number;
}

export type Traffic = readonly Demand[];
