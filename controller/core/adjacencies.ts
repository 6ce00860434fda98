/** A new engine must know the adjacencies before it reads the switches, or it would take their entries for strays. */
import { formatAddress, parseAddress } from "../ip/text.js";
import type { Fabric } from "../network/fabric/fabric.js";
import { Adjacencies } from "../topology/adjacencies.js";
import type { Topology } from "../topology/topology.js";

/** The addresses of a fabric's adjacencies, but for those that do not answer and are no longer needed. */
export function adjacenciesToKeep(fabric: Fabric, isNeeded: (address: string) => boolean): string[] {
  return fabric.topology.exits.flatMap(({ parent, neighbours }, exit) =>
    (parent === undefined ? [] : neighbours)
      .map(formatAddress)
      .filter((address) => !fabric.isNeighbourSilent(exit) || isNeeded(address)),
  );
}

/** An address that is on no link any more is left out. */
export function withAdjacencies(topology: Topology, addresses: readonly string[]): Topology {
  const adjacencies = new Adjacencies(topology);
  for (const address of addresses) adjacencies.admit(parseAddress(address));
  return adjacencies.topology;
}
