/**
 * The last table and the groups, which address a packet and send it out. An entry names its next hop by a port, which it
 * writes into the spent destination MAC. Only here is that seen beside the port by which the packet came in, so only here can a
 * packet be turned back.
 */
import type { Action } from "../../../switch-driver/openflow/actions.js";
import { PORT } from "../../../switch-driver/openflow/constants.js";
import type { Flow, Group } from "../../../switch-driver/openflow/flows.js";
import { isFlat } from "../../engine/abilities.js";
import { FAMILIES } from "../../ip/prefix.js";
import { bucket, decrement, ethTypeOf, PUSH_LABEL, setLabel, TO_CONTROLLER, toAddress } from "./actions.js";
import { isServed } from "./classifier.js";
import { peerFlows, servedPeers } from "./exit-flows.js";
import { isolationFlows, withMarkKept } from "./isolation.js";
import { groupId, PAYLOADS, type Payload, PRIORITY, selectGroupId } from "./numbering.js";
import type { Site } from "./pipeline.js";
import { deliveryFlow, type Fixture, sendingFlow, type Way } from "./sending.js";
import { type Detour, type Host, ownAddresses, usableWires, type Wire } from "./wiring.js";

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

/** One for each next hop and payload, so that a neighbour's change costs a message, not one for each prefix. */
export function deliveryFlows(site: Site): Fixture[] {
  const { pipeline, sw, abilities } = site;
  if (isFlat(abilities.tables)) return [];
  const neighbours = [...pipeline.wires[sw]];
  const payloads = abilities.mpls ? PAYLOADS : FAMILIES;
  const peers = servedPeers(site);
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
  const onward = neighbours.flatMap(([neighbour]) =>
    payloads.map((payload) => toSwitch(site, neighbour, payload, false)),
  );
  return [
    ...[...onward, ...backward].flatMap((flow) => withMarkKept(site, flow)),
    ...isolationFlows(site, peers),
    ...peers.flatMap((exit) => peerFlows(site, exit)),
    ...punts,
  ];
}

/** For a detour that starts at the switch: what comes in by its first port must go back out of it. */
export function turnBackFlows(site: Site, { from, to }: Detour): Fixture[] {
  return from === site.sw ? PAYLOADS.flatMap((payload) => withMarkKept(site, toSwitch(site, to, payload, true))) : [];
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
