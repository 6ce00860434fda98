/** The flows and groups of a switch other than its routes and tunnels. */

import { type Action, FORGET_IN_PORT, type Instruction } from "../../../switch-driver/openflow/actions.js";
import { ANY_GROUP, ETH_TYPE, PORT } from "../../../switch-driver/openflow/constants.js";
import type { Bucket, Flow, Group } from "../../../switch-driver/openflow/flows.js";
import type { Match } from "../../../switch-driver/openflow/match.js";
import { FAMILIES, makePrefix, type Prefix } from "../../ip/prefix.js";
import { sum } from "../../support/arrays.js";
import type { SwitchId, Topology } from "../../topology/topology.js";
import { IP_ETH_TYPE } from "../packets/build.js";
import { ICMP_PROTOCOL, NEIGHBOUR_ADVERTISEMENT, NEIGHBOUR_SOLICITATION } from "../packets/parse.js";
import { cookieOf, groupId, PAYLOADS, type Payload, PRIORITY, TABLE } from "./numbering.js";
import { apply, fibTable, goto, type Pipeline, pushLabel, TO_CONTROLLER } from "./pipeline.js";
import { type Detour, type Host, type Surroundings, usableWires } from "./wiring.js";

const LINK_LOCAL = makePrefix(6, 10, 0xfe800000);
const DEC_TTL: Action = { type: "decTtl" };

function flow(table: number, priority: number, match: Match, ...instructions: Instruction[]): Flow {
  return { table, priority, cookie: cookieOf("fixed"), match, instructions };
}

function toAddress(ipDst: Prefix): Match {
  return { ethType: IP_ETH_TYPE[ipDst.family], ipDst };
}

export function ownAddresses({ switches, exits }: Topology, sw: SwitchId): Prefix[] {
  const gateways = exits.flatMap((exit) => (exit.switch === sw ? exit.gateways : []));
  return [...switches[sw].addresses, ...gateways.map(({ address }) => address)];
}

export function slotsOf(flows: readonly Flow[], ipv6Slots: number): number {
  return sum(flows.map(({ match }) => (match.ipDst?.family === 6 ? ipv6Slots : 1)));
}

/** The flows without which a switch is no router. */
export function fixedFlows(pipeline: Pipeline, sw: SwitchId): Flow[] {
  const punted: Match[] = [
    { ethType: ETH_TYPE.lldp },
    { ethType: ETH_TYPE.arp },
    ...[NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT].map((icmpv6Type) => ({
      ethType: ETH_TYPE.ipv6,
      ipProto: ICMP_PROTOCOL[6],
      icmpv6Type,
    })),
    ...[LINK_LOCAL, ...ownAddresses(pipeline.topology, sw)].map(toAddress),
  ];
  const punts = punted.map((match) => flow(TABLE.classifier, PRIORITY.punt, match, apply(TO_CONTROLLER)));
  if (pipeline.options.flat) return punts;
  const admit = (match: Match, ...instructions: Instruction[]): Flow =>
    flow(TABLE.classifier, PRIORITY.admit, match, ...instructions);
  return [
    ...punts,
    ...FAMILIES.map((family) =>
      admit({ ethDst: pipeline.mac(sw), ethType: IP_ETH_TYPE[family] }, apply(DEC_TTL), goto(fibTable(family))),
    ),
    // Labels are accepted from other switches only, so a host cannot put packets into a tunnel.
    ...[...pipeline.wires[sw].values()]
      .flat()
      .map(({ port }) => admit({ inPort: port, ethType: ETH_TYPE.mpls }, goto(TABLE.tunnels))),

    ...deliveryFlows(pipeline, sw),
  ];
}

/** Whatever is for neither a known host nor an exit's neighbour goes to the controller. */
function deliveryFlows({ topology }: Pipeline, sw: SwitchId): Flow[] {
  const deliver = (priority: number, match: Match, action: Action): Flow =>
    flow(TABLE.delivery, priority, match, apply(action));
  const ports = topology.exits.flatMap(({ kind, switch: own, port = 0 }) =>
    kind === "peer" && own === sw ? port : [],
  );
  const toPeers = ports.flatMap((port) =>
    FAMILIES.map((family) =>
      deliver(
        PRIORITY.admit,
        { ethDst: port, ethType: IP_ETH_TYPE[family] },
        { type: "group", id: groupId(port, family) },
      ),
    ),
  );
  const punted = ports.length > 0 ? ownAddresses(topology, sw) : [];
  return [
    ...punted.map((address) => deliver(PRIORITY.punt, toAddress(address), TO_CONTROLLER)),
    ...toPeers,
    deliver(PRIORITY.miss, {}, TO_CONTROLLER),
  ];
}

/** For a detour that passes through or ends at the switch. */
export function detourFlows(pipeline: Pipeline, sw: SwitchId, { from, to, steps }: Detour): Flow[] {
  const arrival = steps.findIndex((step) => step.to === sw);
  if (arrival < 0) return [];
  const onward = (payload: Payload): Instruction[] => {
    if (sw !== to) return [apply({ type: "decMplsTtl" }, ...pipeline.across(sw, steps[arrival + 1]))];
    if (payload === "mpls") return [apply({ type: "popMpls", ethType: ETH_TYPE.mpls }), goto(TABLE.tunnels)];
    return [
      apply({ type: "popMpls", ethType: IP_ETH_TYPE[payload] }, DEC_TTL, FORGET_IN_PORT),
      goto(fibTable(payload)),
    ];
  };
  return PAYLOADS.map((payload) => {
    const match = {
      inPort: steps[arrival].toPort,
      ethType: ETH_TYPE.mpls,
      mplsLabel: pipeline.detourLabel(from, to, payload),
    };
    return flow(TABLE.classifier, PRIORITY.detour, match, ...onward(payload));
  });
}

/** Whether a switch with these flows passes probes and neighbours' answers to the controller. */
export function passesProbes(flows: readonly Flow[]): boolean {
  const punts = flows.filter(({ table, priority }) => table === TABLE.classifier && priority === PRIORITY.punt);
  return [ETH_TYPE.lldp, ETH_TYPE.arp].every((ethType) => punts.some(({ match }) => match.ethType === ethType));
}

export function isHostFlow({ priority, match }: Flow): boolean {
  return priority === PRIORITY.host && match.ipDst !== undefined;
}

export function hostFlow(pipeline: Pipeline, { exit, address, mac }: Host): Flow {
  const { switch: sw, port = 0, subnets } = pipeline.topology.exits[exit];
  const deliver = pipeline.deliver(sw, mac, port);
  if (pipeline.options.flat)
    return flow(TABLE.classifier, PRIORITY.host, toAddress(address), apply(DEC_TTL, ...deliver));
  const sharesPort = subnets.filter(({ family }) => family === address.family).length > 1;
  return flow(
    TABLE.delivery,
    PRIORITY.host,
    toAddress(address),
    apply(...(sharesPort ? [FORGET_IN_PORT] : []), ...deliver),
  );
}

function bucket(actions: Action[], watchPort: number = PORT.any): Bucket {
  return { weight: 0, watchPort, watchGroup: ANY_GROUP, actions };
}

/** One group for each next hop and payload, so that a neighbour's change costs a message, not one for each prefix. */
export function groupsOf(
  pipeline: Pipeline,
  sw: SwitchId,
  detours: readonly Detour[],
  surroundings: Surroundings,
): Group[] {
  const { flat, protection } = pipeline.options;
  if (flat) return [];
  // An indirect group must have one bucket, which drops if it has no actions.
  const indirect = (id: number, actions: Action[] = []): Group => ({
    id,
    kind: "indirect",
    buckets: [bucket(actions)],
  });
  const toNeighbours = [...pipeline.wires[sw]].flatMap(([neighbour, wires]) =>
    PAYLOADS.map((payload): Group => {
      const id = groupId(pipeline.portFor(sw, neighbour), payload);
      const usable = usableWires(wires, surroundings.linkCost);
      if (!protection) return indirect(id, usable[0] && pipeline.across(sw, usable[0]));
      const buckets = usable.map((wire) => bucket(pipeline.across(sw, wire), wire.port));
      const [first] = detours.find(({ from, to }) => from === sw && to === neighbour)?.steps ?? [];
      if (first) {
        const label = pipeline.detourLabel(sw, neighbour, payload);
        buckets.push(bucket([...pushLabel(label), FORGET_IN_PORT, ...pipeline.across(sw, first)], first.port));
      }
      return { id, kind: "fastFailover", buckets };
    }),
  );
  const toExits = pipeline.topology.exits.flatMap(({ kind, switch: own, port = 0 }, exit) => {
    if (kind !== "peer" || own !== sw) return [];
    return FAMILIES.map((family) => {
      const mac = surroundings.neighbourMac(exit, family);
      return indirect(groupId(port, family), mac === undefined ? [] : pipeline.deliver(sw, mac, port));
    });
  });
  return [...toNeighbours, ...toExits];
}
