import type { Refusal } from "../../../switch-driver/installer.js";
import { describeError, isError } from "../../../switch-driver/openflow/constants.js";
import { type Capacity, slotsUsed } from "../../fib/capacity.js";
import { NO_ENTRY } from "../../fib/hops.js";
import { IPV4_ROOT, IPV6_ROOT, TUNNEL_ROOT } from "../../fib/trie.js";
import type { Editor } from "../../fib/updates/editor.js";
import { formatPrefix } from "../../ip/text.js";
import type { SwitchId } from "../../topology/topology.js";
import { isHostFlow } from "../pipeline/fixtures.js";
import type { Pipeline, Place } from "../pipeline/pipeline.js";

export interface Lesson {
  readonly message: string;
  /** The limit that the switch has shown. */
  readonly limit?: Partial<Capacity>;
  /** An entry that it will not take for some other reason. */
  readonly refusedNode?: number;
  /** It will take no more host flows than it has. */
  readonly isOutOfHosts?: boolean;
}

/** What a refusal teaches about a switch whose table has just been read back. */
export function learnFrom(
  { error, change, before }: Refusal,
  editor: Editor,
  pipeline: Pipeline,
  sw: SwitchId,
): Lesson {
  const cause = describeError(error);
  if (isError(error, "bundleTimeout")) return { message: "let a bundle expire, which is sent again" };
  if (!change) return { message: `refused a bundle (${cause}); barriers are used instead` };
  if (change.type === "groupMod")
    return { message: `refused a group (${cause}); it may need protection: false or the flat pipeline` };
  const { trie, tables } = editor.fib;
  const { flat } = pipeline.options;
  const nodeOf = ({ prefix, root }: Place): number => trie.insert(prefix, root);
  const place = pipeline.placeOf(sw, change.flow);
  const isRoute = place && place.root !== TUNNEL_ROOT;
  if (!isError(error, "tableFull") || !(isRoute || flat)) {
    if (isHostFlow(change.flow))
      return {
        message: `refused a host's flow (${cause}); further hosts are reached through the controller`,
        isOutOfHosts: true,
      };
    if (!isRoute) return { message: `refused a flow in table ${change.flow.table} (${cause})` };
    return { message: `refused the entry for ${formatPrefix(place.prefix)} (${cause})`, refusedNode: nodeOf(place) };
  }

  // A bundle is undone whole, so count in what the switch had accepted before it ran out of room.
  const accepted = new Map<number, boolean>();
  for (const earlier of before) {
    const other = earlier.type === "flowMod" && pipeline.placeOf(sw, earlier.flow);
    if (other) accepted.set(nodeOf(other), earlier.command === "add");
  }
  const usage = { ...editor.usage(sw) };
  for (const [node, isPresent] of accepted) {
    const growth = Number(isPresent) - Number(tables.hopAt(node, sw) !== NO_ENTRY);
    if (trie.root[node] === IPV4_ROOT) usage.ipv4 += growth;
    if (trie.root[node] === IPV6_ROOT) usage.ipv6 += growth;
  }
  const key = flat ? "total" : place?.root === IPV4_ROOT ? "ipv4" : "ipv6";
  const size = key === "total" ? slotsUsed(editor.capacities[sw], usage) : usage[key];
  return {
    message: `answered TABLE_FULL at ${size} ${key === "total" ? "slots" : `${key} entries`}, which is now taken as its limit`,
    limit: { [key]: size },
  };
}
