/**
 * While a table overflows, a changed route stays on the exit that its addresses have, for as long as that exit can serve
 * them. Most updates concern quiet prefixes, and so cost no flow-mod.
 */
import type { Fib } from "../../fib/fib.js";
import { NO_FALLBACK } from "../../fib/overflow/fallbacks.js";
import { type Alternatives, CONNECTED, type Ladder, Ladders, type Rung, rungOf } from "../../fib/overflow/ladders.js";
import { isSet } from "../../fib/targets.js";
import { NO_NODE, type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import type { Prefix } from "../../ip/prefix.js";
import type { Work } from "../../support/work.js";

/** Past this many changes it is quicker to look at every route. */
const MOST_SUBTREES = 8192;

export class Staying {
  /** A prefix that is worth more than this is worth an entry, and follows its best exit at once. */
  price = Infinity;
  /** The routes that have changed while it was at work, since the latest review began. */
  sinceReview = new Set<NodeId>();
  private isOn = false;
  private isOnNext = false;
  private readonly changed = new Set<NodeId>();
  /** Those of them that are new or a customer's now. They take a free slot, until a review has weighed them. */
  private readonly unweighed = new Set<NodeId>();

  constructor(private readonly fib: Fib) {}

  /** Has the next routes stay put though nothing overflows yet, since they replace those read from tables that may. */
  expect(): void {
    this.isOnNext = true;
  }

  /** Has the next delivery check every fallback, since another member chose them from the paths that it knew. */
  doubt(): void {
    if (this.fib.isOverflowing) for (const root of ROUTE_ROOTS) this.changed.add(root);
  }

  begin(): void {
    this.isOn = this.fib.isOverflowing || this.isOnNext;
    this.isOnNext = false;
  }

  /** Call it just before a route is set. If that is a change, it holds the addresses on their exit, right or wrong. */
  hold(prefix: Prefix, next: number | undefined, alternatives: Alternatives): void {
    const { fib } = this;
    if (!this.isOn) return;
    const node = fib.trie.insert(prefix);
    if (fib.targetAt(node) === next && fib.alternativesAt(node).key === alternatives.key) return;
    const { target, droppedBy } = fib.classes.all[fib.classOf(node)];
    this.changed.add(node);
    const before = fib.targetAt(node);
    const isPromoted = alternatives === CONNECTED || (this.isUpstream(before) && !this.isUpstream(next));
    if (before === undefined || isPromoted) this.unweighed.add(node);
    if (target < 0 || isSet(target) || (this.isBusy(node) && !fib.fallbackAt(node))) return;
    // Only `end` can tell at which step the new ladder has that exit.
    fib.setFallback(node, fib.fallbacks.of("path", target, droppedBy));
  }

  /** Lets go of the exits that the new ladders lack. A change reaches the routes beneath it too, since it may be their cover. */
  *end(): Work {
    const { fib, changed } = this;
    const { trie } = fib;
    const ladders = new Ladders(fib);
    const isTop = (node: NodeId): boolean => {
      let above = trie.parentOf(node);
      while (above !== NO_NODE && !changed.has(above)) above = trie.parentOf(above);
      return above === NO_NODE;
    };
    for (const top of changed.size > MOST_SUBTREES ? ROUTE_ROOTS : [...changed].filter(isTop)) {
      const parent = trie.parentOf(top);
      const around = fib.fallbackAt(fib.fallbackNodeOf(parent)) ?? NO_FALLBACK;
      yield* trie.walk(top, { ladder: ladders.at(parent), fallback: around, isUnweighed: false }, (node, above) => {
        const [isRoute, held] = [fib.targetAt(node) !== undefined, fib.fallbackAt(node)];
        if (!isRoute && !held) return above;
        const ladder = ladders.under(node, above.ladder);
        const inherited = isRoute ? NO_FALLBACK : above.fallback;
        const isUnweighed = isRoute ? this.unweighed.has(node) : above.isUnweighed;
        // The addresses of a withdrawn route are dropped only if their cover is.
        const { droppedBy } = held && !isUnweighed && (isRoute || !changed.has(node)) ? held : inherited;
        const rung = held && (rungOf(ladder, held.exit) ?? (isRoute ? this.refuge(node, ladder) : undefined));
        const { step, exit } = rung ?? inherited;
        const fallback = ladder.rungs.length > 0 ? fib.fallbacks.of(step, exit, droppedBy) : NO_FALLBACK;
        fib.setFallback(node, fallback === inherited ? undefined : fallback);
        return { ladder, fallback, isUnweighed };
      });
      yield;
    }
    for (const node of changed) this.sinceReview.add(node);
    changed.clear();
    this.unweighed.clear();
  }

  private isUpstream(target: number | undefined): boolean {
    const { targets, classes } = this.fib;
    return target === undefined || classes.areUpstreams(targets.exitsOf(target));
  }

  private isBusy(node: NodeId): boolean {
    return this.fib.volumes.worthOf(node) > this.price;
  }

  /**
   * For a route that has lost its exit. A quiet one goes with the routes around it or else to a covering transit, where
   * its next change will cost nothing.
   */
  private refuge(node: NodeId, ladder: Ladder): Rung | undefined {
    const { classes, trie } = this.fib;
    if (this.isBusy(node)) return undefined;
    const around = classes.all[this.fib.classOf(trie.parentOf(node))].target;
    return rungOf(ladder, around) ?? ladder.rungs.find(({ step }) => step === "transit");
  }
}
