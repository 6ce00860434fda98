import type { ClassId } from "../../fib/classes.js";
import type { HopSet } from "../../fib/hops.js";
import type { NodeId } from "../../fib/trie.js";
import { IntList, range } from "../../support/arrays.js";
import type { HopGraph } from "../../topology/next-hops.js";
import type { SwitchId } from "../../topology/topology.js";
import { Spans } from "./spans.js";

/** Tunnels, connected subnets and single changes; popular prefixes and large awaited writes; all the rest. */
export const URGENT = 0;
export const PREFERRED = 1;
export const BULK = 2;
export type Priority = typeof URGENT | typeof PREFERRED | typeof BULK;
export const PRIORITIES: readonly Priority[] = [URGENT, PREFERRED, BULK];

/** Lists of switches in one array. The list for switch `sw` runs from position `lists[sw]` up to `lists[sw + 1]`. */
function packed(lists: HopGraph): Int32Array {
  const starts = [lists.length + 1];
  for (const [sw, list] of lists.entries()) starts.push(starts[sw] + list.length);
  return Int32Array.from([...starts, ...lists.flat()]);
}

const NO_NEIGHBOURS = packed([]);

/**
 * The changes of one priority that all travel along one hop graph, in the order in which they came. Each switch has
 * two cursors into them. A node that changes again is entered anew, and its old place is passed over.
 */
export class Lane {
  nodes = new IntList();
  /** How many places are still the latest of their node, and how many all switches have confirmed. */
  live = 0;
  retired = 0;
  /** By switch: up to where it has been given edits, and up to where it has carried them out. */
  readonly taken: Int32Array;
  readonly confirmed: Int32Array;
  /** By switch: where the lane ended when the switch was last adopted. */
  readonly owed: Int32Array;
  /** Before this place, a change that does not fit goes to the back instead of holding the others up. */
  passableUpTo = 0;
  /** A run of places that these switches need not look at, since their tables are known to follow already. */
  readonly exempt: { from: number; to: number; readonly switches: Uint8Array };
  /** For that run, if a change of topology brought it: by switch, the hops that were allowed before and still are. */
  steady: readonly HopSet[] = [];
  /** These switches take nothing until all up to this place has been released to them. */
  readonly putOff: { to: number; readonly switches: Uint8Array };
  /** Only in a cluster: the versions that the places stand for. */
  readonly spans: Spans;
  /** Whether a switch that is computed here has moved in it, since the other members were last told. */
  hasProgressed = false;
  /** By switch: the neighbours that it may send to, and those that may send to it, packed. */
  downstream = NO_NEIGHBOURS;
  upstream = NO_NEIGHBOURS;
  private graph: HopGraph | undefined;
  /** The switches that wait for nobody. */
  ends: readonly SwitchId[] = [];

  constructor(
    readonly id: number,
    /** Its hop graph is this class's. */
    readonly fec: ClassId,
    readonly priority: Priority,
    /** Tunnels carry the packets of virtual prefixes from their aggregation points on. */
    readonly carries: "routes" | "tunnels" | "virtual prefixes",
    switches: number,
  ) {
    this.exempt = { from: 0, to: 0, switches: new Uint8Array(switches) };
    this.putOff = { to: 0, switches: new Uint8Array(switches) };
    this.spans = new Spans(priority === BULK);
    this.taken = new Int32Array(switches);
    this.confirmed = new Int32Array(switches);
    this.owed = new Int32Array(switches);
  }

  downstreamOf(sw: SwitchId): Int32Array {
    return this.downstream.subarray(this.downstream[sw], this.downstream[sw + 1]);
  }

  upstreamOf(sw: SwitchId): Int32Array {
    return this.upstream.subarray(this.upstream[sw], this.upstream[sw + 1]);
  }

  /** The hops to which a switch may move the change at a place before that is released to it, if there are any. */
  steadyHops(sw: SwitchId, place: number): HopSet | undefined {
    return place >= this.exempt.from && place < this.exempt.to && this.steady[sw]?.length ? this.steady[sw] : undefined;
  }

  /** How far a switch can move from a place toward a gate without looking at anything. */
  skip(sw: SwitchId, place: number, gate: number): number {
    const { exempt } = this;
    return exempt.switches[sw] === 1 && place >= exempt.from && place < exempt.to ? Math.min(gate, exempt.to) : place;
  }

  follow(graph: HopGraph): void {
    if (graph === this.graph) return;
    const upstream = graph.map((): SwitchId[] => []);
    for (const [sw, neighbours] of graph.entries()) for (const neighbour of neighbours) upstream[neighbour].push(sw);
    this.graph = graph;
    this.downstream = packed(graph);
    this.upstream = packed(upstream);
    this.ends = range(graph.length).filter((sw) => graph[sw].length === 0);
  }

  /** Call it when no place is live. */
  clear(): void {
    if (this.nodes.length > 1024) this.nodes = new IntList();
    this.nodes.length = this.retired = this.passableUpTo = 0;
    this.taken.fill(0);
    this.confirmed.fill(0);
    this.owed.fill(0);
    this.exempt.from = this.exempt.to = this.putOff.to = 0;
    this.putOff.switches.fill(0);
    this.steady = [];
    this.spans.reset();
    this.hasProgressed = true;
  }

  /** Keeps only these places, which are in order. Returns their nodes. */
  compact(places: readonly number[]): Iterable<NodeId> {
    const kept = new IntList();
    const keptBefore = new Int32Array(this.nodes.length + 1);
    for (let place = 0; place < this.nodes.length; place++) {
      if (place === places[kept.length]) kept.push(this.nodes.items[place]);
      keptBefore[place + 1] = kept.length;
    }
    for (const cursors of [this.taken, this.confirmed, this.owed])
      cursors.set(cursors.map((place) => keptBefore[place]));
    this.exempt.from = keptBefore[this.exempt.from];
    this.exempt.to = keptBefore[this.exempt.to];
    this.putOff.to = keptBefore[this.putOff.to];
    this.retired = keptBefore[this.retired];
    this.passableUpTo = keptBefore[this.passableUpTo];
    this.spans.compact(keptBefore);
    this.nodes = kept;
    return kept.view();
  }
}
