/**
 * What a fabric passes on to the next: its faults and its adjacencies. A new engine must know the adjacencies before it reads
 * the switches, or it would take their entries for strays.
 */
import { isDeepStrictEqual } from "node:util";
import type { Fabric } from "../network/fabric/fabric.js";
import { type Faults, faultsOf } from "../network/fabric/faults.js";
import { Labels } from "../network/pipeline/numbering.js";
import { Adjacencies, nextHopOf } from "../topology/adjacencies.js";
import type { Topology } from "../topology/topology.js";

/** As next hops, oldest first. An idle one is left out, unless another's labels would change without it. */
export function adjacenciesToKeep({ topology, exits }: Fabric): string[] {
  const all = [...topology.exits.entries()].filter(([, { parent }]) => parent !== undefined);
  const labels = new Labels();
  for (const [, { name }] of all) labels.addAdjacency(name);
  return all.flatMap(([exit, own]) =>
    exits.idle.has(exit) && !labels.hasDisplaced(own.name) ? [] : nextHopOf(topology, own),
  );
}

/** One that is on no link any more is left out. */
export function withAdjacencies(topology: Topology, nextHops: readonly string[]): Topology {
  const adjacencies = new Adjacencies(topology);
  for (const nextHop of nextHops) adjacencies.admit(nextHop);
  return adjacencies.topology;
}

/** Has each written whenever it changes. */
export function keepStored(
  fabric: Fabric,
  initial: { faults: Faults | undefined; adjacencies: string[] },
  write: (key: "faults" | "adjacencies", value: Faults | string[]) => void,
): void {
  let stored = initial;
  let isDue = false;
  const store = (): void => {
    const latest = { faults: faultsOf(fabric), adjacencies: adjacenciesToKeep(fabric) };
    for (const key of ["faults", "adjacencies"] as const)
      if (!isDeepStrictEqual(latest[key], stored[key])) write(key, latest[key]);
    [stored, isDue] = [latest, false];
  };
  // One round of questions may find a hundred neighbours gone.
  fabric.on("health", () => {
    if (!isDue) queueMicrotask(store);
    isDue = true;
  });
}
