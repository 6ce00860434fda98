/**
 * The cheapest edit that makes a subtree of one switch's table correct, where each flow-mod and each remaining entry
 * has a price. It is a dynamic program over the hop that a node inherits.
 *
 * 1. Every territory that is not held ends up on a hop that its class allows.
 * 2. Held territories, and subtrees that are not entered, keep exactly the hops that they have, unless an early edit
 *    moves them to steady ones.
 * 3. A shed block keeps its drop entry, even under another drop, and gains none beneath it.
 * 4. No other edit of the same nodes with these three properties costs less.
 */
import { NO_CLASS } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import { allows, DROP, type Hop, type HopSet, NO_ENTRY } from "../../fib/hops.js";
import { NO_NODE, type NodeId, type NodeSet } from "../../fib/trie.js";
import { grown } from "../../support/arrays.js";
import { BULK, type Priority } from "../rollout/lane.js";
import { HELD, type Rollout } from "../rollout/rollout.js";
import { Diff } from "../table/diff.js";
import type { SwitchTable } from "../table/switch-table.js";

/** The price of an entry, in flow-mods. Below one, a correct table is left alone. */
export const FEWEST_FLOW_MODS = 0.75;
/** More than any number of flow-mods: they only break ties. */
export const FEWEST_ENTRIES = 2 ** 26;

export interface EditOptions {
  readonly entryPrice: number;
  /** Added for each entry that is written beneath the top to serve the top's own territory. */
  readonly gapPrice?: number;
  /** Whether to enter the more-specific routes that have routes of their own beneath them. */
  readonly deep: boolean;
  /** The hop that the subtree is to inherit, if not the one that it does. Under NO_ENTRY, the result holds for any. */
  readonly inheriting?: Hop;
  /** Subtrees that are not entered, with their costs. In place of their edits, the diff has the hop that they inherit. */
  readonly priced?: ReadonlyMap<NodeId, Float64Array>;
  /**
   * The only nodes to enter, if all other subtrees are known to be correct. With an entry priced below a flow-mod, such a
   * subtree is best left as it is, under a hop that suits it or else under one new entry. So nothing cheaper is missed.
   */
  readonly within?: NodeSet;
  /** Whether held territories move to their steady hops, if they have any. */
  readonly isEarly?: boolean;
  /** Changes of a lower priority are left for later. */
  readonly upTo?: Priority;
}

export const TIGHTLY: EditOptions = { entryPrice: FEWEST_ENTRIES, deep: true };

function common(some: HopSet, others: HopSet): HopSet {
  for (let index = 0; index < some.length; index++)
    if (!allows(others, some[index])) return some.filter((hop) => allows(others, hop));
  return some;
}

export class CheapestEdit {
  /** For each node visited, in order, and each hop in effect at it: the least cost of all that lies beneath. */
  private beneath = new Float64Array(1024);
  /** For each node visited: the best entry to have there, its cost with all beneath, and what is allowed beside. */
  private entryHop = new Uint16Array(256);
  private entryCost = new Float64Array(256);
  private installed = new Uint16Array(256);
  private entered = new Uint8Array(256);
  private removalCost = new Float64Array(256);
  private readonly allowed: HopSet[] = [];
  /** For each node visited: the price of a new entry for its own addresses. */
  private fillerCost = new Float64Array(256);
  private beside = new Float64Array(0);
  private nothing = new Float64Array(0);
  private visited = 0;
  private table!: SwitchTable;
  private top = NO_NODE;
  private hopCount = 0;
  private entryPrice = 0;
  private deep = false;
  private priced: EditOptions["priced"];
  private within: EditOptions["within"];
  private isEarly = false;
  private upTo: Priority = BULK;
  private readonly fib: Fib;
  private readonly diff = new Diff();

  constructor(private readonly rollout: Rollout) {
    this.fib = rollout.fib;
  }

  /** The diff holds until the next call. */
  of(table: SwitchTable, top: NodeId, options: EditOptions): Diff {
    const { entryPrice, gapPrice = 0, deep, inheriting, priced, within, isEarly = false, upTo = BULK } = options;
    const diff = this.diff.cleared();
    if (table.isShed(top)) return diff;
    const inherited = this.fib.tables.effectiveHop(this.fib.trie.parentOf(top), table.sw);
    this.table = table;
    this.top = top;
    this.hopCount = this.fib.hops.count(table.sw);
    if (this.beside.length < this.hopCount)
      [this.beside, this.nothing] = [new Float64Array(this.hopCount), new Float64Array(this.hopCount)];
    this.entryPrice = entryPrice;
    this.deep = deep;
    this.priced = priced;
    this.within = within;
    this.isEarly = isEarly;
    this.upTo = upTo;
    this.visited = 0;
    this.price(top, this.hopsFor(this.rollout.territoryOf(top)), inherited, gapPrice);
    this.visited = 0;
    this.choose(top, inheriting ?? inherited, diff);
    return diff;
  }

  /** What the subtree of the last call costs at least, under each hop that it might inherit. */
  costs(): Float64Array {
    return Float64Array.from({ length: this.hopCount }, (_, hop) => this.costUnder(0, hop));
  }

  /** The hops that the territory of a node may have; nothing if it must keep those that it has. */
  private hopsFor(node: NodeId): HopSet | undefined {
    const { rollout, table } = this;
    const fec = rollout.classAt(node, table.sw, NO_CLASS, this.upTo);
    if (fec !== HELD) return this.fib.classes.sets[fec][table.sw];
    return this.isEarly ? rollout.steadyHops(node, table.sw) : undefined;
  }

  /** Narrows some hops to those that suit every address which inherits a node's hop. Nothing stands for all hops. */
  private suiting(
    node: NodeId,
    hops: HopSet | undefined,
    current: Hop,
    others: HopSet | undefined,
  ): HopSet | undefined {
    const { trie, tables, hops: all } = this.fib;
    let left = others;
    if (trie.hasOwnSpace(node)) {
      if (!hops || hops.length === 1) return all.only(current);
      left = left ? common(left, hops) : hops;
    }
    for (let side = 0; side < 2 && left?.length !== 1; side++) {
      const child = trie.childOf(node, side);
      if (child === NO_NODE || tables.hopAt(child, this.table.sw) !== NO_ENTRY) continue;
      left = this.suiting(child, this.rollout.startsTerritory(child) ? this.hopsFor(child) : hops, current, left);
    }
    return left;
  }

  /** The least cost of a visited node's subtree under an inherited hop. */
  private costUnder(slot: number, hop: Hop): number {
    return Math.min(this.costWithoutEntry(slot, hop), this.entryCost[slot]);
  }

  private costWithoutEntry(slot: number, hop: Hop): number {
    return this.beneath[slot * this.hopCount + hop] + this.removalCost[slot];
  }

  /** The allowed hop under which a visited node's subtree costs least. */
  private cheapestOf(allowed: HopSet, slot: number): number {
    let best = allowed[0];
    for (let index = 1; index < allowed.length; index++) {
      if (this.costUnder(slot, allowed[index]) < this.costUnder(slot, best)) best = allowed[index];
    }
    return best;
  }

  /**
   * The addresses beside a compressed path need an allowed hop too. If the inherited hop is not one, a new entry at
   * the top of the path supplies it or, where the path skips just one bit, an entry beside the child can.
   */
  private addPath(slot: number, child: number, skipped: number): void {
    const allowed = this.allowed[slot];
    const newEntry = this.fillerCost[slot];
    const atMost = skipped === 0 ? Infinity : newEntry + this.costUnder(child, this.cheapestOf(allowed, child));
    const beside = skipped === 0 ? this.nothing : this.costsBeside(allowed, skipped === 1 ? newEntry : Infinity);
    const { beneath, hopCount } = this;
    const removal = this.removalCost[child];
    const withEntry = this.entryCost[child];
    for (let hop = 0, own = slot * hopCount, its = child * hopCount; hop < hopCount; hop++) {
      beneath[own + hop] += Math.min(beside[hop] + Math.min(beneath[its + hop] + removal, withEntry), atMost);
    }
  }

  /** By hop: nothing if it is allowed, and otherwise a price. It holds until the next call. */
  private costsBeside(allowed: HopSet, price: number): Float64Array {
    const { beside, hopCount } = this;
    for (let hop = 0; hop < hopCount; hop++) beside[hop] = price;
    for (let index = 0; index < allowed.length; index++) beside[allowed[index]] = 0;
    return beside;
  }

  private price(node: NodeId, hops: HopSet | undefined, inherited: Hop, gapPrice: number): number {
    const { fib, rollout, table, hopCount } = this;
    const { trie } = fib;
    const { sw } = table;
    const slot = this.newSlot();
    const first = slot * hopCount;
    const costs = this.priced?.get(node);
    if (costs) {
      this.beneath.set(costs, first);
      this.removalCost[slot] = 0;
      this.entryCost[slot] = Infinity;
      return slot;
    }
    const installed = fib.tables.hopAt(node, sw);
    const current = installed || inherited;
    if (this.within && !this.within.has(node)) {
      this.priceAsItIs(
        slot,
        installed,
        current,
        installed ? fib.hops.only(installed) : this.suiting(node, hops, current, undefined),
      );
      return slot;
    }
    const isLeaf = trie.isLeaf(node);
    const isShed = installed === DROP && table.shed.has(node);
    const isClosed = isShed || (!isLeaf && !this.deep && node !== this.top && rollout.startsTerritory(node));
    // A table that is being drafted has had no hop yet, whatever a node would inherit.
    const kept = table.isDraft && !isClosed ? DROP : current;
    const allowed = isClosed || !hops ? fib.hops.only(kept) : hops;
    this.allowed[slot] = allowed;
    this.fillerCost[slot] = 1 + this.entryPrice + gapPrice;
    this.installed[slot] = installed;
    this.removalCost[slot] = isShed ? Infinity : Number(installed !== NO_ENTRY);
    this.entered[slot] = Number(!isLeaf && !isClosed);
    if (isLeaf || isClosed) {
      this.allowOnly(slot, allowed);
      const stays = allows(allowed, installed);
      this.entryHop[slot] = stays ? installed : allowed[0];
      this.entryCost[slot] = (stays ? 0 : node === this.top ? 1 : 1 + gapPrice) + this.entryPrice;
      return slot;
    }

    for (let hop = 0; hop < hopCount; hop++) this.beneath[first + hop] = 0;
    for (let side = 0; side < 2; side++) {
      const child = trie.childOf(node, side);
      if (child === NO_NODE) {
        const beside = this.costsBeside(allowed, this.fillerCost[slot]);
        for (let hop = 0; hop < hopCount; hop++) this.beneath[first + hop] += beside[hop];
        continue;
      }
      const childSlot = rollout.startsTerritory(child)
        ? this.price(child, this.hopsFor(child), current, 0)
        : this.price(child, hops, current, gapPrice);
      this.addPath(slot, childSlot, trie.lengthOf(child) - trie.lengthOf(node) - 1);
    }

    const { beneath } = this;
    let best = allowed[0];
    let least = Infinity;
    const hasGaps = gapPrice > 0 && node !== this.top;
    for (let hop = DROP; hop < hopCount; hop++) {
      const isGap = hasGaps && allows(allowed, hop);
      const cost = beneath[first + hop] + (hop === installed ? 0 : isGap ? 1 + gapPrice : 1);
      const isPreferred = hop === installed || (hop === allowed[0] && best !== installed);
      if (cost < least || (cost === least && isPreferred)) {
        best = hop;
        least = cost;
      }
    }
    this.entryHop[slot] = best;
    this.entryCost[slot] = least + this.entryPrice;
    return slot;
  }

  /** For a node that is not entered. Without a set, any hop will do. */
  private allowOnly(slot: number, hops: HopSet | undefined): void {
    const { beneath, hopCount } = this;
    const first = slot * hopCount;
    const otherwise = hops ? Infinity : 0;
    for (let hop = 0; hop < hopCount; hop++) beneath[first + hop] = otherwise;
    if (hops) for (let index = 0; index < hops.length; index++) beneath[first + hops[index]] = 0;
  }

  private priceAsItIs(slot: number, installed: Hop, current: Hop, suiting: HopSet | undefined): void {
    this.allowOnly(slot, suiting);
    this.installed[slot] = installed;
    this.removalCost[slot] = Number(installed !== NO_ENTRY);
    this.entered[slot] = 0;
    this.entryHop[slot] = current;
    this.entryCost[slot] = Number(installed === NO_ENTRY) + this.entryPrice;
  }

  /** Visits the same nodes in the same order as `price`, and makes the choices that it priced. */
  private choose(node: NodeId, inherited: Hop, diff: Diff): void {
    const { trie } = this.fib;
    const slot = this.visited++;
    if (this.priced?.has(node)) {
      diff.push(node, inherited);
      return;
    }
    const entry = this.costWithoutEntry(slot, inherited) <= this.entryCost[slot] ? NO_ENTRY : this.entryHop[slot];
    if (entry !== this.installed[slot]) diff.push(node, entry);
    if (!this.entered[slot]) return;
    const hop = entry || inherited;
    const allowed = this.allowed[slot];
    const length = trie.lengthOf(node);
    for (let side = 0; side < 2; side++) {
      const child = trie.childOf(node, side);
      if (child === NO_NODE) {
        if (!allows(allowed, hop)) diff.push(trie.insertHalf(node, length, side), allowed[0]);
      } else if (trie.lengthOf(child) === length + 1) this.choose(child, hop, diff);
      else this.choose(child, this.choosePath(child, length, hop, slot, diff), diff);
    }
  }

  /** Makes the choice that `addPath` priced, and returns the hop that the child inherits. */
  private choosePath(child: NodeId, parentLength: number, hop: Hop, parentSlot: number, diff: Diff): number {
    const { trie } = this.fib;
    const allowed = this.allowed[parentSlot];
    const slot = this.visited;
    const atTop = this.cheapestOf(allowed, slot);
    const saving = this.costUnder(slot, hop) - this.costUnder(slot, atTop);
    if (allows(allowed, hop) && saving <= this.fillerCost[parentSlot]) return hop;
    if (!allows(allowed, hop) && trie.lengthOf(child) === parentLength + 2 && saving < 0) {
      diff.push(trie.insertHalf(child, parentLength + 1, 1 - trie.bit(child, parentLength + 1)), allowed[0]);
      return hop;
    }
    diff.push(trie.insertHalf(child, parentLength, trie.bit(child, parentLength)), atTop);
    return atTop;
  }

  private newSlot(): number {
    const slot = this.visited++;
    if (slot === this.entryHop.length) {
      this.entryHop = grown(this.entryHop, 2 * slot);
      this.entryCost = grown(this.entryCost, 2 * slot);
      this.removalCost = grown(this.removalCost, 2 * slot);
      this.fillerCost = grown(this.fillerCost, 2 * slot);
      this.installed = grown(this.installed, 2 * slot);
      this.entered = grown(this.entered, 2 * slot);
    }
    const needed = this.visited * this.hopCount;
    if (needed > this.beneath.length) this.beneath = grown(this.beneath, 2 * needed);
    return slot;
  }
}
