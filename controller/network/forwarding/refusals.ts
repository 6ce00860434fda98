import type { Change } from "../../../switch-driver/difference.js";
import type { Refusal } from "../../../switch-driver/installer.js";
import { ETH_TYPE } from "../../../switch-driver/openflow/constants.js";
import { describeError, isError } from "../../../switch-driver/openflow/errors.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import { type Abilities, FEATURES, isFlat } from "../../engine/abilities.js";
import type { Edit, Place, RefusalCause } from "../../engine/events.js";
import { IPV4_ROOT, TUNNEL_ROOT } from "../../fib/trie.js";
import { formatPrefix } from "../../ip/text.js";
import type { SwitchId } from "../../topology/topology.js";
import { type Purpose, purposeOf } from "../pipeline/fixtures.js";
import { PRIORITY, UPSTREAM_MAC } from "../pipeline/numbering.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import { isDelete, type Setback } from "./setbacks.js";

const PROBE = "nsfib probe --measure shows what it takes";
const OUTCOMES: Record<Setback, string> = {
  hosts: `further hosts are reached through the controller for a while. ${PROBE}`,
  answers: "the controller alone answers further askers for a while. Set answerArp: false for it",
  detours: "some detours do without it for a while. Set mpls: false for it, or protection: false",
  backups: "some exits do without their backups for a while. Set protection: false",
  broadcasts: "a subnet's broadcast address may be forwarded for a while",
  isolation: `what comes from a transit or a peer may leave by its own for a while. ${PROBE}`,
  deletes: "that stays, and is tried again later. Remove it by hand if it takes room",
  sharing: "it uses one of its parallel links at a time for a while. Set selectGroups: false for it",
  sessions: `it carries no BGP or BFD of that family until that is tried again. ${PROBE}`,
  guard:
    "a neighbour that sends from port 179 can reach any TCP port of the speaker. Filter that there, and set guard: false",
  ipv6: `it forwards no IPv6 until that is tried again. ${PROBE}`,
};

const OPTIONAL: Record<Purpose, string> = {
  answers: "an ARP or ND answer",
  detours: "a detour's flow",
  backups: "a flow to an exit's backup",
  broadcasts: "the flow that drops a subnet's broadcasts",
  hosts: "a host's flow",
};
const NEEDED: Record<number, string> = {
  [PRIORITY.miss]: "the table-miss flow",
  [PRIORITY.admit]: "a flow that passes packets to the next table",
  [PRIORITY.mark]: "a flow that marks an upstream's packets",
  [PRIORITY.peer]: "a flow to an exit's neighbour",
  [PRIORITY.peerBack]: "a flow that turns packets back",
  [PRIORITY.vlan]: "a flow that takes a VLAN's tag off",
  [PRIORITY.otherTag]: "the flow that drops tagged frames",
  [PRIORITY.session]: "a flow for a speaker's session",
  [PRIORITY.conduit]: "a flow for a speaker's session",
  [PRIORITY.guard]: "the flow that guards a speaker's ports",
  [PRIORITY.punt]: "a flow to the controller",
  [PRIORITY.tagged]: "the flow that drops tagged frames",
  [PRIORITY.link]: "a flow to another switch",
  [PRIORITY.linkBack]: "a flow that turns packets back",
};
const PROTOCOLS = {
  IPv4: ETH_TYPE.ipv4,
  IPv6: ETH_TYPE.ipv6,
  MPLS: ETH_TYPE.mpls,
  ARP: ETH_TYPE.arp,
  LLDP: ETH_TYPE.lldp,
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

function describeFlow(flow: Flow): string {
  if (flow.match.ethSrc === UPSTREAM_MAC) return "a flow that keeps upstreams apart";
  const purpose = purposeOf(flow);
  const protocol = Object.entries(PROTOCOLS).find(([, type]) => type === flow.match.ethType)?.[0];
  return `${purpose ? OPTIONAL[purpose] : (NEEDED[flow.priority] ?? "a flow")}${protocol && purpose !== "answers" ? `, for ${protocol},` : ""}`;
}

function describeChange(change: Change, place: Place | undefined): string {
  const verb = isDelete(change) ? "to delete " : "";
  if (change.type === "groupMod") return `${verb}group ${change.group.id}`;
  if (place) return `${verb}${place.root === TUNNEL_ROOT ? "a tunnel" : `the entry for ${formatPrefix(place.prefix)}`}`;
  return `${verb}${describeFlow(change.flow)} in table ${change.flow.table}`;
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
  if (!place)
    return `it cannot do without that, which is tried again ever more seldom while traffic is led round it. ${PROBE}`;
  if (place.root === TUNNEL_ROOT) return "that is tried again ever more seldom. Set mpls: false for it";
  return `the block around that is shed, and tried again later. ${PROBE}`;
}

/** What is taken on trust is not tried, and so is the first suspect. */
export function suspectsIn(stated: Partial<Abilities>): string {
  const keys = [
    ...FEATURES.filter((key) => stated[key]),
    ...(stated.tables && !isFlat(stated.tables) ? ["tableIds"] : []),
  ];
  return keys.length > 0 ? `. The settings insist on ${keys.join(", ")}: try without` : "";
}
