/** What an overflow costs. The optimiser minimises these costs, for each unit of an address's worth. */
import type { Work } from "../../support/work.js";
import type { Fib, Marks } from "../fib.js";
import { NO_NODE, ROUTE_ROOTS } from "../trie.js";
import { isDiverted, NO_FALLBACK, type Step } from "./fallbacks.js";
import { HOLE, type Ladder, Ladders, type Precedence } from "./ladders.js";
import { type Densities, ownSize } from "./volumes.js";

/** A tie costs next to nothing, so that the route's own exit is kept wherever that takes no entry. */
export const STEP_COSTS: Record<Step, number> = { best: 0, tie: 1e-3, path: 1, transit: 1.01 };
/** These lie so far apart that the idlest route of one precedence outweighs all the traffic of the one before. */
const DROP_COSTS: Record<Precedence, number> = { upstream: 1e12, customer: 1e24, connected: 1e36 };
/** A price for an entry at which nothing is worth one. */
export const PROHIBITIVE = 1e48;

/** A default route is only one prefix, but losing it is far worse than losing any other. So a short prefix counts for more. */
export function dropCostOf({ precedence, span }: Ladder): number {
  return DROP_COSTS[precedence] * span;
}

export interface Loss {
  /** The weight of all the addresses that have an exit, and of those that are diverted or may be dropped. */
  routed: number;
  diverted: number;
  dropped: number;
  dropCost: number;
  /** A route counts as soon as any part of it does. */
  divertedRoutes: number;
  droppedRoutes: number;
}

const [DIVERTED, DROPPED] = [1, 2];

export function* measureLoss(
  fib: Fib,
  densities: Densities,
  marks: Pick<Marks, "fallbackAt">,
  ladders = new Ladders(fib),
): Work<Loss> {
  const { trie } = fib;
  const loss = { routed: 0, diverted: 0, dropped: 0, dropCost: 0, divertedRoutes: 0, droppedRoutes: 0 };
  const counted = new Uint8Array(trie.end);
  const isNew = (route: number, as: number): boolean => {
    const before = counted[route];
    counted[route] |= as;
    return counted[route] !== before;
  };
  for (const root of ROUTE_ROOTS) {
    yield* trie.walk(root, { route: NO_NODE, ladder: HOLE, fallback: NO_FALLBACK }, (node, above) => {
      const marked = marks.fallbackAt(node);
      let own = marked ? { ...above, fallback: marked } : above;
      if (fib.targetAt(node) !== undefined)
        own = { route: node, ladder: ladders.under(node, above.ladder), fallback: marked ?? NO_FALLBACK };
      const size = ownSize(trie, node);
      if (size === 0 || own.ladder.rungs.length === 0) return own;
      const weight = densities[node] * size;
      loss.routed += weight;
      if (own.fallback.droppedBy.length > 0) {
        loss.dropped += weight;
        loss.dropCost += weight * dropCostOf(own.ladder);
        if (isNew(own.route, DROPPED)) loss.droppedRoutes++;
      } else if (isDiverted(own.fallback)) {
        loss.diverted += weight;
        if (isNew(own.route, DIVERTED)) loss.divertedRoutes++;
      }
      return own;
    });
  }
  return loss;
}

/** The shares are of the traffic that has a route or, if none is known, of the routes. They add up to 1. */
export interface OverflowSummary {
  readonly bestExitShare: number;
  readonly divertedShare: number;
  readonly droppedShare: number;
  readonly divertedRoutes: number;
  readonly droppedRoutes: number;
}

export const NO_OVERFLOW: OverflowSummary = {
  bestExitShare: 1,
  divertedShare: 0,
  droppedShare: 0,
  divertedRoutes: 0,
  droppedRoutes: 0,
};

export function* summarise(fib: Fib, marks: Pick<Marks, "fallbackAt"> = fib): Work<OverflowSummary> {
  if (marks === fib && !fib.isOverflowing) return NO_OVERFLOW;
  const loss = yield* measureLoss(fib, yield* fib.volumes.ofTraffic(), marks);
  const [divertedShare, droppedShare] = [loss.diverted, loss.dropped].map((weight) => weight / (loss.routed || 1));
  const bestExitShare = Math.max(0, 1 - divertedShare - droppedShare);
  const { divertedRoutes, droppedRoutes } = loss;
  return { bestExitShare, divertedShare, droppedShare, divertedRoutes, droppedRoutes };
}
