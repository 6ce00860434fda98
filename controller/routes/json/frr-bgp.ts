import { parsePrefix } from "../../ip/text.js";
import { quoted } from "../../support/errors.js";
import { type BgpPath, chooseAmong } from "../chosen.js";
import { type Format, type Reading, vrfNamed } from "../reading.js";
import { bgpAttributes, wordsOf } from "../text/values.js";
import { type Item, isObject, type JsonObject, objectsOf, scalar } from "./items.js";

const PATH_KEYS = new Set(
  wordsOf(`valid bestpath multipath selectionReason pathFrom prefix prefixLen network version metric med locPrf localpref
    weight peerId peer path aspath origin nexthops stale suppressed damped history removed announceNexthopSelf nhVrfName
    nhVrfId sourced local aggregated lastUpdate community extendedCommunity largeCommunity advertisedTo originatorId
    clusterList atomicAggregate aggregatorAs aggregatorId rpkiValid rpkiInvalid rpkiNotFound rpkiValidationState
    addpathRxId addpathTxId addpathTxIdAll addpathTxIdBestPerAS`),
);
const HOP_KEYS = new Set(wordsOf("ip hostname afi scope used metric accessible interface linkLocalOnly length"));

function pathOf(path: JsonObject, reading: Reading): BgpPath {
  const { bestpath, aspath } = path;
  // A global address comes before the link-local one, and serves as it does in a session.
  const hops = objectsOf(path.nexthops, HOP_KEYS, reading).map(({ ip }) => scalar(ip));
  return {
    attributes: bgpAttributes({
      nextHop: hops.find((ip) => ip !== "::") ?? hops[0],
      asPath: scalar(isObject(aspath) ? aspath.string : (path.path ?? aspath))?.replace("Local", ""),
      origin: scalar(path.origin),
      localPref: scalar(path.locPrf ?? path.localpref),
      med: scalar(path.metric ?? path.med),
    }),
    weight: Number(scalar(path.weight)) || 0,
    isValid: Boolean(path.valid ?? bestpath) && !path.removed && !path.damped && !path.history,
    isBest: Boolean(isObject(bestpath) ? bestpath.overall : bestpath),
    isMultipath: Boolean(path.multipath),
  };
}

/** With `detail`, the paths have a key of their own or, in older versions, follow an object about the prefix. */
function pathsIn(value: unknown): unknown {
  if (isObject(value)) return value.paths;
  return Array.isArray(value) && isObject(value[0]) && !("nexthops" in value[0]) ? value.slice(1) : value;
}

/** The keys above a prefix name its VRF and its address family, if the command asked for several. */
function tableOf(keys: readonly string[]): string | undefined {
  const names = keys.slice(0, -1).filter((key) => !/^(routes|default|ipv[46]Unicast)$/.test(key));
  return names.length > 1 || /^(ipv[46]|l2Vpn)/.test(names[0])
    ? `table ${quoted(names.join(" "))}`
    : vrfNamed(names[0] ?? "");
}

/** FRR's `show ip bgp json` and `show bgp json`. */
export const frrBgp: Format<Item> = {
  name: "show ip bgp json of FRR",
  recognises({ keys, value }) {
    const paths = pathsIn(value);
    return Boolean(keys.at(-1)?.includes("/")) && Array.isArray(paths) && isObject(paths[0]) && "nexthops" in paths[0];
  },
  open: (reading) => ({
    read({ keys, value }) {
      reading.table = tableOf(keys);
      const paths = objectsOf(pathsIn(value), PATH_KEYS, reading).map((path) => pathOf(path, reading));
      chooseAmong(reading, parsePrefix(keys.at(-1) ?? ""), paths);
    },
  }),
};
