/**
 * The numbers that a switch sees. They come from ports and names, never from positions in a file, so that they still
 * mean the same after a restart or an edit of the topology.
 */
import { hashText } from "../../support/random.js";
import type { Switch } from "../../topology/topology.js";

/** A route's priority is `route` plus its prefix length. Those that end in `Back` turn a packet back. */
export const PRIORITY = {
  miss: 0,
  trial: 1,
  unknownMac: 40,
  otherMac: 44,
  flooded: 46,
  admit: 50,
  route: 100,
  host: 300,
  hostBack: 301,
  detour: 300,
  peer: 350,
  punt: 400,
  answer: 410,
  tagged: 450,
  link: 500,
  detourBack: 505,
  linkBack: 510,
} as const;

/** What follows a packet's Ethernet header. Popping a label must restore it, so each has its own groups and labels. */
export const PAYLOADS = [4, 6, "mpls"] as const;
export type Payload = (typeof PAYLOADS)[number];

const COOKIE_TAG = 0x6e73n << 48n;
export const COOKIE_MASK = 0xffffn << 48n;
export const KIND_MASK = 0xffffffffn << 32n;
const COOKIE_KINDS = ["fixed", "drop", "via", "exit", "tunnel", "record", "trial"] as const;
type CookieKind = (typeof COOKIE_KINDS)[number];

/** Marks a flow as ours and says what it is for, with a port or a label. */
export function cookieOf(kind: CookieKind, number = 0): bigint {
  return COOKIE_TAG | (BigInt(COOKIE_KINDS.indexOf(kind)) << 32n) | BigInt(number);
}

export function isOurCookie(cookie: bigint): boolean {
  return (cookie & COOKIE_MASK) === COOKIE_TAG;
}

const GROUP_TAG = 0x6c;
const TURNS_BACK = 1 << 20;
/** Open vSwitch's highest, which also fits in a group id. */
export const HIGHEST_PORT = 0xfeff;

export function portOfGroup(id: number): number {
  return id & 0xffff;
}

export function groupId(port: number, payload: Payload, turnsBack = false): number {
  return (GROUP_TAG << 24) | (turnsBack ? TURNS_BACK : 0) | (PAYLOADS.indexOf(payload) << 16) | port;
}

export function isTurnBackGroup(id: number): boolean {
  return (id & TURNS_BACK) !== 0;
}

export function isOurGroup(id: number): boolean {
  return id >>> 24 === GROUP_TAG;
}

/** A locally administered address, the same on all of a switch's ports. */
export function macOf({ dpid }: Pick<Switch, "dpid">): number {
  return 0x020000000000 + Number(dpid & 0xffffffffffn);
}

const LABEL_BLOCKS = 2 ** 18;
/** Labels 0 to 15 are reserved. */
const FIRST_BLOCK = 4;

/** Gives each name a block of MPLS labels, one for each payload, and returns the first label of each. */
export function assignLabels(names: readonly string[]): Map<string, number> {
  const taken = new Set<number>();
  const labels = new Map<string, number>();
  for (const name of names.toSorted()) {
    let block = hashText(name, 0) % LABEL_BLOCKS;
    while (block < FIRST_BLOCK || taken.has(block)) block = (block + 1) % LABEL_BLOCKS;
    taken.add(block);
    labels.set(name, 4 * block);
  }
  return labels;
}
