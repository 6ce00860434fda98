/** Puts whatever has changed in line for the rollout, each at its priority. */
import { type ClassId, NO_CLASS } from "../fib/classes.js";
import type { Fib } from "../fib/fib.js";
import type { HopSet } from "../fib/hops.js";
import { ALL_ROOTS, IPV4_ROOT, IPV6_ROOT, type NodeId } from "../fib/trie.js";
import type { Prefix } from "../ip/prefix.js";
import { memo } from "../support/arrays.js";
import { forEachOf, type Work } from "../support/work.js";
import type { Policy } from "./repair/policy.js";
import { partsOf, wrongTerritories } from "./repair/territories.js";
import { BULK, PREFERRED, type Priority, URGENT } from "./rollout/lane.js";
import { MANY, type Rollout } from "./rollout/rollout.js";
import { steadyHopsOf } from "./rollout/steady.js";
import type { SwitchTable } from "./table/switch-table.js";

/** By class and then by switch: the allowed hops before a change of topology or layout. */
export type SetsBefore = readonly (readonly HopSet[])[];

export class Intake {
  private readonly fib: Fib;

  constructor(
    private readonly rollout: Rollout,
    private readonly policy: Policy,
    private readonly tables: readonly SwitchTable[],
    /** Whether a failed link's traffic is led round it meanwhile. */
    private readonly isProtected: boolean,
  ) {
    this.fib = rollout.fib;
  }

  /**
   * The routes that have just been delivered. A family with few changes goes ahead of bulk work, and otherwise the one with
   * fewer goes first. One edit of the whole table takes the families in turn, so only a few changes beside many go ahead of it.
   */
  routes(now: number, isOneEdit: boolean): Work {
    const { trie, changed } = this.fib;
    const counts = [0, 0, 0, 0];
    for (let index = 0; index < changed.length; index++) counts[trie.treeOf(changed.nodes.items[index])]++;
    const workOf = (root: NodeId): number => counts[root] + this.rollout.bulkByRoot[root];
    const priorityOf = (root: NodeId, other: NodeId): Priority => {
      const isLesser = workOf(root) < workOf(other);
      if (isOneEdit) return isLesser && this.isFew(counts[root]) && workOf(other) >= MANY ? URGENT : BULK;
      return this.isFew(counts[root]) ? URGENT : isLesser ? PREFERRED : BULK;
    };
    return this.changedClasses(now, priorityOf(IPV4_ROOT, IPV6_ROOT), priorityOf(IPV6_ROOT, IPV4_ROOT));
  }

  /** The nodes that the FIB lists as having a new class, with a priority for each family. */
  *changedClasses(now: number, ipv4: Priority = BULK, ipv6: Priority = BULK): Work {
    const { rollout, policy } = this;
    const { changed, trie } = this.fib;
    for (let index = 0; index < changed.length; index++) {
      const node = changed.nodes.items[index];
      policy.noteChange(node, changed.previous.items[index], now);
      rollout.version = changed.versions?.[index];
      rollout.enter(node, trie.treeOf(node) === IPV6_ROOT ? ipv6 : ipv4);
      const follows = rollout.exemptFrom(node);
      if (follows) policy.findFollowers(node, follows);
      if (index % 1024 === 1023) yield;
    }
    rollout.version = undefined;
    changed.clear();
  }

  /** Every territory whose class has other hops than it had. */
  *changedHops(setsBefore: SetsBefore): Work {
    const { rollout, fib } = this;
    const { trie, classes } = fib;
    rollout.followGraphs();
    const keepsAll: boolean[][] = [];
    const hasChanged: boolean[] = [];
    for (const [fec, before] of setsBefore.entries()) {
      const now = classes.sets[fec];
      keepsAll.push(before.map((set, sw) => set.every((hop) => now[sw].includes(hop))));
      hasChanged.push(keepsAll[fec].some((all, sw) => !all || before[sw].length !== now[sw].length));
      yield;
    }
    const settled = new Map<ClassId, NodeId[]>();
    for (const root of ALL_ROOTS) {
      yield* forEachOf(yield* trie.preorder(root), (node) => {
        const fec = rollout.startsTerritory(node) ? fib.classOf(node) : NO_CLASS;
        if (!hasChanged[fec]) return;
        const isPlain = !classes.isVirtual(fec) && rollout.standingPriority(node, fec) === BULK;
        if (isPlain && !rollout.isUnsettled(node)) memo(settled, fec, () => []).push(node);
        else rollout.enter(node);
      });
    }
    for (const [fec, nodes] of settled)
      yield* rollout.enterRun(fec, nodes, keepsAll[fec], steadyHopsOf(fib, fec, setsBefore[fec], this.isProtected));
    // With other hops, a table that is still correct may be far from the smallest.
    for (const table of this.tables) this.policy.noteTable(table, false);
  }

  /** Every territory that is not pending already. A table that has followed all so far need not look at most of them. */
  *everything(): Work {
    const { rollout, fib } = this;
    const settled = new Map<ClassId, NodeId[]>();
    for (const root of ALL_ROOTS) {
      yield* forEachOf(yield* fib.trie.preorder(root), (node) => {
        if (!rollout.startsTerritory(node) || rollout.isPending(node)) return;
        const fec = fib.classOf(node);
        const isPlain = !fib.classes.isVirtual(fec) && rollout.standingPriority(node, fec) === BULK;
        if (isPlain && !rollout.isUnsettled(node)) memo(settled, fec, () => []).push(node);
        else rollout.enter(node);
      });
    }
    const follows = this.tables.map(({ isOwn }) => isOwn);
    for (const [fec, nodes] of settled) yield* rollout.enterRun(fec, nodes, follows, []);
  }

  /** The territories in which a table that has just been adopted is wrong. */
  *adoptedTable(table: SwitchTable): Work {
    const { rollout } = this;
    this.policy.noteTable(table, false);
    yield* forEachOf(yield* wrongTerritories(rollout, table), (node) => {
      if (!rollout.isPending(node)) rollout.enter(node);
    });
  }

  /** Moves some prefixes ahead of bulk work. One that has not changed may still be unsent, as part of a first table. */
  *urgent(prefixes: readonly Prefix[]): Work {
    const { rollout, fib } = this;
    const isLoading = this.tables.some(({ outbox }) => outbox.firstTable);
    const priority = this.isFew(prefixes.length) ? URGENT : PREFERRED;
    yield* forEachOf(prefixes, (prefix) => {
      for (const node of partsOf(rollout, fib.trie.insert(prefix))) {
        const isAhead = rollout.isPending(node) && rollout.priorityOf(node) <= priority;
        if (!isAhead && (isLoading || rollout.isPending(rollout.territoryOf(node)))) rollout.enter(node, priority);
      }
    });
  }

  private isFew(changes: number): boolean {
    return changes < MANY && !this.rollout.isBusyAt(URGENT);
  }
}
