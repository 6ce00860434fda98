import type { Prefix } from "../../ip/prefix.js";
import { type Capacity, excess, type Usage } from "../capacity.js";
import type { Routing } from "../classes.js";
import type { Traffic } from "../traffic.js";

export interface VirtualPrefix {
  readonly prefix: Prefix;
  /** The switches that hold its routes. */
  readonly points: readonly number[];
}

/** What has been done to make the tables fit. */
export interface Layout {
  /** Whether holes are dropped at the edge for lack of room. */
  readonly edge: boolean;
  /** The switches that have first claim on LFC hops for lack of room. */
  readonly lfcFirst: readonly number[];
  readonly virtual: readonly VirtualPrefix[];
  /** The prefixes that every switch routes, on shortest paths, because of their traffic. */
  readonly busiest: readonly Prefix[];
}

export const PLAIN_LAYOUT: Layout = { edge: false, lfcFirst: [], virtual: [], busiest: [] };

/** What a layout has to keep to. */
export interface Constraints {
  /** With the headroom already taken off. */
  readonly capacities: readonly Capacity[];
  /** Looser limits, within which a layout that is already in place may stay. */
  readonly tolerated: readonly Capacity[];
  readonly fixedSlots: readonly number[];
  /** The longest detour that virtual aggregation may cause; absent if it is not allowed at all. */
  readonly maxDetour: number | undefined;
  /** Whether the operator has left it open what becomes of holes. */
  readonly mayDropAtEdge: boolean;
  /** Whether a layout that delivers everything by diverting is to be taken before a virtual one. */
  readonly divertFirst: boolean;
  /** Empty if it is not known. */
  readonly traffic: Traffic;
  /** Whether a layout that still fits should give way to one that suits the traffic much better. */
  readonly hasTrafficShifted: boolean;
}

export interface Fit {
  readonly layout: Layout;
  readonly fits: boolean;
  readonly usage: readonly Usage[];
  /** The longest detour by way of an aggregation point. */
  readonly worstDetour: number;
  /** If it does not fit: a layout that does better than the one in place, such as that one with the points it lacks. */
  readonly stopgap?: Fit;
}

export function isSameLayout(a: Layout, b: Layout): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}

export function isWithin(capacities: readonly Capacity[], usage: readonly Usage[]): boolean {
  return usage.every((own, sw) => excess(capacities[sw], own) <= 0);
}

export function routingWith(routing: Routing, { edge, lfcFirst }: Layout): Routing {
  const { rules } = routing;
  return {
    ...routing,
    rules: lfcFirst.length > 0 ? { ...rules, lfcFirst: [...new Set([...lfcFirst, ...(rules.lfcFirst ?? [])])] } : rules,
    unrouted: edge ? "edge" : routing.unrouted,
  };
}

/** Whether two layouts give every class the same hops. */
export function hasSameHops(a: Layout, b: Layout): boolean {
  return a.edge === b.edge && a.lfcFirst.join() === b.lfcFirst.join();
}
