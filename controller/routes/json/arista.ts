import { parsePrefix } from "../../ip/text.js";
import { InputError } from "../../support/errors.js";
import { type BgpPath, chooseAmong, forwardBy } from "../chosen.js";
import { type Format, vrfNamed } from "../reading.js";
import { BLACKHOLE } from "../route.js";
import { withoutZone } from "../text/screen.js";
import { bgpAttributes, discards, wordsOf } from "../text/values.js";
import { type Item, isObject, type JsonObject, objectOf, objectsOf, scalar } from "./items.js";

const ROUTE_KEYS = new Set(
  wordsOf(
    "routeAction routeType vias kernelProgrammed hardwareProgrammed directlyConnected preference metric routeLeaked",
  ),
);
const VIA_KEYS = new Set(wordsOf("nexthopAddr interface interfaceDescription vtepAddr vni routerMac localInterface"));
const ENTRY_KEYS = new Set(wordsOf("bgpRoutePaths address maskLength totalPaths bgpAdvertisedPeerGroups"));
const PATH_KEYS = new Set(
  wordsOf(`nextHop routeType asPathEntry med localPreference weight reasonNotBestpath peerEntry routeDetail timestamp tag
    igpMetric aigp`),
);

function tableOf(keys: readonly string[]): string | undefined {
  return keys.includes("vrfs") ? vrfNamed(keys[keys.indexOf("vrfs") + 1]) : undefined;
}

function nextHopOf(via: JsonObject): string {
  const [address, device] = [scalar(via.nexthopAddr ?? via.vtepAddr), scalar(via.interface)];
  if (device && discards(device)) return BLACKHOLE;
  const nextHop = address && !/^(0\.0\.0\.0|::)$/.test(address) ? address : device;
  if (!nextHop) throw new InputError("a via has neither an address nor an interface");
  return nextHop;
}

function pathOf({ nextHop, routeType, asPathEntry, med, localPreference, weight }: JsonObject): BgpPath {
  const type = isObject(routeType) ? routeType : {};
  // The origin's code ends the AS path.
  const asPath = wordsOf(scalar(isObject(asPathEntry) ? asPathEntry.asPath : "") ?? "");
  const origin = /^[ie?]$/.test(asPath.at(-1) ?? "") ? asPath.pop() : scalar(type.origin);
  const numbers = { localPref: scalar(localPreference), med: scalar(med) };
  return {
    attributes: bgpAttributes({
      nextHop: withoutZone(scalar(nextHop) ?? ""),
      asPath: asPath.join(" "),
      origin,
      ...numbers,
    }),
    weight: Number(scalar(weight)) || 0,
    isValid: Boolean(type.valid ?? type.active),
    isBest: Boolean(type.active),
    isMultipath: Boolean(type.ecmpContributor),
  };
}

/** Arista's `show ip route | json` and `show ipv6 route | json`. */
export const aristaRoute: Format<Item> = {
  name: "show ip route | json of Arista",
  recognises: ({ keys, value }) =>
    keys.at(-2) === "routes" && isObject(value) && ("vias" in value || "routeAction" in value),
  open: (reading) => ({
    read({ keys, value }) {
      const { routeAction, routeType, vias } = objectOf(value, ROUTE_KEYS, reading);
      const isDrop = routeAction === "drop" || routeType === "dropRoute";
      reading.table = tableOf(keys);
      forwardBy(
        reading,
        parsePrefix(keys.at(-1) ?? ""),
        isDrop ? [BLACKHOLE] : objectsOf(vias, VIA_KEYS, reading).map(nextHopOf),
      );
    },
  }),
};

/** Arista's `show ip bgp | json` and `show ipv6 bgp | json`. */
export const aristaBgp: Format<Item> = {
  name: "show ip bgp | json of Arista",
  recognises: ({ value }) => isObject(value) && "bgpRoutePaths" in value,
  open: (reading) => ({
    read({ keys, value }) {
      const paths = objectsOf(objectOf(value, ENTRY_KEYS, reading).bgpRoutePaths, PATH_KEYS, reading);
      reading.table = tableOf(keys);
      chooseAmong(reading, parsePrefix(keys.at(-1) ?? ""), paths.map(pathOf));
    },
  }),
};
