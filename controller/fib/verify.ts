/**
 * Follows every address from every switch through the tables. It trusts nothing of how they were made: it reads only
 * the routes with their other paths, the entries and the links.
 */

import { formatPrefix } from "../ip/text.js";
import { memo } from "../support/arrays.js";
import type { Work } from "../support/work.js";
import { atMost, type Graph } from "../topology/graph.js";
import type { SwitchId } from "../topology/topology.js";
import { NO_CLASS, UNROUTED } from "./classes.js";
import { type Fib, tunnelOf } from "./fib.js";
import { type Action, DROP } from "./hops.js";
import { isDiverted } from "./overflow/fallbacks.js";
import { HOLE, type Ladder, Ladders, rungOf } from "./overflow/ladders.js";
import { isSet } from "./targets.js";
import { ALL_ROOTS, IPV4_ROOT, NO_NODE, type NodeId, TUNNEL_ROOT } from "./trie.js";

export interface Promises {
  /** Weak correctness leaves unrouted addresses unchecked. */
  readonly correctness: "strong" | "weak";
  /** Whether unrouted packets may travel before they are dropped. They may never loop. */
  readonly carriesUnrouted: boolean;
  /** Whether they may leave by a transit. They may leave by no other exit. */
  readonly unroutedByTransit?: boolean;
  /** Whether an address may leave by any exit that has a route to it, as long as all switches agree on that. */
  readonly mayDivert?: boolean;
  /** A path must keep to one of these two: the ratio, or the added cost. */
  readonly maxStretch: number;
  readonly maxDetour: number;
}

export interface Verdict {
  readonly ok: boolean;
  /** The address ranges with a fault, and the first few faults in words. */
  readonly faults: number;
  readonly examples: readonly string[];
  /** Over all routes and all switches other than the exits'. */
  readonly meanStretch: number;
  readonly worstStretch: number;
  readonly worstDetour: number;
  /** The unrouted IPv4 addresses that a switch forwards, on average. */
  readonly extraRoutable: number;
  /** The address ranges that are diverted from their best exits. */
  readonly diverted: number;
}

export const MOST_EXAMPLES = 10;
/** A path's fate in place of its cost. */
const UNKNOWN = -1;
const IN_PROGRESS = -2;
const DROPPED = -3;
const LOOPS = -4;
const MISDELIVERED = -5;
const NO_LINK = -6;
const FATES: Record<number, string> = {
  [DROPPED]: "is dropped",
  [LOOPS]: "loops",
  [MISDELIVERED]: "leaves by the wrong exit",
  [NO_LINK]: "is sent over a link that is not there",
};

/** What a running network cannot be held to. */
export interface Allowances {
  /** The addresses that these nodes govern may still be forwarded as before, and are checked only for loops. */
  readonly changing: ReadonlySet<NodeId>;
  /** No packet starts at these. */
  readonly outOfService: ReadonlySet<SwitchId>;
}

const NO_ALLOWANCES: Allowances = { changing: new Set(), outOfService: new Set() };

export function verify(fib: Fib, graph: Graph, promises: Promises, allowances = NO_ALLOWANCES): Work<Verdict> {
  return new Checker(fib, graph, promises, allowances).run();
}

class Checker {
  private readonly actions: Action[][];
  private readonly linkCosts: Float64Array[];
  private readonly costs: Float64Array;
  private readonly distancesToSets = new Map<number, Float64Array>();
  private readonly examples: string[] = [];
  private faults = 0;
  private stretchSum = 0;
  private stretchCount = 0;
  private worstStretch = 1;
  private worstDetour = 0;
  private extraRoutable = 0;
  private diverted = 0;

  constructor(
    private readonly fib: Fib,
    private readonly graph: Graph,
    private readonly promises: Promises,
    private readonly allowances: Allowances,
  ) {
    this.actions = graph.arcs.map((_, sw) =>
      Array.from({ length: fib.hops.count(sw) }, (_, hop) => fib.hops.action(sw, hop)),
    );
    this.linkCosts = this.actions.map((own, sw) =>
      Float64Array.from(own, (action) => (action.kind === "via" ? graph.cost(sw, action.switch) : 0)),
    );
    this.costs = new Float64Array(graph.size);
  }

  *run(): Work<Verdict> {
    for (const root of ALL_ROOTS) yield* this.checkTree(root);
    const { faults, examples, worstStretch, worstDetour } = this;
    const meanStretch = this.stretchCount === 0 ? 1 : this.stretchSum / this.stretchCount;
    return {
      ok: faults === 0,
      faults,
      examples,
      meanStretch,
      worstStretch,
      worstDetour,
      extraRoutable: this.extraRoutable / this.graph.size,
      diverted: this.diverted,
    };
  }

  private *checkTree(root: NodeId): Work {
    const { fib } = this;
    const { trie, tables } = fib;
    // What is in effect at the node of each length on the path from the root; index 0 stands above the root.
    const buffers = Array.from({ length: 130 }, () => new Uint16Array(fib.switches));
    const ladders = this.promises.mayDivert && root !== TUNNEL_ROOT ? new Ladders(fib) : undefined;
    const levels = [
      {
        hops: buffers[0].fill(DROP),
        route: { target: UNROUTED, ladder: HOLE, isCounted: false },
        isChanging: false,
        forwarders: -1,
      },
    ];
    for (const node of yield* trie.preorder(root)) {
      const depth = trie.lengthOf(node) + 1;
      let level = levels[trie.parentOf(node) === NO_NODE ? 0 : trie.lengthOf(trie.parentOf(node)) + 1];
      const isTunnel = root === TUNNEL_ROOT && node !== root && fib.nodeClass.values[node] !== NO_CLASS;
      const target = isTunnel ? tunnelOf(trie.prefixOf(node).w0).exit : fib.targetAt(node);
      const hasEntries = tables.hasEntries(node);
      const isChanging = this.allowances.changing.has(node) || (target === undefined && level.isChanging);
      if (target !== undefined || hasEntries || isChanging !== level.isChanging) {
        const hops = hasEntries ? buffers[depth] : level.hops;
        for (let sw = 0; hasEntries && sw < hops.length; sw++) {
          hops[sw] = tables.hopAt(node, sw) || level.hops[sw];
        }
        level = {
          hops,
          route:
            target === undefined
              ? level.route
              : { target, ladder: ladders?.under(node, level.route.ladder) ?? HOLE, isCounted: isTunnel },
          isChanging,
          forwarders: -1,
        };
      }
      levels[depth] = level;
      if (!trie.hasOwnSpace(node)) continue;
      if (level.forwarders < 0) {
        level.forwarders = isChanging
          ? this.checkForLoops(node, level.hops, level.route.target)
          : this.checkRange(node, level.hops, this.targetTaken(level.hops, level.route), !level.route.isCounted);
        level.route.isCounted = true;
        if (node % 64 === 0) yield;
      }
      if (root === IPV4_ROOT && level.forwarders > 0) {
        const size = (other: number): number => 2 ** (32 - trie.lengthOf(other));
        this.extraRoutable +=
          level.forwarders * trie.childrenOf(node).reduce((left, child) => left - size(child), size(node));
      }
    }
  }

  /** A route's own target, unless the switches hand its packets to just one exit, and that has a route to them too. */
  private targetTaken(hops: Uint16Array, { target, ladder }: { target: number; ladder: Ladder }): number {
    if (ladder.rungs.length < 2) return target;
    const exits = new Set<number>();
    for (const [sw, hop] of hops.entries()) {
      const action = this.actions[sw][hop];
      if ("exit" in action) exits.add(action.exit);
    }
    const rung = exits.size === 1 ? rungOf(ladder, [...exits][0]) : undefined;
    if (rung && isDiverted(rung)) this.diverted++;
    return rung?.exit ?? target;
  }

  /** Checks addresses that every switch treats alike. Returns how many switches forward them though no route does. */
  private checkRange(node: NodeId, hops: Uint16Array, target: number, countsInMean: boolean): number {
    const { costs, promises } = this;
    const { outOfService } = this.allowances;
    const distance = this.distancesTo(target, this.fib.trie.treeOf(node) === TUNNEL_ROOT);
    let forwarders = 0;
    let fault: [sw: SwitchId, what: string] | undefined;
    costs.fill(UNKNOWN);
    for (let sw = 0; sw < costs.length; sw++) {
      if (outOfService.size > 0 && outOfService.has(sw)) continue;
      const cost = costs[sw] === UNKNOWN ? this.follow(sw, hops, target) : costs[sw];
      if (!distance || distance[sw] === Infinity) {
        const isCarried = target === UNROUTED && hops[sw] !== DROP;
        if (isCarried) forwarders++;
        if (target === UNROUTED && promises.correctness === "weak") continue;
        if (cost !== DROPPED) fault ??= [sw, `should be dropped, but ${FATES[cost] ?? "is delivered"}`];
        else if (isCarried && !promises.carriesUnrouted) fault ??= [sw, "is forwarded, which unrouted: drop rules out"];
      } else if (cost < 0) fault ??= [sw, FATES[cost]];
      else {
        const stretch = distance[sw] === 0 ? 1 : cost / distance[sw];
        if (stretch > this.worstStretch) this.worstStretch = stretch;
        if (cost - distance[sw] > this.worstDetour) this.worstDetour = cost - distance[sw];
        if (countsInMean && distance[sw] > 0) {
          this.stretchSum += stretch;
          this.stretchCount++;
        }
        // No ratio allows a switch to pass packets on when it has one of their exits itself.
        const hasRatio = distance[sw] > 0 || !isSet(target);
        const keepsBound =
          (hasRatio && atMost(stretch, promises.maxStretch)) || atMost(cost, distance[sw] + promises.maxDetour);
        if (!keepsBound) fault ??= [sw, `takes a path of cost ${cost} where the shortest costs ${distance[sw]}`];
      }
    }
    if (fault && this.faults++ < MOST_EXAMPLES) this.examples.push(this.describe(node, target, ...fault));
    return forwarders;
  }

  /** Each switch's distance to the nearest of a target's exits, if it has any. */
  private distancesTo(target: number, isTunnel: boolean): Float64Array | undefined {
    const { graph } = this;
    const ends = this.fib.targets.switchesOf(target);
    if (isSet(target)) return memo(this.distancesToSets, target, () => graph.distancesToAny(ends));
    if (ends.length === 0 || (isTunnel && graph.withoutMpls.has(ends[0]))) return undefined;
    return (isTunnel ? graph.mpls : graph).distancesTo(ends[0]);
  }

  private checkForLoops(node: NodeId, hops: Uint16Array, target: number): number {
    this.costs.fill(UNKNOWN);
    const looping = hops.findIndex((_, sw) => this.follow(sw, hops, target) === LOOPS);
    if (looping >= 0 && this.faults++ < MOST_EXAMPLES)
      this.examples.push(this.describe(node, target, looping, FATES[LOOPS]));
    return 0;
  }

  private follow(sw: SwitchId, hops: Uint16Array, target: number): number {
    const { costs } = this;
    if (costs[sw] !== UNKNOWN) return costs[sw] === IN_PROGRESS ? LOOPS : costs[sw];
    costs[sw] = IN_PROGRESS;
    const action = this.actions[sw][hops[sw]];
    if (action.kind === "drop") costs[sw] = DROPPED;
    else if (action.kind === "via") {
      const link = this.linkCosts[sw][hops[sw]];
      const onward = link === Infinity ? NO_LINK : this.follow(action.switch, hops, target);
      costs[sw] = onward < 0 ? onward : link + onward;
    } else {
      const end = this.fib.topology.exits[action.exit].switch;
      const cost = end === sw ? 0 : action.kind === "tunnel" ? this.graph.mpls.distancesTo(end)[sw] : Infinity;
      const isRight = action.exit === target || this.fib.targets.exitsOf(target).includes(action.exit);
      const isLeftToTransit =
        target === UNROUTED &&
        this.promises.unroutedByTransit &&
        this.fib.topology.exits[action.exit].role === "transit";
      costs[sw] = cost === Infinity ? NO_LINK : isRight ? cost : isLeftToTransit ? DROPPED : MISDELIVERED;
    }
    return costs[sw];
  }

  private describe(node: NodeId, target: number, sw: SwitchId, what: string): string {
    const { trie, topology, targets } = this.fib;
    const exits = targets.exitsOf(target).map((exit) => topology.exits[exit].name);
    const subject =
      trie.treeOf(node) === TUNNEL_ROOT ? "tunnel traffic" : `traffic in ${formatPrefix(trie.prefixOf(node))}`;
    return `from ${topology.switches[sw].name}, ${subject} ${what}; its exit is ${exits.join(" or ") || "none"}`;
  }
}
