/** What members say to one another. A follower speaks only to the leader, which passes on what is for the others. */
import type { Progress, Ruling, Snapshot, TableCopy } from "../../engine/cluster/messages.js";
import type { OverflowSummary } from "../../fib/overflow/loss.js";
import type { Prefix } from "../../ip/prefix.js";
import type { Round, Sighting } from "../../network/fabric/sightings.js";
import type { Carriage } from "../../network/forwarding/forwarding.js";
import type { Settings } from "../../planning/settings.js";
import type { SwitchId } from "../../topology/topology.js";
import type { ControllerEvent } from "../events.js";
import type { Forwarded } from "../lookup.js";
import type { StatusView, SwitchView } from "../views.js";

/** Members of two releases work together if they have the same number here. */
export const PROTOCOL = 1;

export interface SwitchNews {
  readonly sighting: Sighting;
  readonly carriage: Carriage;
  /** That of the owner whose word it is. */
  readonly generation: number;
}

/** What the leader needs to share the switches out. It is said at every tick, and so shows that the member is alive. */
export interface Heartbeat {
  readonly connected: readonly SwitchId[];
  /** The BGP and FPM peers with which it has a session. */
  readonly peers: readonly string[];
  readonly isLive: boolean;
  /** Its switches that know a newer generation than the one on record, as they do once etcd has been restored. */
  readonly outdated: readonly { readonly switch: SwitchId; readonly onRecord: number; readonly known: number }[];
}

/** The parts of the status that only the leader knows. */
export type LeaderView = Pick<
  StatusView,
  "phase" | "ready" | "held" | "pending" | "peers" | "unaggregatedFlowMods" | "worstDetour" | "sflow"
> &
  Partial<OverflowSummary>;

export interface MemberStatus extends Pick<StatusView, "alarms" | "packets" | "flowMods"> {
  readonly member: string;
  readonly switches: readonly (readonly [SwitchId, SwitchView])[];
  /** Whether all its switches forward by their tables, and have nothing more to be sent, as of a version and a change. */
  readonly isForwarding: boolean;
  readonly isIdle: boolean;
  readonly version: number;
  readonly sequence: number;
  readonly lead?: LeaderView;
}

export interface ForwardedRequest {
  readonly method: string;
  readonly url: string;
  readonly accept: string | undefined;
  /** As JSON. */
  readonly body: string | undefined;
}

export interface ForwardedReply {
  readonly status: number;
  readonly type: string;
  readonly body: Uint8Array;
}

/** By name: what is asked, and the answer. */
export interface Questions {
  confirmation: [{ timeoutMs: number; prefixes: readonly Prefix[] | undefined }, boolean];
  request: [ForwardedRequest, ForwardedReply];
  entries: [Prefix, Map<SwitchId, Forwarded>];
  inspection: [undefined, string[]];
}

interface Addressed {
  readonly id: number;
  readonly from: string;
  readonly to: string;
}

export type Ask = Addressed & {
  readonly type: "ask";
  /** The change in the store that must have been applied first. */
  readonly sequence: number;
  readonly name: keyof Questions;
  readonly question: unknown;
};

export type Answer = Addressed & { readonly type: "answer"; readonly answer?: unknown; readonly error?: string };

/** These go to every member. */
export type Broadcast =
  | { readonly type: "memberProgress"; readonly progress: Progress }
  | { readonly type: "switches"; readonly news: readonly SwitchNews[] }
  | { readonly type: "hearings"; readonly hearings: Float64Array }
  | { readonly type: "round"; readonly round: Round }
  | { readonly type: "status"; readonly status: MemberStatus }
  | { readonly type: "events"; readonly events: readonly ControllerEvent[] }
  /** Something has been written to the store. */
  | { readonly type: "written" };

export type Message =
  | Broadcast
  | Ask
  | Answer
  /** From a follower. The digest stands for its topology. */
  | {
      readonly type: "hello";
      readonly member: string;
      readonly protocol: number;
      readonly digest: string;
      /** A member of an earlier release leaves it out. */
      readonly knowsFallbacks?: boolean;
    }
  | ({ readonly type: "heartbeat" } & Heartbeat)
  | { readonly type: "copy"; readonly id: number; readonly tables: TableCopy; readonly isLast: boolean }
  /** From the leader. */
  | { readonly type: "gone"; readonly member: string }
  | { readonly type: "refusal"; readonly reason: string }
  | { readonly type: "snapshot"; readonly snapshot: Snapshot; readonly settings: Settings }
  | { readonly type: "ruling"; readonly ruling: Ruling };
