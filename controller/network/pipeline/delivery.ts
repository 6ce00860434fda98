/**
 * The last table and the groups, which address a packet and send it out. An entry names its next hop by a port, which it
 * writes into the spent destination MAC. Only here is that seen beside the port by which the packet came in, so only here can a
 * packet be turned back.
 */
import type { Action } from "../../../switch-driver/openflow/actions.js";
import { PORT } from "../../../switch-driver/openflow/constants.js";
import type { Flow, Group } from "../../../switch-driver/openflow/flows.js";
import type { Match } from "../../../switch-driver/openflow/match.js";
import { isFlat } from "../../engine/abilities.js";
import { FAMILIES } from "../../ip/prefix.js";
import {
  apply,
  bucket,
  decrement,
  ethTypeOf,
  fixedFlow,
  PUSH_LABEL,
  setLabel,
  TO_CONTROLLER,
  toAddress,
} from "./actions.js";
import { groupId, PAYLOADS, type Payload, PRIORITY } from "./numbering.js";
import type { Site } from "./pipeline.js";
import { type Detour, type Host, ownAddresses, usableWires } from "./wiring.js";

/** A fixed flow, with the group through which it sends, if any. */
export interface Fixture extends Flow {
  readonly group?: Group;
}

/** One way out, which works for as long as its port is up. */
interface Way {
  readonly port: number;
  readonly actions: Action[];
}

function deliveryFlow({ abilities }: Site, priority: number, match: Match, actions: Action[] = []): Flow {
  return fixedFlow(abilities.tables.delivery, priority, match, ...(actions.length > 0 ? [apply(...actions)] : []));
}

/** Without a way it drops. An indirect group must have one bucket even then. */
function sendingFlow(site: Site, priority: number, match: Match, id: number, ways: Way[], failsOver: boolean): Fixture {
  if (!site.abilities.groups) return deliveryFlow(site, priority, match, ways[0]?.actions);
  const group: Group = failsOver
    ? { id, kind: "fastFailover", buckets: ways.map(({ actions, port }) => bucket(actions, port)) }
    : { id, kind: "indirect", buckets: [bucket(ways[0]?.actions ?? [])] };
  return { ...deliveryFlow(site, priority, match, [{ type: "group", id }]), group };
}

/** `turnsBack` is for the packets that came in by the port at which the detour starts. */
function toSwitch(site: Site, neighbour: number, payload: Payload, turnsBack: boolean): Fixture {
  const { pipeline, sw, surroundings, detours } = site;
  const ways = usableWires(pipeline.wires[sw].get(neighbour), surroundings.linkCost).map(
    (wire): Way => ({ port: wire.port, actions: pipeline.across(sw, wire) }),
  );
  const [first] = detours.find(({ from, to }) => from === sw && to === neighbour)?.steps ?? [];
  if (first) {
    const leave = pipeline.deliver(sw, pipeline.mac(first.to), turnsBack ? PORT.ingress : first.port);
    const label = pipeline.detourLabel(sw, neighbour, payload);
    ways.push({ port: first.port, actions: [PUSH_LABEL, ...setLabel(label), ...leave] });
  }
  const port = pipeline.portFor(sw, neighbour);
  const match = { ...(turnsBack && { inPort: first.port }), ethDst: port, ethType: ethTypeOf(payload) };
  const priority = turnsBack ? PRIORITY.detourBack : PRIORITY.link;
  return sendingFlow(site, priority, match, groupId(port, payload, turnsBack), ways, pipeline.protection);
}

function toPeers(site: Site): Fixture[] {
  const { pipeline, sw, surroundings } = site;
  return pipeline.topology.exits.flatMap(({ kind, switch: own, port = 0 }, exit) => {
    if (kind !== "peer" || own !== sw) return [];
    return FAMILIES.map((family) => {
      const mac = surroundings.neighbourMac(exit, family);
      const ways = mac === undefined ? [] : [{ port, actions: pipeline.deliver(sw, mac, port) }];
      const match = { ethDst: port, ethType: ethTypeOf(family) };
      return sendingFlow(site, PRIORITY.peer, match, groupId(port, family), ways, false);
    });
  });
}

/** One for each next hop and payload, so that a neighbour's change costs a message, not one for each prefix. */
export function deliveryFlows(site: Site): Fixture[] {
  const { pipeline, sw, abilities } = site;
  if (isFlat(abilities.tables)) return [];
  const neighbours = [...pipeline.wires[sw]];
  const payloads = abilities.mpls ? PAYLOADS : FAMILIES;
  const peers = toPeers(site);
  // A tunnel may start toward the switch that its packet came from, and a detour may end so.
  const backward = (abilities.mpls ? neighbours : []).flatMap(([neighbour, wires]) =>
    wires
      .filter(({ link, side }) => pipeline.topology.links[link][side].cost < Infinity)
      .map(({ port }) => {
        const match = { inPort: port, ethDst: pipeline.portFor(sw, neighbour) };
        return deliveryFlow(
          site,
          PRIORITY.linkBack,
          match,
          pipeline.deliver(sw, pipeline.mac(neighbour), PORT.ingress),
        );
      }),
  );
  // Only with its label off can a packet be seen to be for this switch. So is whatever is for no known host.
  const punts = [
    ...(peers.length > 0 ? ownAddresses(pipeline.topology, sw) : []).map((address) =>
      deliveryFlow(site, PRIORITY.punt, toAddress(address), [TO_CONTROLLER]),
    ),
    deliveryFlow(site, PRIORITY.miss, {}, [TO_CONTROLLER]),
  ];
  return [
    ...neighbours.flatMap(([neighbour]) => payloads.map((payload) => toSwitch(site, neighbour, payload, false))),
    ...peers,
    ...backward,
    ...punts,
  ];
}

/** For a detour that starts at the switch: what comes in by its first port must go back out of it. */
export function turnBackFlows(site: Site, { from, to }: Detour): Fixture[] {
  return from === site.sw ? PAYLOADS.map((payload) => toSwitch(site, to, payload, true)) : [];
}

/** A host on a port that has several subnets, or unknown ones, needs a second flow for what comes from the others. */
export function hostFlows(site: Site, host: Host): Flow[] {
  const { pipeline, sw, abilities } = site;
  const { address, mac } = host;
  const { port = host.port ?? 0, subnets } = pipeline.topology.exits[host.exit];
  const flat = isFlat(abilities.tables);
  const by = (out: number): Action[] => [
    ...(flat ? decrement(abilities, address.family) : []),
    ...pipeline.deliver(sw, mac, out),
  ];
  const onward = deliveryFlow(site, PRIORITY.host, toAddress(address), by(port));
  if (subnets.filter(({ family }) => family === address.family).length === 1) return [onward];
  const match = { inPort: port, ...(flat && { ethDst: pipeline.mac(sw) }), ...toAddress(address) };
  return [onward, deliveryFlow(site, PRIORITY.hostBack, match, by(PORT.ingress))];
}
