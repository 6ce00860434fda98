/** The flows and groups that send to exits' neighbours, or to their backups. */
import type { Action } from "../../../switch-driver/openflow/actions.js";
import { PORT } from "../../../switch-driver/openflow/constants.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import { isFlat } from "../../engine/abilities.js";
import { FAMILIES, type Family } from "../../ip/prefix.js";
import { broadcastAddresses } from "../../topology/topology.js";
import { ethTypeOf, fixedFlow, output, pushTag, set, toAddress } from "./actions.js";
import { isServed } from "./classifier.js";
import { backupWay } from "./failover.js";
import { isPortIsolated } from "./isolation.js";
import { cookieOf, groupId, PRIORITY, sharedPortGroupId } from "./numbering.js";
import type { Site } from "./pipeline.js";
import { deliveryFlow, type Fixture, groupOver, sendingFlow, type Way } from "./sending.js";

/** The exits of a switch that lead to a router and have flows. */
export function servedPeers(site: Site): number[] {
  const { pipeline, sw, surroundings, abilities } = site;
  return (isFlat(abilities.tables) ? [] : pipeline.outlets.exitsOf(sw)).filter((exit) => {
    const own = pipeline.topology.exits[exit];
    return own.kind === "peer" && isServed(site, own) && surroundings.isServing?.(exit) !== false;
  });
}

/** An adjacency has one MAC, and so one flow, for both families. */
function familiesOf({ pipeline }: Site, exit: number): readonly Family[] {
  const { parent, neighbours } = pipeline.topology.exits[exit];
  return parent === undefined ? FAMILIES : [neighbours[0].family];
}

/** For all packets or for those that came in by one port. They are dropped while there is no MAC to send them to. */
function toPeer(site: Site, exit: number, family: Family, priority: number, inPort?: number): Fixture {
  const { pipeline, sw, surroundings, abilities, failover } = site;
  const own = pipeline.topology.exits[exit];
  const { port = 0 } = own;
  const outlet = {
    ethDst: pipeline.outlets.numberOf(exit),
    ...(own.parent === undefined && { ethType: ethTypeOf(family) }),
  };
  const match = inPort === undefined ? outlet : { inPort, ...outlet };
  const out = (to: number): number => (to === inPort ? PORT.ingress : to);
  const mac = surroundings.neighbourMac(exit, family);
  const direct: Way = { port, actions: mac === undefined ? [] : pipeline.leave(sw, own, mac, out(port)) };
  const way = backupWay(site, exit, family);
  const backup: Way[] = way ? [{ port: way.port, actions: way.by(out(way.port)) }] : [];
  const hasFailed = surroundings.exitFault?.(exit) !== undefined || failover?.withdrawn[family].includes(exit);
  const ways = way && hasFailed ? backup : [direct, ...backup];
  const turnsBack = priority === PRIORITY.backupBack;

  if (pipeline.outlets.isPlain(exit) && abilities.groups)
    return sendingFlow(site, priority, match, groupId(port, family, turnsBack), ways, way !== undefined);
  // The cookie keeps the next controller from taking the backup's MAC for the neighbour's.
  if (way && hasFailed)
    return { ...deliveryFlow(site, priority, match, backup[0].actions), cookie: cookieOf("bypass") };
  if (!way || !abilities.groups || mac === undefined || port === inPort || port === way.port)
    return deliveryFlow(site, priority, match, direct.actions);
  // The flow has the MAC, so that one group serves all of an exchange's members.
  const id = sharedPortGroupId(pipeline.outlets.groupNumberOf(exit), family, turnsBack);
  const onward: Action[] = [...set({ ethSrc: pipeline.mac(sw) }), ...pushTag(own), output(port)];
  return {
    ...deliveryFlow(site, priority, match, [...set({ ethDst: mac }), { type: "group", id }]),
    groups: [groupOver(id, [{ port, actions: onward }, ...backup], true)],
  };
}

export function peerFlows(site: Site, exit: number): Fixture[] {
  const own = site.pipeline.topology.exits[exit];
  const mayTurnBack = !site.pipeline.outlets.isPlain(exit) && !isPortIsolated(site, own);
  return familiesOf(site, exit).flatMap((family) => [
    toPeer(site, exit, family, PRIORITY.peer),
    ...(mayTurnBack ? [toPeer(site, exit, family, PRIORITY.peerBack, own.port)] : []),
  ]);
}

/** For the packets that came in by the port at which the way to the backup starts. */
export function backupTurnBackFlows(site: Site, exit: number): Fixture[] {
  return familiesOf(site, exit).flatMap((family) => {
    const way = backupWay(site, exit, family);
    const isNeeded = way?.mayTurnBack && way.port !== site.pipeline.topology.exits[exit].port;
    return isNeeded ? toPeer(site, exit, family, PRIORITY.backupBack, way.port) : [];
  });
}

/** A directed broadcast is not forwarded (RFC 2644). One for a subnet of hosts goes to the controller, which drops it. */
export function broadcastFlows({ pipeline, sw, abilities }: Site): Flow[][] {
  const { classifier, delivery } = abilities.tables;
  // A packet in a tunnel passes the classifier unseen.
  const tables = abilities.mpls && pipeline.wires[sw].size > 0 ? [classifier, delivery] : [classifier];
  const peers = pipeline.outlets
    .exitsOf(sw)
    .map((exit) => pipeline.topology.exits[exit])
    .filter(({ kind }) => kind === "peer");
  return peers
    .flatMap(broadcastAddresses)
    .flatMap((address) => tables.map((table) => [fixedFlow(table, PRIORITY.broadcast, toAddress(address))]));
}
