import type { Change } from "../../../switch-driver/difference.js";
import type { Refusal } from "../../../switch-driver/installer.js";
import { describeError, isError } from "../../../switch-driver/openflow/constants.js";
import type { Edit, Place, RefusalCause } from "../../engine/events.js";
import { IPV4_ROOT, TUNNEL_ROOT } from "../../fib/trie.js";
import { formatPrefix } from "../../ip/text.js";
import type { SwitchId } from "../../topology/topology.js";
import { isHostFlow } from "../pipeline/fixtures.js";
import type { Pipeline } from "../pipeline/pipeline.js";

function placeOf(change: Change | undefined, pipeline: Pipeline, sw: SwitchId): Place | undefined {
  return change?.type === "flowMod" ? pipeline.placeOf(sw, change.flow) : undefined;
}

/** What a refusal means for the tables. */
export function causeOf({ error, change, before }: Refusal, pipeline: Pipeline, sw: SwitchId): RefusalCause {
  const place = placeOf(change, pipeline, sw);
  const route = place?.root === TUNNEL_ROOT ? undefined : place;
  const { flat } = pipeline.options;
  if (isError(error, "bundleTimeout")) return { kind: "other" };
  if (!isError(error, "tableFull") || !(route || (flat && change?.type === "flowMod")))
    return route ? { kind: "entry", place: route } : { kind: "other" };
  const accepted = before.flatMap((earlier): Edit[] => {
    const other = placeOf(earlier, pipeline, sw);
    return other ? [{ ...other, action: earlier.command === "add" ? { kind: "drop" } : undefined }] : [];
  });
  return { kind: "full", limit: flat ? "total" : route?.root === IPV4_ROOT ? "ipv4" : "ipv6", accepted };
}

export function isOfHostFlow({ change }: Refusal): boolean {
  return change?.type === "flowMod" && isHostFlow(change.flow);
}

/** What to say of a refusal other than that of a full table. */
export function describeRefusal(refusal: Refusal, cause: RefusalCause): string {
  const { error, change } = refusal;
  const why = describeError(error);
  if (isError(error, "bundleTimeout")) return "let a bundle expire, which is sent again";
  if (!change) return `refused a bundle (${why}); barriers are used instead`;
  if (change.type === "groupMod") return `refused a group (${why}); it may need protection: false or the flat pipeline`;
  if (cause.kind === "entry") return `refused the entry for ${formatPrefix(cause.place.prefix)} (${why})`;
  if (isOfHostFlow(refusal)) return `refused a host's flow (${why}); further hosts are reached through the controller`;
  return `refused a flow in table ${change.flow.table} (${why})`;
}
