import type { Family } from "../ip/prefix.js";

/** A switch's limits, each infinite if it has none. */
export interface Capacity {
  /** Slots in a table that everything shares. */
  readonly total: number;
  /** Entries in a table of one family. */
  readonly ipv4: number;
  readonly ipv6: number;
  /** How many shared slots an IPv6 entry takes. */
  readonly ipv6Slots: number;
}

export const UNLIMITED: Capacity = { total: Infinity, ipv4: Infinity, ipv6: Infinity, ipv6Slots: 1 };

/** What a switch holds: entries of each family, and the slots of the other flows in the shared table. */
export interface Usage {
  readonly ipv4: number;
  readonly ipv6: number;
  readonly other: number;
}

export function isLimited({ total, ipv4, ipv6 }: Capacity): boolean {
  return Math.min(total, ipv4, ipv6) < Infinity;
}

export function tightest(a: Capacity, b: Partial<Capacity>): Capacity {
  const least = (key: "total" | "ipv4" | "ipv6"): number => Math.min(a[key], b[key] ?? Infinity);
  return { ...a, total: least("total"), ipv4: least("ipv4"), ipv6: least("ipv6") };
}

export function scaled(capacity: Capacity, factor: number): Capacity {
  const scale = (limit: number): number => Math.floor(limit * factor);
  return { ...capacity, total: scale(capacity.total), ipv4: scale(capacity.ipv4), ipv6: scale(capacity.ipv6) };
}

/** It takes a free entry or two to change a table while every address keeps its old hop or its new one. */
export const WORKING_ROOM = 2;

/** What routes may fill for good, if so many entries of either family are to stay free. */
export function usable({ total, ipv4, ipv6, ipv6Slots }: Capacity, free = WORKING_ROOM): Capacity {
  return { total: total - free * ipv6Slots, ipv4: ipv4 - free, ipv6: ipv6 - free, ipv6Slots };
}

export function slotsUsed(capacity: Capacity, { ipv4, ipv6, other }: Usage): number {
  return ipv4 + ipv6 * capacity.ipv6Slots + other;
}

/** By how much the worst limit is passed; zero or less if all hold. */
export function excess(capacity: Capacity, usage: Usage): number {
  return Math.max(slotsUsed(capacity, usage) - capacity.total, usage.ipv4 - capacity.ipv4, usage.ipv6 - capacity.ipv6);
}

/** The share in use of the tightest limit. */
export function occupancy(capacity: Capacity, usage: Usage): number {
  const share = (used: number, limit: number): number => (used === 0 ? 0 : used / Math.max(0, limit));
  const families = [share(usage.ipv4, capacity.ipv4), share(usage.ipv6, capacity.ipv6)];
  return Math.max(share(slotsUsed(capacity, usage), capacity.total), ...families);
}

/** How many more entries of a family fit. */
export function room(capacity: Capacity, usage: Usage, family: Family): number {
  const slots = capacity.total - slotsUsed(capacity, usage);
  if (family === 4) return Math.min(slots, capacity.ipv4 - usage.ipv4);
  return Math.min(Math.floor(slots / capacity.ipv6Slots), capacity.ipv6 - usage.ipv6);
}
