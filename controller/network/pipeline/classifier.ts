/** The flows of the first table, which picks out what is for the controller and lets the rest in. */
import type { Action, Instruction } from "../../../switch-driver/openflow/actions.js";
import { ETH_TYPE, VLAN_PRESENT } from "../../../switch-driver/openflow/constants.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import { type Match, TAGGED } from "../../../switch-driver/openflow/match.js";
import { type Abilities, isFlat } from "../../engine/abilities.js";
import { contains, FAMILIES, type Family, makePrefix, type Prefix } from "../../ip/prefix.js";
import { distinctBy } from "../../support/arrays.js";
import { type Exit, segmentKey, statedExit } from "../../topology/topology.js";
import { IP_ETH_TYPE } from "../packets/build.js";
import { ICMP_PROTOCOL, NEIGHBOUR_ADVERTISEMENT, NEIGHBOUR_SOLICITATION } from "../packets/parse.js";
import { apply, BACK, decrement, fixedFlow, goto, popLabel, popTag, set, TO_CONTROLLER, toAddress } from "./actions.js";
import { isMarked, markedSegments } from "./isolation.js";
import { PAYLOADS, type Payload, PRIORITY, UPSTREAM_MAC } from "./numbering.js";
import type { Outlet } from "./outlets.js";
import { routeTable, type Site } from "./pipeline.js";
import { recordCookies } from "./record.js";
import { type Detour, type Host, ownAddresses } from "./wiring.js";

const LINK_LOCAL = makePrefix(6, 10, 0xfe800000);
const ARP = { request: 1, reply: 2 };

export function neighbourDiscovery(icmpv6Type = NEIGHBOUR_SOLICITATION): Match {
  return { ethType: ETH_TYPE.ipv6, ipProto: ICMP_PROTOCOL[6], icmpv6Type };
}

/** The tag comes off last, so that an expired packet still shows the controller its VLAN. */
export function toRoutes(abilities: Abilities, family: Family, outlet: Outlet = {}, marks = false): Instruction[] {
  const actions = [...decrement(abilities, family), ...popTag(outlet), ...set(marks ? { ethSrc: UPSTREAM_MAC } : {})];
  return [...(actions.length > 0 ? [apply(...actions)] : []), goto(routeTable(abilities.tables, family))];
}

/** With one table, a packet cannot lose its tag and then be looked up. */
export function carriesVlans({ matchVlan, tables }: Abilities): boolean {
  return matchVlan && !isFlat(tables);
}

export function isServed({ abilities }: Site, { vlan }: Outlet): boolean {
  return !vlan || carriesVlans(abilities);
}

function usesVlans({ pipeline, sw, abilities }: Site): boolean {
  return pipeline.outlets.hasVlans(sw) && carriesVlans(abilities);
}

/** Matches the frames of one segment. On a switch without VLANs, those with a tag have been dropped already. */
export function arrivingAt(site: Site, { port, vlan }: Outlet): Match {
  return { inPort: port, ...(usesVlans(site) && { vlanId: vlan ? VLAN_PRESENT | vlan : 0 }) };
}

/** Lets in the packets of a segment that has a tag or an upstream. */
function segmentFlows(site: Site, exit: Exit): Flow[] {
  const { pipeline, sw, abilities } = site;
  return FAMILIES.map((family) => {
    const match = { ...arrivingAt(site, exit), ethDst: pipeline.mac(sw), ethType: IP_ETH_TYPE[family] };
    const instructions = toRoutes(abilities, family, exit, isMarked(site, exit));
    return fixedFlow(abilities.tables.classifier, exit.vlan ? PRIORITY.vlan : PRIORITY.mark, match, ...instructions);
  });
}

/** They rank below the flows to the controller, which take a frame whatever its tag. */
function vlanFlows(site: Site): Flow[] {
  const { pipeline, sw } = site;
  const tagged = pipeline.outlets
    .exitsOf(sw)
    .flatMap((exit) => (pipeline.topology.exits[exit].vlan ? pipeline.topology.exits[exit] : []));
  return distinctBy(tagged, segmentKey).flatMap((own) => segmentFlows(site, own));
}

/** The flows without which a switch is no router. */
export function classifierFlows(site: Site): Flow[] {
  const { pipeline, sw, abilities } = site;
  const { tables } = abilities;
  const flow = (priority: number, match: Match, ...instructions: Instruction[]): Flow =>
    fixedFlow(tables.classifier, priority, match, ...instructions);
  const punt = (match: Match): Flow => flow(PRIORITY.punt, match, apply(TO_CONTROLLER));
  const protocols = [
    { ethType: ETH_TYPE.lldp },
    { ethType: ETH_TYPE.arp },
    ...[NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT].map(neighbourDiscovery),
  ];
  const cookies = recordCookies(abilities, pipeline.stated[sw]);
  const flows = [
    ...protocols.map((match, index) => ({ ...punt(match), cookie: cookies[index] })),
    ...[LINK_LOCAL, ...ownAddresses(pipeline.topology, sw)].map(toAddress).map(punt),
    // A switch matches the type behind a tag, and would route the frame with its tag on.
    ...(abilities.matchVlan ? [flow(usesVlans(site) ? PRIORITY.otherTag : PRIORITY.tagged, TAGGED)] : []),
    ...(usesVlans(site) ? vlanFlows(site) : []),
    ...(tables.classifier > 0 ? [fixedFlow(0, PRIORITY.admit, {}, goto(tables.classifier))] : []),
  ];
  if (isFlat(tables)) return flows;
  for (const family of FAMILIES) {
    const match = { ethDst: pipeline.mac(sw), ethType: IP_ETH_TYPE[family] };
    flows.push(flow(PRIORITY.admit, match, ...toRoutes(abilities, family)));
  }
  for (const exit of markedSegments(site)) if (!exit.vlan) flows.push(...segmentFlows(site, exit));
  // Labels are accepted from other switches only, so a host cannot put packets into a tunnel.
  for (const { port } of [...pipeline.wires[sw].values()].flat())
    if (abilities.mpls && tables.tunnels)
      flows.push(flow(PRIORITY.admit, { inPort: port, ethType: ETH_TYPE.mpls }, goto(tables.tunnels)));
  return flows;
}

/** For a detour that passes through or ends at the switch. */
export function detourFlows({ pipeline, sw, abilities }: Site, { from, to, steps }: Detour): Flow[] {
  const { tables } = abilities;
  const arrival = steps.findIndex((step) => step.to === sw);
  if (arrival < 0) return [];
  const onward = (payload: Payload): Instruction[] => {
    if (sw !== to) return [apply(...decrement(abilities, "mpls"), ...pipeline.across(sw, steps[arrival + 1]))];
    if (payload === "mpls") return [apply(popLabel(payload)), goto(tables.tunnels ?? 0)];
    return [apply(popLabel(payload), ...decrement(abilities, payload)), goto(routeTable(tables, payload))];
  };
  return PAYLOADS.map((payload) => {
    const match = {
      inPort: steps[arrival].toPort,
      ethType: ETH_TYPE.mpls,
      mplsLabel: pipeline.detourLabel(from, to, payload),
    };
    return fixedFlow(tables.classifier, PRIORITY.detour, match, ...onward(payload));
  });
}

/** Turns one asker's ARP request into the reply. No standard action copies a field, so the asker must be known. */
export function arpAnswer(
  asker: { address: Prefix; mac: number },
  own: { address: Prefix; mac: number },
): { match: Match; actions: Action[] } {
  const [theirs, ours] = [asker.address.w0 >>> 0, own.address.w0 >>> 0];
  const question = { arpOperation: ARP.request, arpSender: theirs, arpSenderMac: asker.mac, arpTarget: ours };
  const answer = { arpOperation: ARP.reply, arpSender: ours, arpSenderMac: own.mac, arpTarget: theirs };
  return {
    match: { ethType: ETH_TYPE.arp, ...question },
    actions: [...set({ ethSrc: own.mac, ethDst: asker.mac, ...answer, arpTargetMac: asker.mac }), BACK],
  };
}

/** Has the switch itself tell a host or neighbour its gateway's MAC, so that it keeps it while no controller is up. */
export function answerFlows(site: Site, asker: Host): Flow[] {
  const { pipeline, sw, abilities } = site;
  const exit = pipeline.topology.exits[statedExit(pipeline.topology, asker.exit)];
  if (!abilities.answerArp || asker.address.family !== 4 || !isServed(site, exit)) return [];
  return exit.gateways
    .filter(({ subnet }) => contains(subnet, asker.address))
    .map(({ address }) => arpAnswer(asker, { address, mac: pipeline.mac(sw) }))
    .map(({ match, actions }) =>
      fixedFlow(
        abilities.tables.classifier,
        PRIORITY.answer,
        { ...arrivingAt(site, exit), ...match },
        apply(...actions),
      ),
    );
}

/** Whether a switch with these flows passes probes and neighbours' answers to the controller. */
export function passesProbes(flows: readonly Flow[]): boolean {
  const punts = flows.filter(({ priority }) => priority === PRIORITY.punt);
  return [ETH_TYPE.lldp, ETH_TYPE.arp].every((ethType) => punts.some(({ match }) => match.ethType === ethType));
}
