import type { Work } from "../../support/work.js";
import { type Capacity, excess, isLimited, room, scaled, slotsUsed, UNLIMITED, type Usage } from "../capacity.js";
import type { Fib } from "../fib.js";
import { NO_ENTRY } from "../hops.js";
import type { Aggregator } from "../schemes/scheme.js";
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
  onDiff: ((at: number, diff: Diff) => void) | undefined;
  private readonly mender: Mender;
  private readonly diff = new Diff();

  constructor(readonly fib: Fib) {
    this.scope = new Scope(fib);
    this.mender = new Mender(fib, this.scope);
    this.capacities = new Array(fib.switches).fill(UNLIMITED);
    this.fixedSlots = new Array(fib.switches).fill(0);
    this.flowMods = new Float64Array(fib.switches);
  }

  usage(at: number): Usage {
    const { tables, tunnelled } = this.fib;
    return {
      ipv4: tables.count(at, IPV4_ROOT),
      ipv6: tables.count(at, IPV6_ROOT),
      other: this.fixedSlots[at] + 2 * tunnelled.size,
    };
  }

  /** Whether a switch has used more than this share of its headroom. */
  isCrowded(at: number, share = 0): boolean {
    const capacity = this.capacities[at];
    return isLimited(capacity) && excess(scaled(capacity, 1 - this.headroom * (1 - share)), this.usage(at)) > 0;
  }

  /** Each of these returns false, and changes nothing, if the edit would at any moment not fit. */
  mend(top: number, at: number, options: MendOptions): boolean {
    return this.commit(at, this.mender.mend(top, at, options, this.diff.cleared()));
  }

  rewrite(top: number, at: number, options: PlainOptions): boolean {
    return this.commit(at, rewritePlainly(this.fib, this.scope, top, at, options, this.diff.cleared()));
  }

  setEntry(node: number, at: number, hop: number): boolean {
    this.diff.cleared().push(node, hop);
    return this.commit(at, this.diff);
  }

  /** Replaces one family of a switch's table by a fresh aggregation. No change may be pending. */
  *rebuild(root: number, at: number, aggregate: Aggregator): Work<boolean> {
    const { trie, tables } = this.fib;
    const wanted = new Map<number, number>();
    yield* aggregate(
      at,
      (node, hop) => wanted.set(node, hop),
      (node) => tables.hopAt(node, at),
    );
    const diff = new Diff();
    for (const [index, node] of (yield* trie.preorder(root)).entries()) {
      const hop = wanted.get(node) ?? NO_ENTRY;
      if (hop !== tables.hopAt(node, at)) diff.push(node, hop);
      if (index % NODES_PER_STEP === 0) yield;
    }
    return this.commit(at, diff);
  }

  /** One slot is always kept back, so that shedding can place its drop entry before it deletes. */
  commit(at: number, diff: Diff, isShedding = false): boolean {
    const { tables, trie } = this.fib;
    const { length } = diff;
    if (length === 0) return true;
    const free =
      this.capacities[at] === UNLIMITED || isShedding
        ? Infinity
        : this.freeSlots(at, trie.root[diff.nodes.items[0]]) - 1;
    if (length > free || (length > 1 && this.onDiff)) {
      if (orderSafely(diff, at, this.fib) > Math.max(0, free)) return false;
    }
    this.onDiff?.(at, diff);
    for (let edit = 0; edit < length; edit++) tables.set(diff.nodes.items[edit], at, diff.hops.items[edit]);
    this.flowMods[at] += length;
    return true;
  }

  /** Routes must leave room for all the tunnels, while a tunnel needs only its own slot. */
  freeSlots(at: number, root: number): number {
    const [capacity, usage] = [this.capacities[at], this.usage(at)];
    if (root !== TUNNEL_ROOT) return room(capacity, usage, root === IPV4_ROOT ? 4 : 6);
    return (
      capacity.total - slotsUsed(capacity, { ...usage, other: this.fixedSlots[at] + this.fib.tables.count(at, root) })
    );
  }
}
