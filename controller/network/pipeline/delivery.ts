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
import { isServed } from "./classifier.js";
import { groupId, PAYLOADS, type Payload, PRIORITY, selectGroupId } from "./numbering.js";
import type { Site } from "./pipeline.js";
import { type Detour, type Host, ownAddresses, usableWires, type Wire } from "./wiring.js";

/** A fixed flow, with the groups through which it sends, if any. */
export interface Fixture extends Flow {
  readonly groups?: readonly Group[];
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
  return { ...deliveryFlow(site, priority, match, [{ type: "group", id }]), groups: [group] };
}

/** A select group over the cheapest links that are up, if there are several and the switch has such groups. */
function selectGroup(
  { pipeline, sw, abilities, surroundings }: Site,
  wires: readonly Wire[],
  id: number,
): Group | undefined {
  const [best, ...others] = wires.map(({ link, side }) => surroundings.linkCost(link, side));
  const equals = 1 + others.filter(({ cost, drained }) => cost === best.cost && drained === best.drained).length;
  if (equals < 2 || !abilities.groups || !pipeline.sharing[sw]) return undefined;
  const buckets = wires
    .slice(0, equals)
    .map((wire) => ({ ...bucket(pipeline.across(sw, wire), wire.port), weight: 1 }));
  return { id, kind: "select", buckets };
}

/** `turnsBack` is for the packets that came in by the port at which the detour starts. */
function toSwitch(site: Site, neighbour: number, payload: Payload, turnsBack: boolean): Fixture {
  const { pipeline, sw, surroundings, detours } = site;
  const port = pipeline.portFor(sw, neighbour);
  const wires = usableWires(pipeline.wires[sw].get(neighbour), surroundings.linkCost);
  const select = selectGroup(site, wires, selectGroupId(port));
  const toSelect: Action[] = [{ type: "group", id: selectGroupId(port) }];
  const ways = wires.map(
    (wire, index): Way => ({ port: wire.port, actions: select?.buckets[index] ? toSelect : pipeline.across(sw, wire) }),
  );
  const [first] = detours.find(({ from, to }) => from === sw && to === neighbour)?.steps ?? [];
  if (first) {
    const leave = pipeline.deliver(sw, pipeline.mac(first.to), turnsBack ? PORT.ingress : first.port);
    const label = pipeline.detourLabel(sw, neighbour, payload);
    ways.push({ port: first.port, actions: [PUSH_LABEL, ...setLabel(label), ...leave] });
  }
  const match = { ...(turnsBack && { inPort: first.port }), ethDst: port, ethType: ethTypeOf(payload) };
  const priority = turnsBack ? PRIORITY.detourBack : PRIORITY.link;
  if (select && (pipeline.sharing[sw] === "alone" || !pipeline.protection))
    return { ...deliveryFlow(site, priority, match, toSelect), groups: [select] };
  const flow = sendingFlow(site, priority, match, groupId(port, payload, turnsBack), ways, pipeline.protection);
  return select ? { ...flow, groups: [select, ...(flow.groups ?? [])] } : flow;
}

/** An adjacency has one MAC for both families. Packets are dropped while a MAC is unknown. */
function toPeer(site: Site, exit: number): Fixture[] {
  const { pipeline, sw, surroundings } = site;
  const own = pipeline.topology.exits[exit];
  const { port = 0 } = own;
  const isAdjacency = own.parent !== undefined;
  if (own.kind !== "peer" || !isServed(site, own) || surroundings.isServing?.(exit) === false) return [];
  return FAMILIES.slice(0, isAdjacency ? 1 : 2).flatMap((family) => {
    const mac = surroundings.neighbourMac(exit, family);
    const by = (out: number): Action[] => (mac === undefined ? [] : pipeline.leave(sw, own, mac, out));
    const match = { ethDst: pipeline.outlets.numberOf(exit), ...(!isAdjacency && { ethType: ethTypeOf(family) }) };
    if (pipeline.outlets.isPlain(exit))
      return sendingFlow(site, PRIORITY.peer, match, groupId(port, family), [{ port, actions: by(port) }], false);
    return [
      deliveryFlow(site, PRIORITY.peer, match, by(port)),
      deliveryFlow(site, PRIORITY.peerBack, { inPort: port, ...match }, by(PORT.ingress)),
    ];
  });
}

/** One for each next hop and payload, so that a neighbour's change costs a message, not one for each prefix. */
export function deliveryFlows(site: Site): Fixture[] {
  const { pipeline, sw, abilities } = site;
  if (isFlat(abilities.tables)) return [];
  const neighbours = [...pipeline.wires[sw]];
  const payloads = abilities.mpls ? PAYLOADS : FAMILIES;
  const peers = pipeline.outlets.exitsOf(sw).flatMap((exit) => toPeer(site, exit));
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

/** A host on a port that has several subnets or exits, or unknown ones, needs a second flow for what comes from the others. */
export function hostFlows(site: Site, host: Host): Flow[] {
  const { pipeline, sw, abilities } = site;
  const { address, mac } = host;
  const exit = pipeline.topology.exits[host.exit];
  const { port = host.port ?? 0, subnets } = exit;
  if (!isServed(site, exit)) return [];
  const flat = isFlat(abilities.tables);
  const by = (out: number): Action[] => [
    ...(flat ? decrement(abilities, address.family) : []),
    ...pipeline.leave(sw, exit, mac, out),
  ];
  const onward = deliveryFlow(site, PRIORITY.host, toAddress(address), by(port));
  const isOnlySubnet = subnets.filter(({ family }) => family === address.family).length === 1;
  if (isOnlySubnet && pipeline.outlets.isPlain(host.exit)) return [onward];
  const match = { inPort: port, ...(flat && { ethDst: pipeline.mac(sw) }), ...toAddress(address) };
  return [onward, deliveryFlow(site, PRIORITY.hostBack, match, by(PORT.ingress))];
}
