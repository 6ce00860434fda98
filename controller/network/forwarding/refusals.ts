import type { Change } from "../../../switch-driver/difference.js";
import type { Refusal } from "../../../switch-driver/installer.js";
import { describeError, isError } from "../../../switch-driver/openflow/errors.js";
import { isFlat } from "../../engine/abilities.js";
import type { Edit, Place, RefusalCause } from "../../engine/events.js";
import { IPV4_ROOT, TUNNEL_ROOT } from "../../fib/trie.js";
import { formatPrefix } from "../../ip/text.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import { isDelete, type Setback } from "./setbacks.js";

const PROBE = "nsfib probe --measure shows what it takes";
const OUTCOMES: Record<Setback, string> = {
  hosts: `further hosts are reached through the controller. ${PROBE}`,
  answers: "the controller alone answers further askers. Set answerArp: false for it",
  detours: "further detours go round it. Set mpls: false for it, or protection: false",
  deletes: "that stays, and is tried again later. Remove it by hand if it takes room",
  ipv6: `it forwards no IPv6 until that is tried again. ${PROBE}`,
  needed: `it cannot do without that, which is tried again ever more seldom while traffic is led round it. ${PROBE}`,
};

export function placeOf(change: Change | undefined, pipeline: Pipeline, sw: SwitchId): Place | undefined {
  return change?.type === "flowMod" ? pipeline.placeOf(sw, change.flow) : undefined;
}

/** What a refusal means for the tables. */
export function causeOf({ error, change, before }: Refusal, pipeline: Pipeline, sw: SwitchId): RefusalCause {
  const place = placeOf(change, pipeline, sw);
  const route = place?.root === TUNNEL_ROOT ? undefined : place;
  const { tables } = pipeline.abilities[sw];
  if (isError(error, "bundleTimeout")) return { kind: "other" };
  if (!isError(error, "tableFull") || !(route || (isFlat(tables) && change?.type === "flowMod")))
    return route ? { kind: "entry", place: route } : { kind: "other" };
  const accepted = before.flatMap((earlier): Edit[] => {
    const other = placeOf(earlier, pipeline, sw);
    return other ? [{ ...other, action: earlier.command === "add" ? { kind: "drop" } : undefined }] : [];
  });
  const own = route?.root === IPV4_ROOT ? "ipv4" : "ipv6";
  return { kind: "full", limit: tables.ipv4 === tables.ipv6 ? "total" : own, accepted };
}

function describeChange(change: Change, place: Place | undefined): string {
  const verb = isDelete(change) ? "to delete " : "";
  if (change.type === "groupMod") return `${verb}group ${change.group.id}`;
  if (place) return `${verb}${place.root === TUNNEL_ROOT ? "a tunnel" : `the entry for ${formatPrefix(place.prefix)}`}`;
  return `${verb}a flow of priority ${change.flow.priority} in table ${change.flow.table}`;
}

/** The message that was refused, and the switch's reason. */
export function describeRefusal({ error, change }: Refusal, place: Place | undefined): string {
  if (isError(error, "bundleTimeout")) return "let a bundle expire";
  return `refused ${change ? describeChange(change, place) : "a bundle"} (${describeError(error)})`;
}

/** What follows from a refusal that nothing explains, and what the operator can do. */
export function outcomeOf({ error, change }: Refusal, place: Place | undefined, setback: Setback | undefined): string {
  if (setback) return OUTCOMES[setback];
  if (isError(error, "bundleTimeout")) return "it is sent again";
  if (!change) return "barriers are used instead. Set bundles: false for it";
  if (place?.root === TUNNEL_ROOT) return "that is tried again ever more seldom. Set mpls: false for it";
  return `the block around that is shed, and tried again later. ${PROBE}`;
}
