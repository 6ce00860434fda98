/**
 * What the engines of a cluster tell one another. The leader decides what every address is forwarded by, and gives each
 * change a *version*. Every member repeats those decisions, computes the tables of its own switches, and reports how far
 * they have confirmed. Versions mean something only within one leader's term.
 */
import type { Capacity } from "../../fib/capacity.js";
import type { Layout } from "../../fib/fitting/layout.js";
import type { Action } from "../../fib/hops.js";
import type { JournalPage } from "../../fib/journal.js";
import type { Prefix } from "../../ip/prefix.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Upstreams } from "../backups.js";
import type { Health } from "../health.js";

/** Who may write to a switch. Each new owner has a higher generation than all before it. */
export interface Owner {
  readonly member: string;
  readonly generation: number;
}

/** By switch. */
export type Owners = readonly (Owner | undefined)[];

/** Why classes have changed. */
export type Cause = "routes" | "wave" | "holes" | "moves" | "overflow" | "other";

export interface Network {
  readonly health: Health;
  readonly overdue: readonly SwitchId[];
}

export interface Fitting {
  readonly layout: Layout;
  /** Whether the layout suits optimal tables, so that any crowded one has drifted. */
  readonly isRoomy: boolean;
}

/** What a follower's tables need to know of the leader's plans. */
export interface Outlook {
  /** Whether a new layout may yet make room. */
  readonly isFitting: boolean;
  /** Whether adopted routes stand in for a peer's. */
  readonly isProvisional: boolean;
  /** A leader of an earlier release says nothing of them. */
  readonly upstreams?: Upstreams;
}

export interface AdjacencyList {
  /** In the order of their numbers. */
  readonly nextHops: readonly string[];
  readonly idle: readonly number[];
}

/** A task or a pass names its lanes by their keys. */
export interface SharedTask {
  readonly switch: SwitchId;
  readonly edits: readonly string[];
  readonly needsRelease: readonly string[];
  readonly gains: readonly string[];
  readonly entries: number;
}

export type SharedPasses = ReadonlyMap<SwitchId, readonly { lanes: string[]; awaited: string[] }[]>;

export type Decision =
  | { readonly type: "changes"; readonly page: JournalPage; readonly cause: Cause }
  | ({ readonly type: "network" } & Network)
  | ({ readonly type: "fitting" } & Fitting)
  | ({ readonly type: "outlook" } & Outlook)
  | ({ readonly type: "adjacencies" } & AdjacencyList)
  | { readonly type: "urgent"; readonly prefixes: readonly Prefix[] }
  | { readonly type: "owners"; readonly owners: Owners }
  /** For the change of hops that has this version. */
  | { readonly type: "passes"; readonly rerouted: number; readonly passes: SharedPasses }
  /** Every member copies its tables at this point, and so the copies fit together. */
  | { readonly type: "copy"; readonly id: number };

/** The decisions of one step, each with the version before it. No switch may follow some of them without the rest. */
export interface Ruling {
  readonly decisions: readonly (Decision & { readonly after: number })[];
  readonly version: number;
}

/** All that the leader has decided, for a member that begins to follow it. */
export interface Snapshot {
  readonly term: string;
  readonly version: number;
  readonly page: JournalPage;
  readonly network: Network;
  readonly layout: Layout;
  readonly outlook: Outlook;
  readonly adjacencies: AdjacencyList;
  readonly owners: Owners;
  /** Whether no switch holds an entry that is wrong for it. */
  readonly isConfirmed: boolean;
}

/** What the other members need to know of a switch. */
export interface SwitchReport {
  readonly switch: SwitchId;
  readonly ipv4: number;
  readonly ipv6: number;
  readonly fixedSlots: number;
  readonly capacity: Capacity;
  /** The room that it says it has. */
  readonly limits: Partial<Capacity>;
  readonly dropped: readonly Prefix[];
  readonly isAtomic: boolean;
  readonly isTrusted: boolean;
  /** Whether its first table is still being sent. */
  readonly isLoading: boolean;
  readonly isWhole: boolean;
  readonly isAtRest: boolean;
  /** Whether a change waits for room on it, and whether others should give up waiting for it. */
  readonly isStuck: boolean;
  readonly isHeldUp: boolean;
  readonly isOverdue: boolean;
}

/**
 * The changes along one hop graph that some of a member's switches have yet to confirm. For each of its lanes there: the
 * newest version, and then for each of its switches the oldest that it may lack, or -1.
 */
export type Arrears = readonly number[];

/** A member's switches have confirmed every change up to `version`, except for the arrears. */
export interface Claim {
  /** Its place in a series. */
  readonly serial: number;
  readonly version: number;
  readonly switches: readonly SwitchId[];
  /** By the key of the hop graph. */
  readonly arrears: ReadonlyMap<string, Arrears>;
}

export interface Progress extends Claim {
  readonly member: string;
  readonly term: string;
  /** Of the switches for which something is new. */
  readonly reports: readonly SwitchReport[];
  readonly isTidying: boolean;
  /** The exits whose tunnels its switches hold, and the leader has not asked for. */
  readonly strayTunnels: readonly number[];
  /** What the change of hops with this version asks of its switches. It is said once. */
  readonly survey?: { readonly rerouted: number; readonly tasks: readonly SharedTask[] };
}

export type ClusterEvent =
  /** This member has been elected, and these are the owners on record. */
  | { readonly type: "lead"; readonly term: string; readonly owners: Owners }
  /** It has lost the lead, or its leader. It goes on with what it knows until a snapshot comes. */
  | { readonly type: "stepDown" }
  /** These two are for the leader. */
  | { readonly type: "owners"; readonly owners: Owners }
  | { readonly type: "snapshotWanted"; readonly member: string }
  | { readonly type: "snapshot"; readonly snapshot: Snapshot }
  | { readonly type: "ruling"; readonly ruling: Ruling }
  | { readonly type: "memberProgress"; readonly progress: Progress };

/** They must reach the others in this order. */
export type ClusterNotice =
  | { readonly type: "ruling"; readonly ruling: Ruling }
  | { readonly type: "snapshot"; readonly member: string; readonly snapshot: Snapshot }
  | { readonly type: "memberProgress"; readonly progress: Progress }
  /** Take the switches that are ours now, and let go of the others. */
  | { readonly type: "owners"; readonly owners: Owners }
  | { readonly type: "copy"; readonly id: number; readonly tables: TableCopy; readonly isLast: boolean };

/** A piece of the wanted tables of a member's switches. */
export interface TableCopy {
  readonly switches: readonly SwitchId[];
  /** By the place of the switch in that list, and then by hop. */
  readonly actions: readonly (readonly Action[])[];
  /** For each node with entries: its root, its length and its four words. */
  readonly places: Int32Array;
  /** For each of those, a hop for each switch. */
  readonly hops: Uint16Array;
}
