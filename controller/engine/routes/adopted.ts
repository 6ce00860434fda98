/**
 * Routes read out of the switches' own tables, which stand in for those of a peer that is late after a restart. They
 * go into the RIB as its least trusted source, so links fail, exits fail and hosts come and go as at any other time.
 *
 * 1. With them, every address that the switches deliver keeps its exit, and every one that they drop is unrouted
 *    unless a known route covers it. So taking the switches over costs no flow-mod.
 * 2. They stand only where the known routes say otherwise.
 * 3. They are the prefixes of aggregated tables, not the peer's own. A *hole* is one that leads nowhere.
 * 4. A known route of which the switches show no trace may be new, or may have been hidden by the peer's. It gets a
 *    *mask*, an adopted route for each of its halves, until it changes.
 * 5. Under `exits: nearest` every switch that has one of a route's exits uses it, so the exits that are found are enough
 *    to give each switch the hops that it had.
 */

import { UNROUTED } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import { DROP } from "../../fib/hops.js";
import { type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import { addressBits, halfOf, type Prefix } from "../../ip/prefix.js";
import type { ExitRule } from "../../routes/listing.js";
import type { Rib } from "../../routes/rib.js";
import { plainAttributes, type Source } from "../../routes/route.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";

export const ADOPTED_SOURCE: Source = { name: "adopted", kind: "adopted", routerId: 0 };
/** Masks are told from the other adopted routes by odd path ids. */
const PATH = { plain: 0, mask: 1 };

/** The exits to which some switch hands packets under some hops. */
function exitsInUse({ hops }: Fib, switches: readonly SwitchId[], hopOf: Uint16Array): Set<number> {
  const ends = new Set<number>();
  for (const sw of switches) {
    const action = hops.action(sw, hopOf[sw]);
    if (action.kind === "exit" || action.kind === "tunnel") ends.add(action.exit);
  }
  return ends;
}

/** Of those, the one by which most switches deliver. A change that was half rolled out leaves two. */
function commonestExit({ hops }: Fib, switches: readonly SwitchId[], hopOf: Uint16Array, ends: Set<number>): number {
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

function halvesOf(prefix: Prefix): Prefix[] {
  return prefix.length < addressBits(prefix.family) ? [halfOf(prefix, 0), halfOf(prefix, 1)] : [];
}

/** Whether tables that deliver by some exits may follow a target. Of the exits on one switch, they show only one. */
function agrees({ targets }: Fib, found: number, target: number): boolean {
  if (found === target || found < 0) return found === target;
  const isOwn = (exit: number): boolean => targets.exitsOf(target).includes(exit);
  return targets.exitsOf(found).every(isOwn) && targets.switchesOf(found).length === targets.switchesOf(target).length;
}

function withdrawAll(rib: Rib, prefix: Prefix, kind: number): void {
  for (const { pathId } of rib.pathsFrom(prefix, ADOPTED_SOURCE))
    if (pathId % 2 === kind) rib.withdraw(prefix, ADOPTED_SOURCE, pathId);
}

export function unmask(rib: Rib, prefix: Prefix): void {
  for (const half of halvesOf(prefix)) withdrawAll(rib, half, PATH.mask);
}

/** Announces the routes that these switches' tables imply and the FIB lacks. Returns the masked routes of the operator. */
export function* adoptRoutes(
  fib: Fib,
  rib: Rib,
  switches: readonly SwitchId[],
  connected: ReadonlySet<NodeId>,
  rule: ExitRule,
): Work<Prefix[]> {
  const { trie, tables, topology, targets } = fib;
  const announce = (prefix: Prefix, target: number, kind = PATH.plain): void => {
    const names = target < 0 ? [""] : targets.exitsOf(target).map((exit) => topology.exits[exit].name);
    if (rule === "nearest") withdrawAll(rib, prefix, kind);
    for (const [index, name] of names.entries())
      rib.announce(prefix, ADOPTED_SOURCE, 2 * index + kind, plainAttributes(name));
  };
  const targetUnder = (hops: Uint16Array): number => {
    const ends = exitsInUse(fib, switches, hops);
    return rule === "nearest" && ends.size > 1 ? targets.of([...ends]) : commonestExit(fib, switches, hops, ends);
  };
  // An earlier mask leaves such nodes behind.
  const isVacant = (node: NodeId): boolean =>
    trie.isLeaf(node) && !tables.hasEntries(node) && fib.targetAt(node) === undefined;
  const masked: Prefix[] = [];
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
        level.found = targetUnder(level.hops);
      }
      if (++visited % 1024 === 0) yield;
      if (own !== undefined) level.known = level.routed = own;
      const wanted = level.found === UNROUTED || level.isConnected ? level.known : level.found;
      // Only a known route is sure to have the exits that the tables do not show.
      if (wanted === level.routed || (level.routed === level.known && agrees(fib, wanted, level.known))) continue;
      const prefix = trie.prefixOf(node);
      if (own !== undefined && trie.childrenOf(node).every(isVacant)) {
        for (const half of halvesOf(prefix)) announce(half, wanted, PATH.mask);
        if (rib.pathsOf(prefix).some(({ source }) => source.kind === "api" || source.kind === "static"))
          masked.push(prefix);
      } else if (!trie.hasOwnSpace(node)) continue;
      // More-specific routes may have covered most of a known one, and left just the gaps beneath it to that.
      else for (const part of own === undefined ? [prefix] : halvesOf(prefix)) announce(part, wanted);
      level.routed = wanted;
    }
  }
  return masked;
}

/** No hole or mask may hide a route that has come or changed since it was adopted. Returns whether any has gone. */
export function uncoverChangedRoutes(fib: Fib, rib: Rib): boolean {
  const { trie, changed } = fib;
  const before = rib.pathCount(ADOPTED_SOURCE.name);
  const withdrawHoles = (node: NodeId): void => {
    const target = fib.targetAt(node);
    if (target === UNROUTED) rib.withdraw(trie.prefixOf(node), ADOPTED_SOURCE, PATH.plain);
    if (target === undefined) trie.childrenOf(node).forEach(withdrawHoles);
  };
  for (const node of changed.nodes.view()) {
    if ((fib.targetAt(node) ?? UNROUTED) === UNROUTED) continue;
    const prefix = trie.prefixOf(node);
    // An adopted route that changes, as when its exit returns, is no newer than the holes in it.
    if (rib.pathsOf(prefix).every(({ source }) => source.name === ADOPTED_SOURCE.name)) continue;
    unmask(rib, prefix);
    trie.childrenOf(node).forEach(withdrawHoles);
  }
  return rib.pathCount(ADOPTED_SOURCE.name) < before;
}
