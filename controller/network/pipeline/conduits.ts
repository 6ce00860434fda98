/**
 * A *conduit* is a fixed path between two switches, for a speaker's sessions. It needs no route and no label, and leaves the
 * TTL alone. A packet in it has the conduit's *tag* for its destination MAC.
 *
 * 1. A tag comes from the path itself, so whatever flows have it make up that one path, and cannot loop.
 * 2. Two conduits each way are always there, whatever has failed, so moving between them changes only the first switch.
 * 3. If the working one loses a link, the switch before the break sends packets back along it, and the first switch puts
 *    them into the standby. The controller is not needed for that.
 */
import type { Action } from "../../../switch-driver/openflow/actions.js";
import { PORT } from "../../../switch-driver/openflow/constants.js";
import type { Group } from "../../../switch-driver/openflow/flows.js";
import { memo, minBy, sum } from "../../support/arrays.js";
import { Graph, type LinkCost, plannedCosts } from "../../topology/graph.js";
import { nextHops, ONE_SHORTEST } from "../../topology/next-hops.js";
import type { SwitchId, Topology } from "../../topology/topology.js";
import { apply, BACK, bucket, fixedFlow, output, set } from "./actions.js";
import type { Fixture } from "./delivery.js";
import { conduitGroupId, conduitTag, NumberPool, PRIORITY } from "./numbering.js";
import type { Site } from "./pipeline.js";
import { usableWires, type Wire, type Wires } from "./wiring.js";

export interface Conduit {
  readonly tag: number;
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
}

/** To share a link with the working conduit is this many times worse than to touch one of its switches. */
const SHARED_LINK = 8;

class ConduitFinder {
  private readonly longerThanAnyPath: number;

  constructor(
    private readonly topology: Topology,
    private readonly wires: Wires,
    private readonly from: SwitchId,
    private readonly to: SwitchId,
  ) {
    this.longerThanAnyPath = sum(topology.links.flat().map(({ cost }) => (cost < Infinity ? cost : 0)));
  }

  /** The shortest that keeps away from another, as far as it can. */
  find(linkCost: LinkCost, other?: Conduit): Conduit | undefined {
    const { topology, from, to } = this;
    const costOf = other ? this.avoiding(other, linkCost) : linkCost;
    const hops = nextHops(Graph.of(topology, costOf), to, ONE_SHORTEST);
    const steps: Wire[] = [];
    for (let sw = from; sw !== to; sw = hops[sw][0]) {
      if (hops[sw].length === 0) return undefined;
      steps.push(usableWires(this.wires[sw].get(hops[sw][0]), costOf)[0]);
    }
    const path = [
      topology.switches[from].name,
      ...steps.map((step) => `${step.port} ${topology.switches[step.to].name}`),
    ];
    const tag = conduitTag(path.join("\n"));
    return tag === other?.tag ? undefined : { tag, steps };
  }

  private avoiding({ steps }: Conduit, linkCost: LinkCost): LinkCost {
    const passed = steps.slice(0, -1).map(({ to }) => to);
    return (link, side) => {
      const { cost, drained } = linkCost(link, side);
      const touches = this.topology.links[link].some((end) => passed.includes(end.switch));
      const penalty = steps.some((step) => step.link === link) ? SHARED_LINK : Number(touches);
      return { cost: cost + penalty * this.longerThanAnyPath, drained };
    };
  }
}

/** The first that is whole, and has the fewest drained links. */
function bestOf(conduits: readonly (Conduit | undefined)[], linkCost: LinkCost): Conduit | undefined {
  const faultsOf = ({ steps }: Conduit): number =>
    sum(
      steps
        .map(({ link, side }) => linkCost(link, side))
        .map(({ cost, drained }) => (cost < Infinity ? Number(drained) : Infinity)),
    );
  return minBy(
    conduits.flatMap((own) => (own && faultsOf(own) < Infinity ? own : [])),
    faultsOf,
  );
}

/** The crossings between each speaker's switch and those of its exits, both ways. */
export function* findCrossings(topology: Topology, wires: Wires, linkCost: LinkCost): Generator<Crossing> {
  const { switches, exits, speakers = [] } = topology;
  const pairs = new Map<string, [SwitchId, SwitchId]>();
  for (const { switch: near, peerings } of speakers)
    for (const far of peerings.map(({ exit }) => exits[exit].switch))
      for (const pair of near === far
        ? []
        : ([
            [near, far],
            [far, near],
          ] as [SwitchId, SwitchId][]))
        pairs.set(pair.map((sw) => switches[sw].name).join("\n"), pair);
  const planned = plannedCosts(topology);
  const pools = new Map<SwitchId, NumberPool>();
  for (const [name, [from, to]] of [...pairs].sort(([a], [b]) => (a < b ? -1 : 1))) {
    const finder = new ConduitFinder(topology, wires, from, to);
    const first = finder.find(planned);
    const fixed = [first, first && finder.find(planned, first)];
    const working = bestOf([...fixed, finder.find(linkCost)], linkCost);
    const spare = fixed.filter((own) => own?.tag !== working?.tag);
    const standby =
      working && bestOf([...(fixed.includes(working) ? spare : []), finder.find(linkCost, working)], linkCost);
    const all = new Map([...fixed, working, standby].flatMap((own) => (own ? [[own.tag, own]] : [])));
    const groupId = conduitGroupId("entry", memo(pools, from, () => new NumberPool(0, 2 ** 20)).take(name));
    yield { from, to, groupId, all: [...all.values()], working, standby };
  }
}

function into({ tag, steps }: Conduit, inPort?: number): Action[] {
  return [...set({ ethDst: tag }), output(steps[0].port === inPort ? PORT.ingress : steps[0].port)];
}

/** How a packet gets into a crossing's working conduit. Without one it is dropped. */
export function entryOf(
  { abilities }: Site,
  { groupId: id, working, standby }: Crossing,
): { actions: Action[]; groups?: Group[] } {
  if (!abilities.groups) return { actions: working ? into(working) : [] };
  const buckets = [working, standby].flatMap((own) => (own ? bucket(into(own), own.steps[0].port) : []));
  return { actions: [{ type: "group", id }], groups: [{ id, kind: "fastFailover", buckets }] };
}

/** The flows of the conduits that pass through a switch, or come back to it. They take packets from links only. */
export function conduitFlows({ sw, abilities, crossings }: Site): Fixture[] {
  const flow = (inPort: number, { tag }: Conduit, actions: Action[]): Fixture =>
    fixedFlow(abilities.tables.classifier, PRIORITY.conduit, { inPort, ethDst: tag }, apply(...actions));
  const flows: Fixture[] = [];
  const protectedByPort = new Map<number, { conduit: Conduit; inPort: number }[]>();
  for (const { from, all, working, standby } of crossings) {
    if (from === sw && working && standby && working.steps.length > 1) {
      const { port } = working.steps[0];
      flows.push(flow(port, working, into(standby, port)));
    }
    for (const conduit of all) {
      const arrival = conduit.steps.findIndex(({ to }) => to === sw);
      if (arrival < 0 || arrival === conduit.steps.length - 1) continue;
      const [inPort, outPort] = [conduit.steps[arrival].toPort, conduit.steps[arrival + 1].port];
      const isProtected = standby !== undefined && conduit.tag === working?.tag;
      if (isProtected && arrival < conduit.steps.length - 2) flows.push(flow(outPort, conduit, [output(inPort)]));
      if (isProtected && abilities.groups) memo(protectedByPort, outPort, () => []).push({ conduit, inPort });
      else flows.push(flow(inPort, conduit, [output(outPort)]));
    }
  }
  for (const [port, arrivals] of protectedByPort) {
    const id = conduitGroupId("transit", port);
    // A bucket must watch some port, and the one by which the packet came is up.
    const backward = [...new Set(arrivals.map(({ inPort }) => inPort))].map((inPort) => bucket([BACK], inPort));
    const groups: Group[] = [{ id, kind: "fastFailover", buckets: [bucket([output(port)], port), ...backward] }];
    for (const { conduit, inPort } of arrivals)
      flows.push({ ...flow(inPort, conduit, [{ type: "group", id }]), groups });
  }
  return flows;
}
