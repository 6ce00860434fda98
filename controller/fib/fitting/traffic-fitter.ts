/**
 * Lays some shares out for known traffic. A slot can hold a busy prefix, which then makes no detour, or part of one more
 * point, which shortens the detours of the rest. Several divisions between the two are priced, and the best is taken.
 */
import type { Prefix } from "../../ip/prefix.js";
import { range, sum } from "../../support/arrays.js";
import { forEachOf, type Work } from "../../support/work.js";
import { NO_NODE } from "../trie.js";
import type { Assignment } from "./assignment.js";
import { busiestWithin, type Candidate, rank } from "./busiest.js";
import type { Fit, Layout } from "./layout.js";
import { copyOf, type Placer } from "./placer.js";
import { SharePrices, Siting } from "./siting.js";

/** Shares of the smallest table to try for the busiest prefixes, and how many of those to make tables for. */
const BUSIEST_SHARES = [0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8];
const MOST_TRIED = 3;
/** A layout gives way to one that takes this share off its excess stretch, and at least this much. */
const WORTH_MOVING = { share: 0.2, least: 0.02 };
/** This much of the volume is spread over all the routes, so that those with none still get sensible points. */
const UNSEEN = 0.01;

/** By how much the weighted mean stretch is above 1, where each share has these points. */
function excessStretch(prices: readonly SharePrices[], shares: readonly { points: readonly number[] }[]): number {
  return sum(prices.map((own, index) => own.excessWith(shares[index].points)));
}

export class TrafficFitter {
  private readonly siting: Siting;

  private constructor(
    private readonly placer: Placer,
    private readonly cut: readonly Assignment[],
    /** The demands that may make a detour, and by node the share in which each lies. */
    private readonly candidates: readonly Candidate[],
    private readonly shareAt: Int32Array,
    private readonly totalVolume: number,
  ) {
    this.siting = new Siting(placer.detours, placer.constraints.maxDetour ?? Infinity);
  }

  static *of(placer: Placer, cut: readonly Assignment[], all: readonly Candidate[]): Work<TrafficFitter> {
    const { trie, popular } = placer.trial.fib;
    const shareAt = new Int32Array(trie.end).fill(-1);
    for (const [index, { node }] of cut.entries()) shareAt[node] = index;
    const candidates: Candidate[] = [];
    yield* forEachOf(all, (candidate) => {
      let top = candidate.node;
      while (top !== NO_NODE && shareAt[top] < 0) top = trie.parentOf(top);
      shareAt[candidate.node] = shareAt[top];
      if (top !== NO_NODE && !popular.has(candidate.node)) candidates.push(candidate);
    });
    return new TrafficFitter(placer, cut, candidates, shareAt, sum(all.map(({ volume }) => volume)));
  }

  /** A layout that suits the traffic much better than the one from which the shares have their points, if any does. */
  *improveOn(layout: Layout): Work<Fit | undefined> {
    const present = excessStretch(yield* this.pricesWith(layout.busiest), this.cut);
    return yield* this.fit(layout, Math.min(present * (1 - WORTH_MOVING.share), present - WORTH_MOVING.least));
  }

  /** The most promising layout that fits, and whose excess stretch is below `toBeat`. */
  *fit(earlier: Layout, toBeat = Infinity): Work<Fit | undefined> {
    const { placer, cut, siting } = this;
    const { capacities } = placer.constraints;
    const promising = (yield* this.options(earlier)).filter(({ excess }) => excess < toBeat);
    for (const { busiest } of promising.sort((a, b) => a.excess - b.excess).slice(0, MOST_TRIED)) {
      const prices = yield* this.pricesWith(busiest.map(({ prefix }) => prefix));
      const fit = yield* placer.place(cut, busiest, (shares, base) => siting.assign(shares, prices, capacities, base));
      if (fit.fits && excessStretch(prices, fit.layout.virtual) < toBeat) return fit;
    }
    return undefined;
  }

  /** Ever more of the busiest prefixes, each with the excess stretch that is foretold for it. */
  private *options(earlier: Layout): Work<{ busiest: Candidate[]; excess: number }[]> {
    const { placer, cut } = this;
    const { trie } = placer.trial.fib;
    const ranked = yield* rank(this.candidates, new Set(earlier.busiest.map((prefix) => trie.find(prefix))));
    const options: { busiest: Candidate[]; excess: number }[] = [];
    for (const share of BUSIEST_SHARES) {
      const busiest = busiestWithin(ranked, share, { 4: placer.leastRoom(4), 6: placer.leastRoom(6) });
      if (busiest.length === options.at(-1)?.busiest.length) continue;
      const prices = yield* this.pricesWith(busiest.map(({ prefix }) => prefix));
      const shares = copyOf(cut);
      yield* this.siting.assign(shares, prices, placer.constraints.capacities, placer.estimate(cut, busiest));
      if (shares.some(({ points }) => points.length === 0)) break;
      options.push({ busiest, excess: excessStretch(prices, shares) });
    }
    return options;
  }

  /** Each share's prices, once every switch routes these prefixes. */
  private *pricesWith(busiest: readonly Prefix[]): Work<SharePrices[]> {
    const { cut, siting, shareAt, totalVolume } = this;
    const { trie } = this.placer.trial.fib;
    const { graph, routesByExit } = siting.detours;
    const direct = new Set(busiest.map((prefix) => trie.find(prefix)));
    for (const node of direct) for (const child of trie.childrenOf(node)) direct.add(child);
    const unseen = UNSEEN / sum(cut.map(({ weight }) => weight)) / sum(routesByExit.values());
    const volumes = cut.map(({ weight }) =>
      Float64Array.from(range(graph.size), (sw) => unseen * weight * (routesByExit.get(sw) ?? 0)),
    );
    yield* forEachOf(this.candidates, ({ node, exitSwitches, volume }) => {
      if (direct.has(node)) return;
      for (const sw of exitSwitches) volumes[shareAt[node]][sw] += volume / totalVolume / exitSwitches.length;
    });
    const prices: SharePrices[] = [];
    for (const own of volumes) yield void prices.push(new SharePrices(siting, own));
    return prices;
  }
}
