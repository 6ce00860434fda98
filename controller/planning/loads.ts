/** Where known traffic goes under some tables, beside where plain shortest-path tables would send it. */
import { type Fib, tunnelNumber } from "../fib/fib.js";
import { inAddressOrder, standIn, type Traffic, totalVolume } from "../fib/traffic.js";
import { NO_NODE, type NodeId } from "../fib/trie.js";
import { memo, range } from "../support/arrays.js";
import type { Graph } from "../topology/graph.js";
import { nextHops, ONE_SHORTEST } from "../topology/next-hops.js";
import type { SwitchId } from "../topology/topology.js";

const MOST_LINKS = 10;

/** One direction of a link, with its volume in the traffic's own unit. */
export interface LinkLoad {
  readonly from: string;
  readonly to: string;
  readonly load: number;
  readonly shortestPathLoad: number;
}

export interface TrafficReport {
  readonly volume: number;
  /** The part of it that no route delivers. It counts in nothing else. */
  readonly unroutedVolume: number;
  /** Weighted by volume, over all the switches other than the exits'. */
  readonly meanStretch: number;
  /** The most loaded links, and the highest load that any link would have on shortest paths. */
  readonly links: readonly LinkLoad[];
  readonly shortestPathPeak: number;
}

/** Adds up volumes link by link. */
class Loads {
  readonly byLink: Float64Array;

  constructor(private readonly size: number) {
    this.byLink = new Float64Array(size * size);
  }

  /** Carries what enters at each switch along one next switch each, and leaves it in `volumes` where it ends. */
  carry(volumes: Float64Array, next: Int32Array): void {
    const { size, byLink } = this;
    const feeders = new Int32Array(size);
    for (let sw = 0; sw < size; sw++) if (next[sw] >= 0) feeders[next[sw]]++;
    for (let first = 0; first < size; first++) {
      for (let sw = first; feeders[sw] === 0 && next[sw] >= 0; sw = next[sw]) {
        byLink[sw * size + next[sw]] += volumes[sw];
        volumes[next[sw]] += volumes[sw];
        volumes[sw] = 0;
        feeders[sw] = -1;
        feeders[next[sw]]--;
      }
    }
  }
}

/** The volumes of the demands that every switch treats alike, by their target and the node of their nearest entries. */
function groupsOf(fib: Fib, traffic: Traffic): Map<number, Map<NodeId, number>> {
  const { trie, tables, classes } = fib;
  const groups = new Map<number, Map<NodeId, number>>();
  for (const { prefix, volume } of inAddressOrder(traffic)) {
    let node = standIn(fib, trie.insert(prefix));
    const own = memo(groups, classes.all[fib.classOf(node)].target, () => new Map());
    while (node !== NO_NODE && !tables.hasEntries(node)) node = trie.parentOf(node);
    own.set(node, (own.get(node) ?? 0) + volume);
  }
  return groups;
}

/** Each demand enters in equal parts at all the switches that can reach one of its exits. The tables must be correct. */
export function trafficReport(fib: Fib, graph: Graph, traffic: Traffic): TrafficReport {
  const { tables, hops, topology, switches: size } = fib;
  const [ours, shortest] = [new Loads(size), new Loads(size)];
  const all = range(size);
  const actions = all.map((sw) => range(hops.count(sw)).map((hop) => hops.action(sw, hop)));
  const viaOf = actions.map((own) => own.map((action) => (action.kind === "via" ? action.switch : -1)));
  const linkCosts = viaOf.map((own, sw) => own.map((to) => graph.cost(sw, to)));
  const [hopAt, next, costs] = [new Uint16Array(size), new Int32Array(size), new Float64Array(size)];
  const follow = (node: NodeId): Int32Array => {
    tables.effectiveHops(node, hopAt);
    for (let sw = 0; sw < size; sw++) next[sw] = viaOf[sw][hopAt[sw]];
    return next;
  };
  let [unroutedVolume, stretched, counted] = [0, 0, 0];

  for (const [target, group] of groupsOf(fib, traffic)) {
    const exitVolume = [...group.values()].reduce((total, volume) => total + volume);
    if (target < 0) {
      unroutedVolume += exitVolume;
      continue;
    }
    const ends = fib.targets.switchesOf(target);
    const distance = graph.distancesToNearest(ends);
    const ingresses = all.filter((sw) => distance[sw] < Infinity);
    const shareOf = Float64Array.from(distance, (own) => (own < Infinity ? 1 / ingresses.length : 0));
    const lastLeg = (sw: SwitchId): number => {
      const action = actions[sw][hopAt[sw]];
      return action.kind === "tunnel" ? graph.mpls.distancesTo(topology.exits[action.exit].switch)[sw] : 0;
    };
    const costFrom = (sw: SwitchId): number => {
      if (costs[sw] < 0) costs[sw] = next[sw] < 0 ? lastLeg(sw) : linkCosts[sw][hopAt[sw]] + costFrom(next[sw]);
      return costs[sw];
    };
    /** By tunnel: what enters it at each switch. */
    const tunnelled = new Map<number, Float64Array>();
    for (const [node, volume] of group) {
      const volumes = shareOf.map((share) => share * volume);
      ours.carry(volumes, follow(node));
      const { family } = fib.trie.prefixOf(node);
      costs.fill(-1);
      for (const sw of ingresses) {
        const action = actions[sw][hopAt[sw]];
        if (action.kind === "tunnel")
          memo(tunnelled, tunnelNumber(action.exit, family), () => new Float64Array(size))[sw] += volumes[sw];
        if (distance[sw] > 0) stretched += (volume * costFrom(sw)) / distance[sw];
      }
    }
    counted += exitVolume * (ingresses.length - ends.length);
    for (const [tunnel, entering] of tunnelled) ours.carry(entering, follow(fib.tunnelNode(tunnel)));
    const plain = Int32Array.from(nextHops(graph, ends, ONE_SHORTEST), ([to = -1]) => to);
    shortest.carry(
      shareOf.map((share) => share * exitVolume),
      plain,
    );
  }

  const links = graph.arcs.flatMap((arcs, from) =>
    arcs.map(({ to }) => ({
      from: topology.switches[from].name,
      to: topology.switches[to].name,
      load: ours.byLink[from * size + to],
      shortestPathLoad: shortest.byLink[from * size + to],
    })),
  );
  return {
    volume: totalVolume(traffic),
    unroutedVolume,
    meanStretch: counted === 0 ? 1 : stretched / counted,
    links: links.toSorted((a, b) => b.load - a.load).slice(0, MOST_LINKS),
    shortestPathPeak: links.reduce((most, { shortestPathLoad }) => Math.max(most, shortestPathLoad), 0),
  };
}
