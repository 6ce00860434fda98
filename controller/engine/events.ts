/** All that goes into the engine, and all that comes out. These are plain values; times are in seconds. */
import type { Capacity } from "../fib/capacity.js";
import type { Layout } from "../fib/fitting/layout.js";
import type { Action } from "../fib/hops.js";
import type { Traffic } from "../fib/traffic.js";
import type { NodeId } from "../fib/trie.js";
import type { Prefix } from "../ip/prefix.js";
import type { SwitchId } from "../topology/topology.js";
import type { ClusterEvent, ClusterNotice } from "./cluster/messages.js";
import type { Health } from "./health.js";

/** What an entry matches. The root tells the IPv4, IPv6 and tunnel tables apart. */
export interface Place {
  readonly root: NodeId;
  readonly prefix: Prefix;
}

/** One flow-mod. Without an action it deletes. */
export interface Edit extends Place {
  readonly action: Action | undefined;
}

/** A switch has one batch in flight at most. Unless it applies batches atomically, the edits are independent. */
export interface Batch {
  readonly switch: SwitchId;
  readonly sequence: number;
  readonly edits: readonly Edit[];
}

export interface InstalledEntry extends Place {
  readonly action: Action;
  /** Its flow does not do what the action says, and must be sent again. */
  readonly isAltered?: boolean;
}

/** What a switch was found to hold. */
export interface ReadBack {
  readonly type: "readBack";
  readonly switch: SwitchId;
  readonly size: number;
  /** It may be read more than once. */
  readonly entries: Iterable<InstalledEntry>;
  /** The room that the switch says it has. */
  readonly limits: Partial<Capacity>;
  /** Whether it applies a batch whole and in order. */
  readonly isAtomic: boolean;
  /** Whether the driver has since found a way round what the switch refused. */
  readonly isRefusalMended?: boolean;
}

export type RefusalCause =
  /** `accepted` are the edits before the refused one, which an atomic switch has undone again. */
  | { readonly kind: "full"; readonly limit: "total" | "ipv4" | "ipv6"; readonly accepted: readonly Edit[] }
  | { readonly kind: "entry"; readonly place: Place }
  | { readonly kind: "other" };

/** The BGP and FPM peers, as far as their first tables go. */
export interface SourceState {
  /** The peers whose paths are set aside for now, because they or others are still being waited for. */
  readonly awaited: readonly string[];
  /** The peers that have not sent a whole table. While there are any, the routes found in the switches stay. */
  readonly late: readonly string[];
}

/** Changed routes need no event: the engine takes them from the RIB, which lists them. */
export type RoutingEvent =
  /** Ends the window in which route changes are being gathered. */
  | { readonly type: "hurry" }
  /** These prefixes go ahead of bulk work. */
  | { readonly type: "urgent"; readonly prefixes: readonly Prefix[] }
  /** These have been withdrawn through the API. A follower must not take them for a late peer's when it is elected. */
  | { readonly type: "withdrawn"; readonly prefixes: readonly Prefix[] }
  | { readonly type: "popular"; readonly prefixes: readonly Prefix[] }
  /** `isAwaited` says that it only stands in until the real traffic has been measured. */
  | { readonly type: "traffic"; readonly traffic: Traffic; readonly isAwaited?: boolean }
  /** Whether some member of the cluster runs a release that knows no fallbacks, so that there must be none. */
  | { readonly type: "olderMembers"; readonly areAny: boolean }
  | { readonly type: "sources"; readonly sources: SourceState }
  | { readonly type: "health"; readonly health: Health };

export type EngineEvent =
  | RoutingEvent
  /** The discovered hosts, which are served first and shed last, as the topology's own subnets are. */
  | { readonly type: "attached"; readonly prefixes: readonly Prefix[] }
  | { readonly type: "cluster"; readonly event: ClusterEvent }
  | SwitchEvent;

export type SwitchEvent =
  | { readonly type: "connected" | "disconnected"; readonly switch: SwitchId }
  | ReadBack
  | { readonly type: "confirmed"; readonly switch: SwitchId; readonly sequence: number }
  /** The switch has confirmed something short of its whole batch, such as a group. */
  | { readonly type: "progress"; readonly switch: SwitchId }
  | { readonly type: "refused"; readonly switch: SwitchId; readonly cause: RefusalCause }
  /** A paused switch is sent nothing, so that it can be inspected. */
  | { readonly type: "paused" | "resumed"; readonly switch: SwitchId }
  /** The slots that a switch spends on flows other than routes and tunnels. */
  | { readonly type: "fixedSlots"; readonly switch: SwitchId; readonly slots: number }
  /** The entries with these actions must be sent again, since they hold a MAC or a port that has changed. */
  | { readonly type: "resend"; readonly switch: SwitchId; readonly actions: readonly Action[] };

export type Notice =
  /** Read this switch back, and answer with `readBack`. */
  | { readonly type: "read"; readonly switch: SwitchId }
  /** What was read has been taken over. Batches may follow. */
  | { readonly type: "adopted"; readonly switch: SwitchId }
  /** The switch has shown that it holds no more than this. */
  | { readonly type: "limit"; readonly switch: SwitchId; readonly limit: keyof Capacity; readonly size: number }
  /** Keep these two for the next start. */
  | { readonly type: "layout"; readonly layout: Layout }
  | { readonly type: "discards"; readonly prefixes: readonly Prefix[] }
  /** Without a target, the prefix is no longer routed. Under `exits: nearest` it is the first of `targets`. */
  | {
      readonly type: "route";
      readonly prefix: Prefix;
      readonly target: number | undefined;
      readonly targets?: readonly number[];
    }
  | { readonly type: "routesSkipped"; readonly count: number }
  | ClusterNotice;

export interface Output {
  readonly batches: Batch[];
  readonly notices: Notice[];
  /** When the next step is due if no event comes first. */
  wakeAt: number;
}
