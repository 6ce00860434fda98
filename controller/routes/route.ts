import type { Family, Prefix } from "../ip/prefix.js";

/** What best-path selection needs to know of a path. Equal sets are shared between routes. */
export interface Attributes {
  /** An address in its usual text form, or the name of an exit or switch. Empty if the route has none. */
  readonly nextHop: string;
  readonly localPref: number;
  readonly asPathLength: number;
  readonly origin: number;
  readonly med: number;
  /** The first AS of the path: MEDs compare only between paths that agree on it. */
  readonly neighbourAs: number;
  readonly originatorId: number;
  readonly clusterListLength: number;
  /** The link-local address that came beside the next hop. */
  readonly linkLocal?: string;
  readonly hasBlackholeCommunity?: boolean;
  /** Present if policy has the path discard, whatever its next hop. That raises its local preference. */
  readonly blackhole?: { readonly sentLocalPref: number };
  /** Why the next hop leads nowhere, if the source knows that. Only `linkLocal` can then find an exit. */
  readonly fault?: string;
}

/** The next hop of a route that discards. */
export const BLACKHOLE = "blackhole";
/** With its other name, which a file or the API may give. */
export const DISCARD_NAMES: readonly string[] = [BLACKHOLE, "drop"];

/** A next hop with its link-local half. */
export type NextHop = Pick<Attributes, "nextHop" | "linkLocal">;

export const DEFAULT_LOCAL_PREF = 100;

export function plainAttributes(nextHop: string): Attributes {
  return {
    nextHop,
    localPref: DEFAULT_LOCAL_PREF,
    asPathLength: 0,
    origin: 0,
    med: 0,
    neighbourAs: 0,
    originatorId: 0,
    clusterListLength: 0,
  };
}

/** Kinds of route source, most trusted first, like a router's administrative distance. */
export const SOURCE_KINDS = ["connected", "api", "static", "fpm", "bgp", "adopted", "discovered", "floating"] as const;

/** Where routes come from. The name identifies it. */
export interface Source {
  readonly name: string;
  readonly kind: (typeof SOURCE_KINDS)[number];
  readonly routerId: number;
  /** Whether it is a BGP session of ours, and not one in a recording. */
  readonly isLive?: boolean;
  /** The families in which such a session has no ADD-PATH. */
  readonly bestOnlyIn?: readonly Family[];
}

/** Whether next hops resolve through its routes. */
export function isInterior({ kind }: Source): boolean {
  return kind === "connected" || kind === "api" || kind === "static";
}

/** Whether its routes are the operator's own, and so are known again at once after a restart. */
export function isConfigured(source: Source): boolean {
  return isInterior(source) || source.kind === "floating";
}

export const STATIC_SOURCE: Source = { name: "static", kind: "static", routerId: 0 };

export interface Path {
  readonly source: Source;
  readonly pathId: number;
  readonly attributes: Attributes;
}

/** An announcement or, without attributes, a withdrawal. */
export interface RouteEvent {
  /** Seconds, on the file's own clock. */
  readonly time: number;
  readonly prefix: Prefix;
  readonly source: Source;
  readonly pathId: number;
  readonly attributes: Attributes | undefined;
  /** Part of a plain listing, in which a prefix may stand only once, or once for each exit. */
  readonly listed?: boolean;
  /** For multicast source checks (SAFI 2): shown when a file is listed, but never routed by. */
  readonly multicast?: boolean;
  /** A withdrawal that the file does not state: a later snapshot of the table lacks the path. */
  readonly implied?: boolean;
}

/** A link, a switch, an exit's port or its BGP session goes down or comes up. A link has its two switches for names, or its own. */
export interface Outage {
  readonly time: number;
  readonly kind: "link" | "switch" | "exit" | "session";
  readonly isUp: boolean;
  readonly names: readonly string[];
  /** For a session: how long its withdrawals or announcements take to arrive, if that is stated. */
  readonly seconds?: number;
}

/** Receives what a reader finds, in file order. */
export interface RouteSink {
  route(event: RouteEvent): void;
  sourceDown?(source: Source, time: number): void;
  /** Without it, a file that has such events is refused. */
  outage?(outage: Outage): void;
  warn?(message: string): void;
}
