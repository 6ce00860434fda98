import type { ClassId } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import type { Scheme } from "../../fib/schemes/scheme.js";
import { type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import type { Work } from "../../support/work.js";
import type { Rollout } from "../rollout/rollout.js";
import type { SwitchTable } from "../table/switch-table.js";

export const POLICY_NAMES = ["lazy", "exact", "locality"] as const;

export interface PolicySettings {
  readonly scheme: Scheme;
  readonly policy: (typeof POLICY_NAMES)[number];
  /** How far a table may grow past its optimum, as a share, before it is aggregated again. */
  readonly slack: number;
  /** Seconds for which a region must have been left alone before it is tidied. */
  readonly quiet: number;
  /** For `locality`: the IPv4 prefix length at which STICKs start, and the seconds after which one is aggregated. */
  readonly alpha: number;
  readonly beta: number;
}

/** How tables follow changes: which edit repairs a territory, and when a table is aggregated again. */
export abstract class Policy {
  /** Whether it keeps tables near the optimum, for which layouts are worked out. */
  readonly isOptimising: boolean = false;
  /** Whether it tidies as soon as no change is pending, and not only as time passes. */
  readonly isEager: boolean = false;
  protected readonly fib: Fib;

  constructor(
    protected readonly rollout: Rollout,
    protected readonly tables: readonly SwitchTable[],
    protected readonly settings: PolicySettings,
  ) {
    this.fib = rollout.fib;
  }

  /** Works out the route entries of some empty tables. */
  *fill(tables: readonly SwitchTable[]): Work {
    const { fib } = this;
    for (const root of ROUTE_ROOTS) {
      const aggregate = yield* this.settings.scheme.prepare(fib, root);
      for (const { sw } of tables) {
        yield* aggregate(sw, (node, hop) => fib.tables.set(node, sw, hop));
        yield;
      }
    }
  }

  /** Learns that a node's class has changed. */
  abstract noteChange(node: NodeId, previous: ClassId, now: number): void;

  /** Learns that a table has been filled afresh or, if it is not `fresh`, that it may be far from small. */
  abstract noteTable(table: SwitchTable, isFresh: boolean): void;

  /** Marks the switches that need no edit for a changed node, if it can tell that for all at once. */
  findFollowers(_node: NodeId, _follows: Uint8Array): void {}

  /** Makes a table follow a pending node that has been released to it. Returns false if that does not fit. */
  abstract repair(table: SwitchTable, node: NodeId): boolean;

  /** Takes one step of re-aggregation, if one is due. Returns whether it did. */
  abstract tidy(table: SwitchTable, now: number): Work<boolean>;

  /** The nodes that must not be freed. */
  heldNodes(): Iterable<NodeId> {
    return [];
  }

  /** The classes that must keep their meaning, though no node may have them any more. */
  heldClasses(): Iterable<ClassId> {
    return [];
  }

  /** Call it when nodes have been freed, before their numbers are used again. */
  abstract forgetFreed(): void;
}
