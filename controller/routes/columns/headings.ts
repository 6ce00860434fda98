import { headingKey } from "../../support/fields.js";
import { wordsOf } from "../text/values.js";

/** The headings and keys of each field, in ranks: where a file has several, the first rank serves. */
const HEADINGS = {
  time: ["time seconds timestamp"],
  kind: ["kind action event op"],
  // These may tell an announcement from a withdrawal, but as often give the protocol.
  type: [
    `type elemtype msgtype messagetype updatetype eventtype routetype nexthoptype operation change status state
     adminstate adminstatus operstate operstatus`,
  ],
  withdrawn: ["withdrawn withdraw withdrawal iswithdrawn iswithdraw iswithdrawal deleted"],
  prefix: [
    `prefix network destination dest dst cidr route subnet destinationprefix destinationnetwork networkdestination
     destinationcidrblock addressprefix ipprefix ipv4prefix ipv6prefix cidrblock networkaddress dstaddress nlri pfx`,
    "net address ip ipaddress range iprange start startip ipstart startaddress first firstip firstaddress",
  ],
  last: ["end endip ipend endaddress last lastip lastaddress broadcast"],
  mask: [
    `mask netmask subnetmask genmask networkmask destinationmask length prefixlength prefixlen len masklen masklength
     maskbits plen pfxlen`,
    "wildcard wildcardmask wildcardbits inversemask invmask hostmask",
  ],
  exit: [
    `exit nexthop nexthops gateway gw nh nexthopip nexthopaddr nexthopaddress nexthopipaddress gatewayip
     gatewayaddress`,
    "via egress",
    "switch",
  ],
  interface: ["interface iface dev device ifname interfacename interfacealias nexthopif outinterface exitinterface"],
  discard: ["blackhole discard reject unreachable"],
  protocol: ["protocol proto routeprotocol routesource"],
  enabled: ["enabled enable isenabled active isactive inuse installed selected best isbest"],
  disabled: ["disabled disable isdisabled inactive isinactive shutdown"],
  flags: ["flags"],
  table: ["vrf vrfname table routingtable routinginstance"],
  peer: ["peer peerip peeraddress neighbor neighbour"],
  asPath: ["aspath"],
  origin: ["origin"],
  localPref: ["localpref localpreference locprf"],
  med: ["med"],
};

/** A table may list a prefix only once, so not even a metric can change where it goes. */
const HARMLESS = new Set(
  wordsOf(`note notes comment comments description remark remarks id index age uptime ifindex interfaceindex distance
    admindistance preference weight tag family afi ref use mtu peerasn peeras peerbgpid originasns community communities atomic
    aggrasn aggrip onlytocustomer unknown deprecated collector project recordtype`),
);

export type Meaning = keyof typeof HEADINGS;

const MEANINGS = new Map(
  Object.entries(HEADINGS).flatMap(([meaning, ranks]) =>
    ranks.flatMap((keys, rank) => wordsOf(keys).map((key) => [key, { meaning: meaning as Meaning, rank }] as const)),
  ),
);

export function meaningOf(heading: string): { meaning: Meaning; rank: number } | undefined {
  const key = headingKey(heading);
  const isNextHop =
    /nexthop|gateway|nextrouter/.test(key) && !/if|int|type|vrf|as$|asn|count|metric|id$|mac|mask/.test(key);
  return MEANINGS.get(key) ?? (isNextHop && key.length < 24 ? { meaning: "exit", rank: 1 } : undefined);
}

export function isHarmless(heading: string): boolean {
  const key = headingKey(heading);
  return HARMLESS.has(key) || /metric\d?$/.test(key);
}
