/**
 * A *conduit* is a fixed path between two switches, for a speaker's sessions or to an exit's backup. It needs no route and no label, and leaves the
 * TTL alone. A packet in it is addressed to the conduit's own MAC.
 *
 * 1. That MAC comes from the path itself, so whatever flows have it make up that one path, and cannot loop.
 * 2. For sessions, two conduits each way are always there, whatever has failed, so moving between them changes only the first switch.
 * 3. If the working one loses a link, the switch before the break sends packets back along it, and the first switch puts
 *    them into the standby. The controller is not needed for that. The standby sends nothing back, so this ends.
 */
import { memo, minBy, sum } from "../../support/arrays.js";
import { Graph, type LinkCost, plannedCosts } from "../../topology/graph.js";
import { nextHops, ONE_SHORTEST } from "../../topology/next-hops.js";
import type { SwitchId, Topology } from "../../topology/topology.js";
import { conduitGroupId, conduitMac, NumberPool } from "./numbering.js";
import { usableWires, type Wire, type Wires } from "./wiring.js";

export interface Conduit {
  readonly mac: number;
  readonly steps: readonly Wire[];
}

/** The conduits from one switch to another. Those that are in use are among `all`. */
export interface Crossing {
  readonly from: SwitchId;
  readonly to: SwitchId;
  /** Of the group with which the first switch chooses between the two. */
  readonly groupId: number;
  readonly all: readonly Conduit[];
  readonly working?: Conduit;
  readonly standby?: Conduit;
  /** By MAC: where packets go on that come back. A broken conduit keeps its own, since the first switch may be slow to leave it. */
  readonly fallbacks: ReadonlyMap<number, Conduit>;
}

/** Makes two paths of two others that cross some links in opposite directions, without those links (Suurballe's step). */
function untangled(paths: readonly (readonly Wire[])[], from: SwitchId, to: SwitchId): Wire[][] {
  const all = paths.flatMap((steps) => steps.map((step, index) => ({ step, from: steps[index - 1]?.to ?? from })));
  const left = all.filter(
    ({ step }) => !all.some((other) => other.step.link === step.link && other.step.side !== step.side),
  );
  return paths.map(() => {
    const steps: Wire[] = [];
    for (let sw = from; sw !== to; ) {
      const [{ step }] = left.splice(
        left.findIndex((own) => own.from === sw),
        1,
      );
      const earlier = steps.findIndex((own) => own.to === step.to);
      if (earlier < 0) steps.push(step);
      else steps.length = earlier + 1;
      sw = step.to;
    }
    return steps;
  });
}

export class ConduitFinder {
  private readonly longerThanAnyPath: number;

  constructor(
    private readonly topology: Topology,
    private readonly wires: Wires,
    private readonly from: SwitchId,
    private readonly to: SwitchId,
    /** It tells these conduits from others on the same paths. */
    private readonly purpose: readonly string[] = [],
  ) {
    this.longerThanAnyPath = sum(topology.links.flat().map(({ cost }) => (cost < Infinity ? cost : 0)));
  }

  /** The shortest, or the shortest that keeps away from another as far as it can. */
  find(linkCost: LinkCost, other?: Conduit): Conduit | undefined {
    const steps = this.shortest(other ? this.avoiding(other.steps, linkCost, false) : linkCost);
    const found = steps && this.conduitOf(steps);
    return found?.mac === other?.mac ? undefined : found;
  }

  /** Two that share no link, if there are such. The shortest path may have to give way for that. */
  findPair(linkCost: LinkCost): Conduit[] {
    const first = this.shortest(linkCost);
    const second = first && this.shortest(this.avoiding(first, linkCost, true));
    const pair = (second ? untangled([first, second], this.from, this.to) : []).map((steps) => this.conduitOf(steps));
    return pair.filter(({ mac }, index) => index === 0 || mac !== pair[0].mac);
  }

  private shortest(linkCost: LinkCost): Wire[] | undefined {
    const { topology, from, to } = this;
    const hops = nextHops(Graph.of(topology, linkCost), to, ONE_SHORTEST);
    const steps: Wire[] = [];
    for (let sw = from; sw !== to; sw = hops[sw][0]) {
      if (hops[sw].length === 0) return undefined;
      steps.push(usableWires(this.wires[sw].get(hops[sw][0]), linkCost)[0]);
    }
    return steps;
  }

  private conduitOf(steps: readonly Wire[]): Conduit {
    const { switches } = this.topology;
    const path = [switches[this.from].name, ...steps.map(({ port, to }) => `${port} ${switches[to].name}`)];
    return { mac: conduitMac([...path, ...this.purpose].join("\n")), steps };
  }

  /** To share one link is worse than to pass all of a path's switches. A link that `mayUndo` takes backward is not shared. */
  private avoiding(steps: readonly Wire[], linkCost: LinkCost, mayUndo: boolean): LinkCost {
    const passed = steps.slice(0, -1).map(({ to }) => to);
    return (link, side) => {
      const { cost, drained } = linkCost(link, side);
      const isShared = steps.some((step) => step.link === link && (step.side === side || !mayUndo));
      const touches = this.topology.links[link].some((end) => passed.includes(end.switch));
      return { cost: cost + (isShared ? 4 * steps.length : Number(touches)) * this.longerThanAnyPath, drained };
    };
  }
}

/** How many of its links are drained; infinite if one is down. */
function faultsOf({ steps }: Conduit, linkCost: LinkCost): number {
  const costs = steps.map(({ link, side }) => linkCost(link, side));
  return sum(costs.map(({ cost, drained }) => (cost < Infinity ? Number(drained) : Infinity)));
}

/** The first that is whole, and has the fewest drained links. */
function bestOf(conduits: readonly (Conduit | undefined)[], linkCost: LinkCost): Conduit | undefined {
  const whole = conduits.flatMap((own) => (own && faultsOf(own, linkCost) < Infinity ? own : []));
  return minBy(whole, (own) => faultsOf(own, linkCost));
}

/** Each speaker's switch and those of its exits, both ways round, in the order of their names. */
function endsOf({ switches, exits, speakers = [] }: Topology): { name: string; from: SwitchId; to: SwitchId }[] {
  const ends = new Map<string, { name: string; from: SwitchId; to: SwitchId }>();
  const add = (from: SwitchId, to: SwitchId): void => {
    const name = `${switches[from].name}\n${switches[to].name}`;
    if (from !== to) ends.set(name, { name, from, to });
  };
  for (const { switch: near, peerings } of speakers) {
    for (const { exit } of peerings) {
      add(near, exits[exit].switch);
      add(exits[exit].switch, near);
    }
  }
  return [...ends.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
}

export function* findCrossings(topology: Topology, wires: Wires, linkCost: LinkCost): Generator<Crossing> {
  const planned = plannedCosts(topology);
  const pools = new Map<SwitchId, NumberPool>();
  for (const { name, from, to } of endsOf(topology)) {
    const finder = new ConduitFinder(topology, wires, from, to);
    const fixed = finder.findPair(planned);
    const working = bestOf([...fixed, finder.find(linkCost)], linkCost);
    const spare = working && fixed.includes(working) ? fixed.filter((own) => own !== working) : [];
    const standby = working && bestOf([...spare, finder.find(linkCost, working)], linkCost);
    const all = new Map([...fixed, working, standby].flatMap((own) => (own ? [[own.mac, own]] : [])));
    const fallbacks = new Map<number, Conduit>();
    for (const own of fixed) if (working && faultsOf(own, linkCost) === Infinity) fallbacks.set(own.mac, working);
    if (working && standby) fallbacks.set(working.mac, standby);
    const groupId = conduitGroupId("entry", memo(pools, from, () => new NumberPool(0, 2 ** 20)).take(name));
    yield { from, to, groupId, all: [...all.values()], working, standby, fallbacks };
  }
}
