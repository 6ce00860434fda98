import type { Prefix } from "../../ip/prefix.js";
import type { PartialTopology } from "../../topology/partial.js";

export interface DiscoverySettings {
  readonly stated: PartialTopology;
  /** Where hosts may be. Anywhere, if it is not set. */
  readonly subnets?: readonly Prefix[];
  readonly maxSwitches: number;
  readonly maxHosts: number;
  readonly maxHostsPerPort: number;
  /** The seconds after which a switch that has gone is forgotten. */
  readonly forget: number;
}

/** The settings as they are now, which a reload may change. */
export interface Tuning {
  readonly settings: DiscoverySettings;
  /** `probe` is the length of a round, in seconds. */
  readonly timers: { readonly probe: number; readonly dead: number };
}
