/**
 * The numbers that a switch sees. They come from ports and names, never from positions in a file, so that they still
 * mean the same after a restart or an edit of the topology.
 */
import { hashText } from "../../support/random.js";
import type { Exit, Switch } from "../../topology/topology.js";

/** A route's priority is `route` plus its prefix length. Those that end in `Back` turn a packet back. */
export const PRIORITY = {
  miss: 0,
  trial: 1,
  unknownMac: 40,
  otherMac: 44,
  flooded: 46,
  admit: 50,
  /** For the packets of a transit or a peer, which get `UPSTREAM_MAC`. */
  mark: 55,
  /** On a switch with VLANs, in place of `tagged`. */
  otherTag: 60,
  vlan: 70,
  route: 100,
  host: 300,
  hostBack: 301,
  detour: 300,
  peer: 350,
  peerBack: 351,
  backupBack: 352,
  isolation: 360,
  broadcast: 390,
  punt: 400,
  answer: 410,
  check: 415,
  session: 420,
  conduit: 425,
  backup: 426,
  guard: 430,
  tagged: 450,
  /** Where packets are marked, each of these three has a twin one higher, which keeps the mark. */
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
const COOKIE_KINDS = [
  "fixed",
  "drop",
  "via",
  "exit",
  "tunnel",
  "record",
  "trial",
  "speaker",
  "neighbour",
  "bypass",
] as const;
type CookieKind = (typeof COOKIE_KINDS)[number];

/** Marks a flow as ours and says what it is for, with a port or a label. */
export function cookieOf(kind: CookieKind, number = 0): bigint {
  return COOKIE_TAG | (BigInt(COOKIE_KINDS.indexOf(kind)) << 32n) | BigInt(number);
}

/** Of the flows that hold a speaker's MAC. */
export function speakerCookie(name: string): bigint {
  return cookieOf("speaker", hashText(name, 0));
}

/** Of the flows of a session that hold its neighbour's MAC. */
export function neighbourCookie(standIn: number): bigint {
  return cookieOf("neighbour", standIn % 2 ** 32);
}

export function isOurCookie(cookie: bigint): boolean {
  return (cookie & COOKIE_MASK) === COOKIE_TAG;
}

const GROUP_TAG = 0x6c;
const SHARED_PORT = 1 << 18;
const TURNS_BACK = 1 << 20;
const SHARES = 1 << 21;
const OF_CONDUITS = { transit: 1 << 22, entry: 1 << 23 };
/** Open vSwitch's highest, which also fits in a group id. */
export const HIGHEST_PORT = 0xfeff;

export function portOfGroup(id: number): number {
  return id & 0xffff;
}

export function groupId(port: number, payload: Payload, turnsBack = false): number {
  return (GROUP_TAG << 24) | (turnsBack ? TURNS_BACK : 0) | (PAYLOADS.indexOf(payload) << 16) | port;
}

/** Of the group that protects an exit which shares its port, or its adjacencies. The number is below 2^16. */
export function sharedPortGroupId(number: number, payload: Payload, turnsBack: boolean): number {
  return groupId(number, payload, turnsBack) | SHARED_PORT;
}

/** Of the select group over the parallel links for which a port stands. */
export function selectGroupId(port: number): number {
  return (GROUP_TAG << 24) | SHARES | port;
}

/** The number is below 2^20. */
export function conduitGroupId(kind: keyof typeof OF_CONDUITS, number: number): number {
  return (GROUP_TAG << 24) | OF_CONDUITS[kind] | number;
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

/** Locally administered addresses that no switch has, each kind with a first byte of its own. */
function macFor(firstByte: number, name: string): number {
  return firstByte * 2 ** 40 + (hashText(name, 1) & 255) * 2 ** 32 + hashText(name, 0);
}

/** The source MAC that a packet has within the network if it has come from a transit or a peer. */
export const UPSTREAM_MAC = 0x3e0000000001;

export function conduitMac(path: string): number {
  return macFor(0x1e, path);
}

export function standInMac(name: string): number {
  return macFor(0x2e, name);
}

/** Gives each name a number of its own, from `first` up to but not including `end`. Where two collide, the earlier keeps it. */
export class NumberPool {
  /** The names for which a later one has had to take another number. */
  readonly displacers = new Set<string>();
  private readonly holders = new Map<number, string>();

  constructor(
    private readonly first: number,
    private readonly end: number,
  ) {}

  take(name: string): number {
    let number = Math.max(this.first, hashText(name, 0) % this.end);
    for (let holder = this.holders.get(number); holder !== undefined; holder = this.holders.get(number)) {
      this.displacers.add(holder);
      number = Math.max(this.first, (number + 1) % this.end);
    }
    this.holders.set(number, name);
    return number;
  }
}

/** The order in which exits take their numbers: by name, and then the adjacencies as they came. */
export function oldestFirst(exits: readonly Exit[]): number[] {
  const isAdjacency = (exit: number): boolean => exits[exit].parent !== undefined;
  const stated = [...exits.keys()].filter((exit) => !isAdjacency(exit));
  return [...stated.sort((a, b) => (exits[a].name < exits[b].name ? -1 : 1)), ...[...exits.keys()].filter(isAdjacency)];
}

/**
 * Gives each name a block of four MPLS labels, one for each payload and a spare. An adjacency gets two spares, so that it and
 * the names in the topology's file never displace one another. Labels 0 to 15 are reserved, and the last is for trials.
 */
export class Labels {
  private readonly blocks = new NumberPool(4, 2 ** 18);
  private readonly pairs = new NumberPool(2, 2 ** 17 - 1);
  private readonly byName = new Map<string, number[]>();

  add(name: string): void {
    const first = 4 * this.blocks.take(name);
    this.byName.set(name, [first, first + 1, first + 2]);
  }

  addAdjacency(name: string): void {
    const first = 8 * this.pairs.take(name);
    this.byName.set(name, [first + 3, first + 7]);
  }

  /** Whether an adjacency holds the labels that a later one would otherwise have. */
  hasDisplaced(name: string): boolean {
    return this.pairs.displacers.has(name);
  }

  of(name: string, payload: Payload): number {
    return this.byName.get(name)?.[PAYLOADS.indexOf(payload)] ?? 0;
  }
}
