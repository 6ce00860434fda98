/**
 * One switch's table. An entry is first *wanted*: it stands in the shared tables, and its edit waits in the outbox. It
 * is *sent* once that edit is in a batch, and *confirmed* once the batch is. After a refusal or a lost connection,
 * what is read back replaces all three.
 *
 * 1. The wanted table changes only by diffs, and none is taken that would pass the capacity at any moment.
 * 2. A shed block is one drop entry with nothing beneath it. No repair touches it until it is restored.
 */
import {
  type Capacity,
  excess,
  isLimited,
  room,
  scaled,
  slotsUsed,
  UNLIMITED,
  type Usage,
  usable,
} from "../../fib/capacity.js";
import type { Fib } from "../../fib/fib.js";
import { type Hop, NO_ENTRY } from "../../fib/hops.js";
import { IPV4_ROOT, IPV6_ROOT, NO_NODE, type NodeId, TUNNEL_ROOT } from "../../fib/trie.js";
import type { SwitchId } from "../../topology/topology.js";
import type { SwitchReport } from "../cluster/messages.js";
import { type Diff, orderSafely } from "./diff.js";
import { Outbox } from "./outbox.js";

/** An overflow fills a table on purpose, and makes room itself at half the headroom. Tidying before that would be wasted. */
const HEADROOM_OF_OVERFLOW = 0.75;

export class SwitchTable {
  capacity: Capacity = UNLIMITED;
  /** The slots that it spends on flows other than routes and tunnels. */
  fixedSlots = 0;
  readonly outbox: Outbox;
  /** The blocks that it drops whole because it could not hold them. */
  readonly shed = new Set<NodeId>();
  /** Blocks that are not shed, but that it may drop until its outbox has been confirmed. */
  readonly reopening = new Set<NodeId>();
  /** Entries that repeat the hop above them, so that something urgent need not wait for that one to be sent. */
  readonly pins = new Set<NodeId>();
  /** While a first table is being worked out, it is neither queued nor held to the capacity. */
  isDraft = false;
  /** Whether it is computed here. In a cluster, the table of another member's switch stays empty. */
  isOwn = true;
  /** What that member last said of it. */
  report: SwitchReport | undefined;

  constructor(
    readonly fib: Fib,
    readonly sw: SwitchId,
    /** The share of the capacity to keep free for updates. */
    readonly headroom: number,
  ) {
    this.outbox = new Outbox(fib, sw);
  }

  get entries(): number {
    return this.report ? this.report.ipv4 + this.report.ipv6 : this.fib.entryCount(this.sw);
  }

  get isOver(): boolean {
    return isLimited(this.capacity) && excess(this.capacity, this.usage()) > 0;
  }

  get isShedding(): boolean {
    return this.shed.size + this.reopening.size > 0;
  }

  /** Whether it drops any traffic for lack of room, by the routes' fallbacks or in shed blocks. */
  get isDropping(): boolean {
    return this.fib.dropCounts[this.sw] > 0 || this.isShedding;
  }

  /** How many prefixes it is to drop for lack of room. Blocks that are being routed again do not count. */
  get drops(): number {
    return this.fib.dropCounts[this.sw] + this.shed.size;
  }

  hopAt(node: NodeId): Hop {
    return this.fib.tables.hopAt(node, this.sw);
  }

  usage(): Usage {
    const { tables, tunnelled } = this.fib;
    return {
      ipv4: this.report?.ipv4 ?? tables.count(this.sw, IPV4_ROOT),
      ipv6: this.report?.ipv6 ?? tables.count(this.sw, IPV6_ROOT),
      other: this.fixedSlots + Math.max(2 * tunnelled.size, tables.count(this.sw, TUNNEL_ROOT)),
    };
  }

  /** Whether it has used more than this share of its headroom. */
  isCrowded(share = 0): boolean {
    const { capacity, headroom } = this;
    const allowed = this.fib.isOverflowing ? Math.max(share, HEADROOM_OF_OVERFLOW) : share;
    return isLimited(capacity) && excess(scaled(capacity, 1 - headroom * (1 - allowed)), this.usage()) > 0;
  }

  /** Routes must leave room for all the tunnels, while a tunnel needs only its own slot. */
  freeSlots(root: NodeId, capacity = this.capacity): number {
    const { fib, sw } = this;
    if (root !== TUNNEL_ROOT) return room(capacity, this.usage(), root === IPV4_ROOT ? 4 : 6);
    return (
      capacity.total - slotsUsed(capacity, { ...this.usage(), other: this.fixedSlots + fib.tables.count(sw, root) })
    );
  }

  isShed(node: NodeId): boolean {
    if (this.shed.size === 0) return false;
    for (let above = node; above !== NO_NODE; above = this.fib.trie.parentOf(above))
      if (this.shed.has(above)) return true;
    return false;
  }

  /** The blocks that it has shed, or may still drop because it had. */
  shedBlocks(): NodeId[] {
    return [...new Set([...this.shed, ...this.reopening])];
  }

  /**
   * Returns false, and changes nothing, if the diff would at any moment not fit, or would in the end take the working room.
   * A table that is over its capacity may be `lent` slots for the moment.
   */
  apply(diff: Diff, lent = 0): boolean {
    if (diff.length === 0) return true;
    const [first] = diff.nodes.items;
    const spare = this.spareBeside(first);
    if (diff.length > spare || (diff.length > 1 && !this.isDraft)) {
      const { peak, growth } = orderSafely(diff, this.sw, this.fib);
      if (growth > Math.max(0, spare)) return false;
      if (peak > spare && peak > Math.max(0, this.freeSlots(this.fib.trie.treeOf(first)) + lent)) return false;
    }
    this.writeAll(diff);
    return true;
  }

  /** For a diff that sheds, and so makes room in the end. */
  force(diff: Diff): void {
    orderSafely(diff, this.sw, this.fib);
    this.writeAll(diff);
  }

  /** `apply` for a single edit. */
  setEntry(node: NodeId, hop: Hop): boolean {
    if (hop !== NO_ENTRY && this.hopAt(node) === NO_ENTRY && this.spareBeside(node) < 1) return false;
    this.write(node, hop);
    return true;
  }

  /** Queues an entry again as it is. */
  resend(node: NodeId): void {
    this.write(node, this.hopAt(node));
  }

  /**
   * Takes back the edits at the back of the outbox. Every address is left with a hop that it was wanted to have. Returns
   * whether it did: where edits load, shed or send again, all must go out.
   */
  takeBackUnsent(): boolean {
    const { outbox, fib } = this;
    const edits = outbox.firstTable || this.isShedding ? [] : [...outbox.rest];
    if (edits.length === 0 || edits.some(({ before, hop }) => before === hop)) return false;
    for (const { node, before } of edits.reverse()) fib.tables.set(node, this.sw, before);
    outbox.rest.clear();
    return true;
  }

  /** The entries by which a node's table may grow for good. A tunnel's slot has been set aside already. */
  private spareBeside(node: NodeId): number {
    if (!isLimited(this.capacity) || this.isDraft) return Infinity;
    const root = this.fib.trie.treeOf(node);
    return root === TUNNEL_ROOT ? this.freeSlots(root) - 1 : this.freeSlots(root, usable(this.capacity));
  }

  private writeAll({ nodes, hops, length }: Diff): void {
    for (let edit = 0; edit < length; edit++) this.write(nodes.items[edit], hops.items[edit]);
  }

  private write(node: NodeId, hop: Hop): void {
    const { outbox } = this;
    outbox.firstTable?.preserve(node);
    if (!this.isDraft) outbox.rest.push(node, this.hopAt(node), hop);
    this.fib.tables.set(node, this.sw, hop);
  }
}
