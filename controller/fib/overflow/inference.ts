import { range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Fib } from "../fib.js";
import { allows, DROP } from "../hops.js";
import { type NodeId, ROUTE_ROOTS } from "../trie.js";
import { type Fallback, NO_FALLBACK } from "./fallbacks.js";
import { HOLE, type Ladder, Ladders } from "./ladders.js";

/**
 * Sets the fallbacks that some switches' tables imply, so that taking those over costs no flow-mod. An address gets the
 * highest rung that the fewest of them contradict. Only a switch that is `limited` is taken to drop for lack of room.
 */
export function* inferFallbacks(fib: Fib, switches: readonly SwitchId[], limited: ReadonlySet<SwitchId>): Work {
  const { trie, tables, classes } = fib;
  const ladders = new Ladders(fib);
  const buffers = range(129).map(() => new Uint16Array(fib.switches));
  const implied = (node: NodeId, { rungs, target }: Ladder, hops: Uint16Array): Fallback => {
    const { zone, treatment } = classes.all[fib.classOf(node)];
    let [found, fewest] = [NO_FALLBACK, Infinity];
    for (const { step, exit } of rungs) {
      const sets = classes.sets[classes.of(exit ?? target, zone, treatment)];
      const differing = switches.filter((sw) => !allows(sets[sw], hops[sw]));
      const droppedBy = differing.filter((sw) => hops[sw] === DROP && limited.has(sw));
      const contradictions = differing.length - droppedBy.length;
      if (contradictions < fewest) [found, fewest] = [fib.fallbacks.of(step, exit, droppedBy), contradictions];
      if (fewest === 0) break;
    }
    return found;
  };
  const start = { hops: new Uint16Array(fib.switches).fill(DROP), ladder: HOLE, fallback: NO_FALLBACK, isRead: true };
  for (const root of ROUTE_ROOTS) {
    yield* trie.walk(root, start, (node, above) => {
      const [isRoute, hasEntries] = [fib.targetAt(node) !== undefined, tables.hasEntries(node)];
      const hops = hasEntries ? buffers[trie.lengthOf(node)] : above.hops;
      if (hasEntries) for (const sw of switches) hops[sw] = tables.hopAt(node, sw) || above.hops[sw];
      const ladder = ladders.under(node, above.ladder);
      const inherited = isRoute ? NO_FALLBACK : above.fallback;
      const isSame = above.isRead && !isRoute && !hasEntries;
      // The hops at a node with no addresses of its own say nothing.
      const isRead = isSame || trie.hasOwnSpace(node);
      const fallback = isRead && !isSame ? implied(node, ladder, hops) : inherited;
      fib.setFallback(node, fallback === inherited ? undefined : fallback);
      return isSame ? above : { hops, ladder, fallback, isRead };
    });
  }
}
