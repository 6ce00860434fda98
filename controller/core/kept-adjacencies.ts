/** A new engine must know the adjacencies before it reads the switches, or it would take their entries for strays. */
import { formatAddress, parseAddress } from "../ip/text.js";
import type { Fabric } from "../network/fabric/fabric.js";
import { Labels } from "../network/pipeline/numbering.js";
import { Adjacencies } from "../topology/adjacencies.js";
import type { Topology } from "../topology/topology.js";

/** Their addresses, oldest first. An idle one is left out, unless another's labels would change without it. */
export function adjacenciesToKeep({ topology, exits }: Fabric): string[] {
  const all = [...topology.exits.entries()].filter(([, { parent }]) => parent !== undefined);
  const labels = new Labels();
  for (const [, { name }] of all) labels.addAdjacency(name);
  return all.flatMap(([exit, { name, neighbours }]) =>
    exits.idle.has(exit) && !labels.hasDisplaced(name) ? [] : formatAddress(neighbours[0]),
  );
}

/** An address that is on no link any more is left out. */
export function withAdjacencies(topology: Topology, addresses: readonly string[]): Topology {
  const adjacencies = new Adjacencies(topology);
  for (const address of addresses) adjacencies.admit(parseAddress(address));
  return adjacencies.topology;
}
