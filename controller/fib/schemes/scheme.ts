import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Fib } from "../fib.js";
import { type Emit, Optimiser } from "../optimal.js";
import type { NodeId } from "../trie.js";

/** Gives one switch's entries for one family. It may favour the hops that are installed. */
export type Aggregator = (sw: SwitchId, emit: Emit, installedAt?: (node: NodeId) => number) => Work;

export interface Scheme {
  readonly name: string;
  /** Strong: every address is treated as the routes say. Weak: unrouted addresses may be forwarded. */
  readonly correctness: "strong" | "weak";
  /** Whether it chooses among a set of next hops, or takes one shortest hop for each exit. */
  readonly choosesHops: boolean;
  /** Which update policies suit it. */
  readonly updates: "any" | "threshold" | "cells";
  /** Does the work that all switches share. The result holds until a route changes. */
  prepare(fib: Fib, root: NodeId): Work<Aggregator>;
}

export function* optimalAggregator(fib: Fib, root: NodeId): Work<Aggregator> {
  const shape = yield* fib.shapeOf(root);
  const optimiser = new Optimiser(shape);
  fib.tables.reserve(shape.forks);
  return (sw, emit, installedAt) => {
    optimiser.solve((fec) => fib.classes.sets[fec][sw]);
    return optimiser.place(emit, installedAt);
  };
}
