/**
 * A router takes only what is addressed to its own MAC. But a host with static ARP entries addresses its packets to the
 * far host's, and one that has moved to that of its old switch. These flows let such packets in, and no others.
 */
import { ETH_TYPE } from "../../../switch-driver/openflow/constants.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import type { Match } from "../../../switch-driver/openflow/match.js";
import { isFlat } from "../../engine/abilities.js";
import { FAMILIES, type Family, makePrefix, type Prefix } from "../../ip/prefix.js";
import { type Exit, sharesSubnet } from "../../topology/topology.js";
import { BROADCAST, IP_ETH_TYPE } from "../packets/build.js";
import { apply, fixedFlow, TO_CONTROLLER, toAddress } from "./actions.js";
import { toRoutes } from "./classifier.js";
import { PRIORITY } from "./numbering.js";
import type { Site } from "./pipeline.js";
import type { Host } from "./wiring.js";

const FLOODED: Match[] = [
  { ethDst: BROADCAST, ethType: ETH_TYPE.ipv4 },
  toAddress(makePrefix(4, 4, 0xe0000000)),
  toAddress(makePrefix(6, 8, 0xff000000)),
];

/** The entries of the flat pipeline match the switch's MAC themselves, so there the controller must write it in. */
function admit({ abilities }: Site, match: Match, family: Family): Flow {
  const instructions = isFlat(abilities.tables) ? [apply(TO_CONTROLLER)] : toRoutes(abilities, family);
  const whole = { ...match, ethType: IP_ETH_TYPE[family] };
  return fixedFlow(abilities.tables.classifier, PRIORITY.otherMac, whole, ...instructions);
}

/** What a port's hosts take to be on their link. Without a gateway to tell, it may be anything. */
function onLinkFlows(site: Site, { port, gateways }: Exit): Flow[] {
  const to = (ipDst: Prefix): Flow => admit(site, { inPort: port, ipDst }, ipDst.family);
  return gateways.length > 0
    ? gateways.map(({ subnet }) => to(subnet))
    : FAMILIES.map((family) => admit(site, { inPort: port }, family));
}

/** Under discovery: for the packets of a host that has no flow to let them in, or not yet. */
export function unknownMacFlows({ pipeline, abilities }: Site): Flow[] {
  return (pipeline.topology.isDiscovered ? FAMILIES : []).map((family) =>
    fixedFlow(abilities.tables.classifier, PRIORITY.unknownMac, { ethType: IP_ETH_TYPE[family] }, apply(TO_CONTROLLER)),
  );
}

/** For the ports that share a subnet, with the drops that keep broadcast and multicast from getting in too. */
export function otherMacFlows(site: Site): Flow[] {
  const { exits, isDiscovered } = site.pipeline.topology;
  const flows = exits.flatMap((exit) =>
    exit.switch === site.sw && !exit.vlan && sharesSubnet(exit) ? onLinkFlows(site, exit) : [],
  );
  const drops = FLOODED.map((match) => fixedFlow(site.abilities.tables.classifier, PRIORITY.flooded, match));
  return flows.length > 0 || isDiscovered ? [...drops, ...flows] : [];
}

/** For a discovered host. */
export function admissionFlows(site: Site, { port, mac, usesOtherMacs }: Host): Flow[] {
  if (!usesOtherMacs || isFlat(site.abilities.tables)) return [];
  return FAMILIES.map((family) => admit(site, { inPort: port, ethSrc: mac }, family));
}
