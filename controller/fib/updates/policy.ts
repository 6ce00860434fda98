import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import type { NodeId } from "../trie.js";

export const POLICY_NAMES = ["lazy", "exact", "locality"] as const;

/** With this many changes waiting, a repair may take up its neighbours too. */
export const BULK = 64;

export interface PolicySettings {
  readonly policy: (typeof POLICY_NAMES)[number];
  /** How far a table may grow past its optimum, as a share, before it is aggregated again. */
  readonly slack: number;
  /** Seconds for which a region must have been left alone before it is tidied. */
  readonly quiet: number;
  /** For `locality`: the IPv4 prefix length at which STICKs start, and the seconds after which one is aggregated. */
  readonly alpha: number;
  readonly beta: number;
}

/** How tables follow changes. Times are in seconds, on any clock. */
export interface Policy {
  /** Learns that a node's class has changed. */
  noteChange(node: NodeId, now: number): void;
  /** Learns that a switch's table was made afresh, or, if it is not `aggregated`, may be far from small. */
  noteTable(sw: SwitchId, aggregated: boolean): void;
  /**
   * Makes one switch follow a node's class; returns false if that does not fit. With many changes waiting, `inBulk`
   * lets it take up their neighbours in the same edit.
   */
  repair(node: NodeId, sw: SwitchId, inBulk: boolean): boolean;
  /** Makes every switch follow a single change at once, as when replaying. Returns those where that does not fit. */
  follow(node: NodeId, previousClass: number): readonly number[];
  /** Takes one step of re-aggregation on a switch, if one is due. */
  tidy(sw: SwitchId, now: number): Work<boolean>;
  /** The nodes that it means to come back to. */
  remembered(): Iterable<number>;
}

/** `follow` for a policy that has no faster way. */
export function repairEach(policy: Policy, node: NodeId, switches: number): number[] {
  const full: number[] = [];
  for (let sw = 0; sw < switches; sw++) if (!policy.repair(node, sw, false)) full.push(sw);
  return full;
}
