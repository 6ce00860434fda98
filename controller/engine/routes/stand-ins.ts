/** What a follower does with its RIB, so that it can take the lead without dropping the routes of a peer that it lacks. */

import { DISCARD } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import { ROUTE_ROOTS } from "../../fib/trie.js";
import type { Prefix } from "../../ip/prefix.js";
import { formatPrefix } from "../../ip/text.js";
import type { Rib } from "../../routes/rib.js";
import { BLACKHOLE, type Path, plainAttributes } from "../../routes/route.js";
import { forEachOf, type Work } from "../../support/work.js";
import { ADOPTED_SOURCE } from "./adopted.js";

export class StandIns {
  /** Withdrawals through the API that have yet to be looked at. */
  readonly news: (readonly Prefix[])[] = [];
  /** Those of them that the leader has not followed yet, with the target that each still has. */
  private readonly withdrawn = new Map<string, { prefix: Prefix; target: number }>();

  constructor(
    private readonly rib: Rib,
    private readonly fib: Fib,
  ) {}

  /** A follower's RIB decides nothing, but its changes must be taken for their slots to be freed. */
  *passOver(isTick: boolean): Work {
    const { rib, fib, withdrawn } = this;
    if (rib.changes > 0 && !rib.isMidBatch) yield* forEachOf(rib.takeChanges(), () => {});
    yield* this.takeNews();
    if (isTick)
      yield* forEachOf(
        withdrawn,
        ([name, { prefix, target }]) => fib.targetOf(prefix) !== target && withdrawn.delete(name),
      );
  }

  /**
   * Sees to the FIB's routes that the RIB lacks. If the paths of some peers are set aside they may be theirs, and are
   * adopted. Otherwise they are marked as changed, and so go at the next delivery.
   */
  *takeOver(setAside: ReadonlySet<string>): Work {
    const { rib, fib, withdrawn } = this;
    const { trie, targets, topology } = fib;
    yield* this.takeNews();
    for (const root of ROUTE_ROOTS) {
      yield* forEachOf(yield* trie.preorder(root), (node) => {
        if (fib.targetAt(node) === undefined && !fib.fallbackAt(node)) return;
        const [prefix, route] = [node, fib.routeOf(node)].map((own) => trie.prefixOf(own));
        const isKnown = ({ source }: Path): boolean =>
          !setAside.has(source.name) && source.name !== ADOPTED_SOURCE.name;
        if (rib.pathsOf(route).some(isKnown) || rib.pathsOf(prefix).some(isKnown)) return;
        // The paths that allowed a diversion are not known, so its exit stands in for the route's own.
        const { target } = fib.classes.all[fib.classOf(node)];
        const exits = targets.exitsOf(target).map((exit) => topology.exits[exit].name);
        const names = target >= 0 ? exits : [target === DISCARD ? BLACKHOLE : ""];
        const isKept = setAside.size > 0 && !withdrawn.has(formatPrefix(route));
        for (const [index, name] of names.entries()) {
          rib.announce(prefix, ADOPTED_SOURCE, 2 * index, plainAttributes(name));
          if (!isKept) rib.withdraw(prefix, ADOPTED_SOURCE, 2 * index);
        }
      });
    }
    withdrawn.clear();
  }

  private *takeNews(): Work {
    for (const prefixes of this.news.splice(0))
      yield* forEachOf(prefixes, (prefix) => {
        const target = this.fib.targetOf(prefix);
        if (target !== undefined) this.withdrawn.set(formatPrefix(prefix), { prefix, target });
      });
  }
}
