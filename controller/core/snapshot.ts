import { pasteTables } from "../engine/cluster/table-copy.js";
import type { Engine } from "../engine/engine.js";
import type { InstalledEntry } from "../engine/events.js";
import { Fib } from "../fib/fib.js";
import { NO_ENTRY } from "../fib/hops.js";
import { ALL_ROOTS, type NodeId, TUNNEL_ROOT } from "../fib/trie.js";
import { range } from "../support/arrays.js";
import { inSlices } from "../support/slices.js";
import { forEachOf, type Work } from "../support/work.js";
import type { SwitchId } from "../topology/topology.js";
import type { Controller } from "./controller.js";

/**
 * A copy of an engine's routes and of the wanted tables of the switches in service. Take it between two steps. Given
 * a set, it adds the copy's nodes at which a change is pending.
 */
export function* snapshotOf(engine: Engine, pending?: Set<NodeId>): Work<Fib> {
  const { fib, rollout } = engine;
  const { trie, tables, hops } = fib;
  const copy = new Fib(fib.topology, fib.classes.routing);
  const serving = engine.inService().map(({ sw }) => sw);
  const hopsHere = range(fib.switches).map((sw) =>
    range(hops.count(sw)).map((hop) => copy.hops.of(sw, hops.action(sw, hop))),
  );
  for (const exit of fib.tunnelled) copy.addTunnels(exit);
  for (const root of ALL_ROOTS) {
    yield* forEachOf(yield* trie.preorder(root), (node) => {
      const target = root === TUNNEL_ROOT ? undefined : fib.targetAt(node);
      if (target !== undefined)
        copy.setRoute(
          trie.prefixOf(node),
          target < 0 ? target : copy.targets.of(fib.targets.exitsOf(target)),
          fib.alternativesAt(node),
        );
      if (!tables.hasEntries(node) && !rollout.isPending(node)) return;
      const twin = copy.trie.insert(trie.prefixOf(node), root);
      if (rollout.isPending(node)) pending?.add(twin);
      for (const sw of serving) {
        const hop = tables.hopAt(node, sw);
        if (hop !== NO_ENTRY) copy.tables.set(twin, sw, hopsHere[sw][hop]);
      }
    });
  }
  return copy;
}

/**
 * Does some work on an engine at rest, and gives the copy that it takes the tables of the cluster's other members too,
 * as they were at the same point of the leader's rulings.
 */
export async function withAllTables<T extends { readonly snapshot: Fib }>(
  { forwarding, cluster }: Controller,
  work: () => Work<T>,
): Promise<T> {
  const [result, copies] = await forwarding.loop.between(function* () {
    return [yield* work(), cluster?.copyTables()] as const;
  });
  forwarding.loop.wake();
  for (const copy of (await copies) ?? []) await inSlices(pasteTables(result.snapshot, copy));
  return result;
}

/** A switch's entries among some nodes, as if it had been read back. */
export function entriesIn(fib: Fib, sw: SwitchId, nodes: readonly NodeId[]): Iterable<InstalledEntry> {
  return {
    *[Symbol.iterator]() {
      for (const { node, prefix, action } of fib.entries(sw, nodes))
        yield { root: fib.trie.treeOf(node), prefix, action };
    },
  };
}
