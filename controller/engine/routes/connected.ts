import type { Prefix } from "../../ip/prefix.js";
import type { Rib } from "../../routes/rib.js";
import { type Path, plainAttributes, type Source } from "../../routes/route.js";
import { finish } from "../../support/work.js";
import type { Exit, Topology } from "../../topology/topology.js";

const CONNECTED: Source = { name: "connected", kind: "connected", routerId: 0 };
const OF_ADJACENCY = " (connected)";

function attachedTo({ subnets, hostRoutes = [] }: Exit): Prefix[] {
  return [...subnets, ...hostRoutes];
}

/** The topology's own subnets and addresses. */
export function connectedPrefixes({ switches, exits }: Topology): Prefix[] {
  return [...switches.flatMap(({ addresses }) => addresses), ...exits.flatMap(attachedTo)];
}

/** An adjacency's own route has a next hop that no other has, or it would keep the adjacency from ever being idle. */
export function connectedHop({ name, parent }: Exit): string {
  return parent === undefined ? name : name + OF_ADJACENCY;
}

/** Nobody has given it, so it is not counted when it is held. */
export function isAdjacencyRoute({ source, attributes }: Path): boolean {
  return source.kind === "connected" && attributes.nextHop.endsWith(OF_ADJACENCY);
}

export function announceSubnets(exit: Exit, rib: Rib): void {
  for (const subnet of attachedTo(exit)) rib.announce(subnet, CONNECTED, 0, plainAttributes(connectedHop(exit)));
}

export function withdrawSubnets(exit: Exit, rib: Rib): void {
  for (const subnet of attachedTo(exit)) rib.withdraw(subnet, CONNECTED, 0);
}

/** Replaces the RIB's routes to the topology's own subnets and addresses. */
export function announceConnected({ switches, exits }: Topology, rib: Rib): void {
  const epoch = rib.nextEpoch();
  for (const exit of exits) announceSubnets(exit, rib);
  // A switch picks out its own addresses before it looks at routes, so any of its exits will bring them there.
  exits.forEach(({ name, kind, parent, switch: sw }, pathId) => {
    if (kind === "implied" || parent !== undefined) return;
    for (const address of switches[sw].addresses) {
      rib.announce(address, CONNECTED, pathId + 1, plainAttributes(name));
    }
  });
  finish(rib.removeOlder(CONNECTED.name, epoch));
}
