import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { type Capacity, excess, isLimited, room, scaled, slotsUsed, UNLIMITED, type Usage } from "../capacity.js";
import type { Fib } from "../fib.js";
import type { Hop } from "../hops.js";
import { NO_ENTRY } from "../hops.js";
import type { Aggregator } from "../schemes/scheme.js";
import type { NodeId } from "../trie.js";
import { IPV4_ROOT, IPV6_ROOT, NODES_PER_STEP, TUNNEL_ROOT } from "../trie.js";
import { Diff, orderSafely } from "./diff.js";
import { Mender, type MendOptions } from "./mender.js";
import { type PlainOptions, rewritePlainly } from "./plain.js";
import { Scope } from "./scope.js";

/** The one way in which installed tables change: by diffs that are checked against the switch's capacity. */
export class Editor {
  readonly scope: Scope;
  readonly capacities: Capacity[];
  /** The slots that each switch spends on flows other than routes and tunnels. */
  readonly fixedSlots: number[];
  /** The share of a capacity to keep free for updates. */
  headroom = 0;
  /** Flow-mods made so far, by switch. */
  readonly flowMods: Float64Array;
  /** If set, it is given each diff in safe order, just before the diff is applied. */
  onDiff: ((sw: SwitchId, diff: Diff) => void) | undefined;
  private readonly mender: Mender;
  private readonly diff = new Diff();

  constructor(readonly fib: Fib) {
    this.scope = new Scope(fib);
    this.mender = new Mender(fib, this.scope);
    this.capacities = new Array(fib.switches).fill(UNLIMITED);
    this.fixedSlots = new Array(fib.switches).fill(0);
    this.flowMods = new Float64Array(fib.switches);
  }

  usage(sw: SwitchId): Usage {
    const { tables, tunnelled } = this.fib;
    return {
      ipv4: tables.count(sw, IPV4_ROOT),
      ipv6: tables.count(sw, IPV6_ROOT),
      other: this.fixedSlots[sw] + 2 * tunnelled.size,
    };
  }

  /** Whether a switch has used more than this share of its headroom. */
  isCrowded(sw: SwitchId, share = 0): boolean {
    const capacity = this.capacities[sw];
    return isLimited(capacity) && excess(scaled(capacity, 1 - this.headroom * (1 - share)), this.usage(sw)) > 0;
  }

  /** Each of these returns false, and changes nothing, if the edit would at any moment not fit. */
  mend(top: NodeId, sw: SwitchId, options: MendOptions): boolean {
    return this.commit(sw, this.mender.mend(top, sw, options, this.diff.cleared()));
  }

  rewrite(top: NodeId, sw: SwitchId, options: PlainOptions): boolean {
    return this.commit(sw, rewritePlainly(this.fib, this.scope, top, sw, options, this.diff.cleared()));
  }

  setEntry(node: NodeId, sw: SwitchId, hop: Hop): boolean {
    this.diff.cleared().push(node, hop);
    return this.commit(sw, this.diff);
  }

  /** Replaces one family of a switch's table by a fresh aggregation. No change may be pending. */
  *rebuild(root: NodeId, sw: SwitchId, aggregate: Aggregator): Work<boolean> {
    const { trie, tables } = this.fib;
    const wanted = new Map<number, number>();
    yield* aggregate(
      sw,
      (node, hop) => wanted.set(node, hop),
      (node) => tables.hopAt(node, sw),
    );
    const diff = new Diff();
    for (const [index, node] of (yield* trie.preorder(root)).entries()) {
      const hop = wanted.get(node) ?? NO_ENTRY;
      if (hop !== tables.hopAt(node, sw)) diff.push(node, hop);
      if (index % NODES_PER_STEP === 0) yield;
    }
    return this.commit(sw, diff);
  }

  /** One slot is always kept back, so that shedding can place its drop entry before it deletes. */
  commit(sw: SwitchId, diff: Diff, isShedding = false): boolean {
    const { tables, trie } = this.fib;
    const { length } = diff;
    if (length === 0) return true;
    const free =
      this.capacities[sw] === UNLIMITED || isShedding
        ? Infinity
        : this.freeSlots(sw, trie.root[diff.nodes.items[0]]) - 1;
    if (length > free || (length > 1 && this.onDiff)) {
      if (orderSafely(diff, sw, this.fib) > Math.max(0, free)) return false;
    }
    this.onDiff?.(sw, diff);
    for (let edit = 0; edit < length; edit++) tables.set(diff.nodes.items[edit], sw, diff.hops.items[edit]);
    this.flowMods[sw] += length;
    return true;
  }

  /** Routes must leave room for all the tunnels, while a tunnel needs only its own slot. */
  freeSlots(sw: SwitchId, root: NodeId): number {
    const [capacity, usage] = [this.capacities[sw], this.usage(sw)];
    if (root !== TUNNEL_ROOT) return room(capacity, usage, root === IPV4_ROOT ? 4 : 6);
    return (
      capacity.total - slotsUsed(capacity, { ...usage, other: this.fixedSlots[sw] + this.fib.tables.count(sw, root) })
    );
  }
}
