import { type Abilities, FEATURES, isFlat } from "../../engine/abilities.js";
import type { Findings } from "./chooser.js";

/** Something that a switch does without, why, and at what cost. */
export interface Lack {
  /** The key of the setting that overrides it, `isolation` or `optionalFlows`. */
  readonly feature: string;
  readonly cause: string;
  readonly cost: string;
}

const COSTS: Record<keyof Abilities, string> = {
  tables: "when a neighbour's MAC or a parallel link changes, each of its entries is sent again",
  groups: "a failed link's traffic waits for the controller",
  mpls: "its links have no protection, it is no aggregation point, and tunnels and detours go round it",
  decrementTtl: "traceroute does not show it",
  matchVlan: "a tagged frame is routed with its tag on",
  answerArp: "its hosts and neighbours lose their gateway while no controller is up",
};

export function lacksOf({ abilities, causes }: Findings, stated: Partial<Abilities> = {}): Lack[] {
  const flat = isFlat(abilities.tables);
  const causeOf = (key: keyof Abilities): string => {
    if (key === "tables" ? stated.tables : stated[key] === false) return "the settings say so";
    if (flat && (key === "groups" || key === "mpls")) return "it has the flat pipeline";
    if (key === "mpls" && stated.tables && !stated.tables.tunnels) return "the settings give it no table for tunnels";
    return causes[key] ?? "so it was found when it was first programmed";
  };
  return [...(flat ? ["tables" as const] : []), ...FEATURES.filter((feature) => !abilities[feature])].map((key) => ({
    feature: key === "tables" ? "pipeline" : key,
    cause: causeOf(key),
    cost: COSTS[key],
  }));
}
