/**
 * Takes a table that is short of room to the smallest one that it may have now. The two tables together may not fit, so the
 * edit is made in parts, and those that free slots go first. Every address has its old hop or its new one throughout.
 */
import { DROP, type Hop, NO_ENTRY } from "../../fib/hops.js";
import { NO_NODE, type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import type { Work } from "../../support/work.js";
import { Diff } from "../table/diff.js";
import type { SwitchTable } from "../table/switch-table.js";
import { type CheapestEdit, FEWEST_ENTRIES } from "./cheapest-edit.js";
import { wholeEdit } from "./whole-edit.js";

/** Returns whether all of the edit has fitted. */
export function* rewrite(cheapest: CheapestEdit, table: SwitchTable): Work<boolean> {
  const diffs: Diff[] = [];
  for (const root of ROUTE_ROOTS) diffs.push(...(yield* wholeEdit(cheapest, table, root, FEWEST_ENTRIES)));
  return yield* new EditInParts(table, diffs).make();
}

class EditInParts {
  /** The entries that are not yet as they are to be, and those nodes together with all above them. */
  private readonly wanted = new Map<NodeId, Hop>();
  private readonly touched = new Set<NodeId>();
  /** A table that is over its capacity may use the slots that it has freed, since it has held that many. */
  private readonly freeBefore: readonly number[];
  private parts = 0;

  constructor(
    private readonly table: SwitchTable,
    diffs: readonly Diff[],
  ) {
    const { trie } = table.fib;
    this.freeBefore = ROUTE_ROOTS.map((root) => table.freeSlots(root));
    for (const { nodes, hops, length } of diffs)
      for (let edit = 0; edit < length; edit++) this.wanted.set(nodes.items[edit], hops.items[edit]);
    for (const node of this.wanted.keys())
      for (let above = node; above !== NO_NODE && !this.touched.has(above); above = trie.parentOf(above))
        this.touched.add(above);
  }

  *make(): Work<boolean> {
    for (let parts = -1; this.wanted.size > 0 && this.parts > parts; ) {
      parts = this.parts;
      for (const mayGrow of [false, true]) yield* this.convertAll(ROUTE_ROOTS, DROP, mayGrow);
    }
    return this.wanted.size === 0;
  }

  /** `inherited` is the hop that these subtrees inherit in the new table. */
  private *convertAll(tops: readonly NodeId[], inherited: Hop, mayGrow: boolean): Work {
    const growths = new Map(tops.map((top) => [top, this.partUnder(top, inherited).growth]));
    for (const top of tops.toSorted((a, b) => Number(growths.get(a)) - Number(growths.get(b)))) {
      yield;
      if (this.convert(top, inherited, mayGrow)) continue;
      const children = this.table.fib.trie.childrenOf(top).filter((child) => this.touched.has(child));
      const { parts } = this;
      yield* this.convertAll(children, this.newEntryAt(top) || inherited, mayGrow);
      if (this.parts > parts) this.convert(top, inherited, mayGrow);
    }
  }

  /** Makes all the edits under a node, if they fit. Returns whether none is left there. */
  private convert(top: NodeId, inherited: Hop, mayGrow: boolean): boolean {
    const { table, wanted } = this;
    const { diff, growth } = this.partUnder(top, inherited);
    if (diff.length === 0) return true;
    const root = table.fib.trie.treeOf(top);
    const lent = Math.max(0, -this.freeBefore[ROUTE_ROOTS.indexOf(root)]);
    const entry = this.newEntryAt(top);
    if ((growth > 0 && !mayGrow) || !table.apply(diff, lent)) return false;
    for (const node of diff.nodes.view()) wanted.delete(node);
    if (table.hopAt(top) === entry) wanted.delete(top);
    else wanted.set(top, entry);
    this.parts++;
    return true;
  }

  /** Where the new hop is to come from above but does not yet, the subtree gets an entry for it meanwhile. */
  private partUnder(top: NodeId, inherited: Hop): { diff: Diff; growth: number } {
    const { table, wanted, touched } = this;
    const { trie, tables } = table.fib;
    const part = { diff: new Diff(), growth: 0 };
    const add = (node: NodeId, hop: Hop | undefined): void => {
      if (hop !== undefined && hop !== table.hopAt(node)) {
        part.diff.push(node, hop);
        part.growth += Number(hop !== NO_ENTRY) - Number(table.hopAt(node) !== NO_ENTRY);
      }
      for (const child of trie.childrenOf(node)) if (touched.has(child)) add(child, wanted.get(child));
    };
    const isInherited = tables.effectiveHop(trie.parentOf(top), table.sw) === inherited;
    add(top, this.newEntryAt(top) || (isInherited ? NO_ENTRY : inherited));
    return part;
  }

  private newEntryAt(node: NodeId): Hop {
    return this.wanted.get(node) ?? this.table.hopAt(node);
  }
}
