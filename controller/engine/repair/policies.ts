import type { Rollout } from "../rollout/rollout.js";
import type { SwitchTable } from "../table/switch-table.js";
import { CellPolicy } from "./cells.js";
import { ExactPolicy } from "./exact.js";
import { LazyPolicy } from "./lazy.js";
import { LocalityPolicy } from "./locality.js";
import type { Policy, PolicySettings } from "./policy.js";
import { ThresholdPolicy } from "./threshold.js";

const POLICIES = {
  lazy: LazyPolicy,
  exact: ExactPolicy,
  locality: LocalityPolicy,
  threshold: ThresholdPolicy,
  cells: CellPolicy,
};

/** A published scheme brings its own update handling. For the others the operator chooses. */
export function createPolicy(rollout: Rollout, tables: readonly SwitchTable[], settings: PolicySettings): Policy {
  const { scheme, policy } = settings;
  return new POLICIES[scheme.updates === "any" ? policy : scheme.updates](rollout, tables, settings);
}
