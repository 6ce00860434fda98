import { parsePrefix } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { CONDITIONAL, forwardBy, NOT_CHOSEN } from "../chosen.js";
import { type Format, vrfNamed } from "../reading.js";
import { BLACKHOLE } from "../route.js";
import { wordsOf } from "../text/values.js";
import { type Item, isObject, type JsonObject, objectsOf, scalar } from "./items.js";

const ROUTE_KEYS = new Set(
  wordsOf(`prefix prefixLen protocol instance vrfId vrfName selected destSelected distance metric installed failed queued
    table tag uptime nexthops backupNexthops internalStatus internalFlags internalNextHopNum internalNextHopActiveNum
    nexthopGroupId installedNexthopGroupId receivedNexthopGroupId offloaded trapped asPath communities largeCommunities
    selectionReason`),
);
const HOP_KEYS = new Set(
  wordsOf(`flags fib ip afi interfaceIndex interfaceName active weight directlyConnected unreachable blackhole reject
    admin-prohibited adminProhibited recursive resolver duplicate onLink linkDown vrf source rmapSource backupIndex`),
);
const MAIN_TABLE = "254";

function nextHopOf({ unreachable, blackhole, reject, ip, interfaceName }: JsonObject): string {
  const nextHop = unreachable || blackhole || reject ? BLACKHOLE : scalar(ip ?? interfaceName);
  if (!nextHop) throw new InputError("a next hop has neither an address nor an interface");
  return nextHop;
}

/** FRR's `show ip route json` and `show ipv6 route json`. */
export const frrRoute: Format<Item> = {
  name: "show ip route json of FRR",
  recognises: ({ value }) =>
    Array.isArray(value) && isObject(value[0]) && ("protocol" in value[0] || "selected" in value[0]),
  open: (reading) => ({
    read({ keys, value }) {
      const [network, from] = wordsOf(keys.at(-1) ?? "");
      if (from) return reading.note(CONDITIONAL);
      for (const route of objectsOf(value, ROUTE_KEYS, reading)) {
        if (!route.selected || route.failed) {
          reading.note(NOT_CHOSEN);
          continue;
        }
        const table = scalar(route.table) ?? MAIN_TABLE;
        const vrf = vrfNamed(scalar(route.vrfName) ?? keys.at(-2) ?? (route.vrfId ? String(scalar(route.vrfId)) : ""));
        reading.table = vrf ?? (table === MAIN_TABLE ? undefined : `table ${quoted(table)}`);
        const hops = objectsOf(route.nexthops, HOP_KEYS, reading).filter(({ recursive }) => !recursive);
        const installed = hops.filter(({ fib }) => fib);
        const used = installed.length > 0 ? installed : hops.filter(({ active }) => active);
        forwardBy(reading, parsePrefix(network ?? ""), used.map(nextHopOf));
      }
    },
  }),
};
