/**
 * Routes read out of the switches' own tables, which stand in for those of a peer that is late after a restart. They
 * go into the RIB as its least trusted source, so links fail, exits fail and hosts come and go as at any other time.
 *
 * 1. With them, every address that the switches deliver keeps its exit, and every one that they drop is unrouted
 *    unless a known route covers it. So taking the switches over costs no flow-mod.
 * 2. They stand only where the known routes say otherwise, and never in place of a known route's own prefix.
 * 3. They are the prefixes of aggregated tables, not the peer's own. A *hole* is one that leads nowhere.
 */
import { UNROUTED } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import { DROP } from "../../fib/hops.js";
import { NO_NODE, type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import { halfOf, type Prefix } from "../../ip/prefix.js";
import type { Rib } from "../../routes/rib.js";
import { plainAttributes, type Source } from "../../routes/route.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";

export const ADOPTED_SOURCE: Source = { name: "adopted", kind: "adopted", routerId: 0 };

/** The exit by which most switches deliver under some hops. A change that was half rolled out leaves two. */
function commonestExit({ hops }: Fib, switches: readonly SwitchId[], hopOf: Uint16Array): number {
  const ends = new Set<number>();
  for (const sw of switches) {
    const action = hops.action(sw, hopOf[sw]);
    if (action.kind === "exit" || action.kind === "tunnel") ends.add(action.exit);
  }
  if (ends.size < 2) return [...ends][0] ?? UNROUTED;
  const votes = new Map([...ends].map((exit) => [exit, 0]));
  for (const sw of switches) {
    let action = hops.action(sw, hopOf[sw]);
    for (let steps = 0; action.kind === "via" && steps < hopOf.length; steps++)
      action = hops.action(action.switch, hopOf[action.switch]);
    if (action.kind === "exit" || action.kind === "tunnel") votes.set(action.exit, (votes.get(action.exit) ?? 0) + 1);
  }
  return [...votes].reduce((most, own) => (own[1] > most[1] ? own : most))[0];
}

/** Announces the routes that these switches' tables imply and the FIB lacks. */
export function* adoptRoutes(fib: Fib, rib: Rib, switches: readonly SwitchId[], connected: ReadonlySet<NodeId>): Work {
  const { trie, tables, topology } = fib;
  const announce = (prefix: Prefix, target: number): void =>
    void rib.announce(prefix, ADOPTED_SOURCE, 0, plainAttributes(topology.exits[target]?.name ?? ""));
  // For the node of each length on the path from the root: the hops in effect, and where the known routes lead, the
  // switches deliver and all routes together lead. Index 0 stands above the root.
  const buffers = Array.from({ length: 130 }, () => new Uint16Array(fib.switches).fill(DROP));
  const levels = [{ hops: buffers[0], known: UNROUTED, found: UNROUTED, routed: UNROUTED, isConnected: false }];
  let visited = 0;
  for (const root of ROUTE_ROOTS) {
    for (const node of yield* trie.preorder(root)) {
      const above = levels[node === root ? 0 : trie.lengthOf(trie.parentOf(node)) + 1];
      const own = fib.targetAt(node);
      const level = { ...above, isConnected: above.isConnected || (own !== undefined && connected.has(node)) };
      levels[trie.lengthOf(node) + 1] = level;
      if (tables.hasEntries(node)) {
        level.hops = buffers[trie.lengthOf(node) + 1];
        for (const sw of switches) level.hops[sw] = tables.hopAt(node, sw) || above.hops[sw];
        level.found = commonestExit(fib, switches, level.hops);
      }
      if (++visited % 1024 === 0) yield;
      if (own !== undefined) level.known = level.routed = own;
      const wanted = level.found === UNROUTED || level.isConnected ? level.known : level.found;
      if (wanted === level.routed || !trie.hasOwnSpace(node)) continue;
      if (own === undefined) {
        announce(trie.prefixOf(node), wanted);
        level.routed = wanted;
      } else if (!trie.isLeaf(node)) {
        // More-specific routes may have covered most of a known one, and left just the gaps beneath it to that.
        for (const side of [0, 1]) announce(halfOf(trie.prefixOf(node), side), wanted);
        level.routed = wanted;
      }
    }
  }
}

/** A hole was unrouted when it was found, and must not mask a route that has come since. Returns whether any went. */
export function withdrawCoveredHoles(fib: Fib, rib: Rib): boolean {
  const { trie, changed } = fib;
  const before = rib.pathCount(ADOPTED_SOURCE.name);
  const visit = (node: NodeId): void => {
    const target = node === NO_NODE ? 0 : fib.targetAt(node);
    if (target === UNROUTED) rib.withdraw(trie.prefixOf(node), ADOPTED_SOURCE, 0);
    if (target === undefined) for (const child of trie.childrenOf(node)) visit(child);
  };
  // An adopted route that changes, as when its exit returns, is no newer than the holes in it.
  const isKnownRoute = (node: NodeId): boolean =>
    (fib.targetAt(node) ?? UNROUTED) !== UNROUTED &&
    rib.pathsOf(trie.prefixOf(node)).some(({ source }) => source.name !== ADOPTED_SOURCE.name);
  for (const node of changed.nodes.view())
    if (isKnownRoute(node)) for (const child of trie.childrenOf(node)) visit(child);
  return rib.pathCount(ADOPTED_SOURCE.name) < before;
}
