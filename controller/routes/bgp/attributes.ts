import { type Family, isLinkLocal, isUnspecified, readPrefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { type Attributes, DEFAULT_LOCAL_PREF, type NextHop } from "../route.js";
import { BgpError } from "./errors.js";

const ORIGIN = 1;
const AS_PATH = 2;
const NEXT_HOP = 3;
const MED = 4;
const LOCAL_PREF = 5;
const ATOMIC_AGGREGATE = 6;
const AGGREGATOR = 7;
const COMMUNITIES = 8;
const ORIGINATOR_ID = 9;
const CLUSTER_LIST = 10;
const MP_REACH = 14;
const MP_UNREACH = 15;
const EXTENDED_COMMUNITIES = 16;
const AS4_PATH = 17;
const AS4_AGGREGATOR = 18;
const IPV6_COMMUNITIES = 25;
const LARGE_COMMUNITIES = 32;

const WELL_KNOWN = 0x40;
const OPTIONAL = 0x80;
const OPTIONAL_TRANSITIVE = 0xc0;
const EXTENDED_LENGTH = 0x10;
const AS_SET = 1;
const AS_SEQUENCE = 2;
export const AS_TRANS = 23456;
/** 65535:666 (RFC 7999). */
const BLACKHOLE_COMMUNITY = 0xffff_029a;

/** The attributes whose malformation withdraws the route (RFC 7606 section 7): their flags and valid lengths. */
const RULES: { name: string; flags: number; size?: number; unit?: number }[] = [];
RULES[ORIGIN] = { name: "ORIGIN", flags: WELL_KNOWN, size: 1 };
RULES[AS_PATH] = { name: "AS_PATH", flags: WELL_KNOWN };
RULES[NEXT_HOP] = { name: "NEXT_HOP", flags: WELL_KNOWN, size: 4 };
RULES[MED] = { name: "MULTI_EXIT_DISC", flags: OPTIONAL, size: 4 };
RULES[LOCAL_PREF] = { name: "LOCAL_PREF", flags: WELL_KNOWN, size: 4 };
RULES[COMMUNITIES] = { name: "COMMUNITIES", flags: OPTIONAL_TRANSITIVE, unit: 4 };
RULES[ORIGINATOR_ID] = { name: "ORIGINATOR_ID", flags: OPTIONAL, size: 4 };
RULES[CLUSTER_LIST] = { name: "CLUSTER_LIST", flags: OPTIONAL, unit: 4 };
RULES[MP_REACH] = { name: "MP_REACH_NLRI", flags: OPTIONAL };
RULES[MP_UNREACH] = { name: "MP_UNREACH_NLRI", flags: OPTIONAL };
RULES[EXTENDED_COMMUNITIES] = { name: "EXTENDED_COMMUNITIES", flags: OPTIONAL_TRANSITIVE, unit: 8 };
RULES[IPV6_COMMUNITIES] = { name: "IPV6_EXTENDED_COMMUNITIES", flags: OPTIONAL_TRANSITIVE, unit: 20 };
RULES[LARGE_COMMUNITIES] = { name: "LARGE_COMMUNITIES", flags: OPTIONAL_TRANSITIVE, unit: 12 };

/** Routing does not use these, so a fault in one does no harm (RFC 7606 section 7, RFC 6793 section 6). */
const UNUSED: { name: string; flags: number; size: number; sizeWithAs4: number }[] = [];
UNUSED[ATOMIC_AGGREGATE] = { name: "ATOMIC_AGGREGATE", flags: WELL_KNOWN, size: 0, sizeWithAs4: 0 };
UNUSED[AGGREGATOR] = { name: "AGGREGATOR", flags: OPTIONAL_TRANSITIVE, size: 6, sizeWithAs4: 8 };
UNUSED[AS4_AGGREGATOR] = { name: "AS4_AGGREGATOR", flags: OPTIONAL_TRANSITIVE, size: 8, sizeWithAs4: 8 };

export interface AttributeFormat {
  readonly as4: boolean;
  /** A path through this AS is a loop. */
  readonly ownAs?: number;
  /** Table dumps hold a router's own copy of the attributes, which BIRD writes without flags. */
  readonly ignoresFlags?: boolean;
}

/** A block of path attributes, decoded as far as routing needs. */
export class AttributeBlock {
  nextHop = "";
  /** The values of MP_REACH_NLRI and MP_UNREACH_NLRI, whose form depends on what carries them. */
  reach: Buffer | undefined;
  unreach: Buffer | undefined;
  /** Why the routes must be treated as withdrawn, if they must. */
  malformed: string | undefined;
  /** The same for NEXT_HOP, which matters only to routes outside MP_REACH_NLRI. */
  malformedNextHop: string | undefined;
  /** Why an attribute was left out, if one was. */
  discarded: string | undefined;
  /** An attribute that claims to be well known and is not. */
  unrecognized: Buffer | undefined;
  isLoop = false;
  count = 0;
  /** One bit for each type below 32 that was met. */
  private seen = 0;
  private localPref = DEFAULT_LOCAL_PREF;
  private asPathLength = 0;
  private origin = 0;
  private med = 0;
  private neighbourAs = 0;
  private originatorId = 0;
  private clusterListLength = 0;
  private hasBlackholeCommunity = false;

  constructor(
    bytes: Buffer,
    start: number,
    end: number,
    private readonly format: AttributeFormat,
  ) {
    let as4Path: [start: number, end: number] | undefined;
    for (let at = start; at < end; this.count++) {
      const head = at;
      const flags = bytes[at];
      const type = at + 1 < end ? bytes[at + 1] : 0;
      const value = at + (flags & EXTENDED_LENGTH ? 4 : 3);
      at = value > end ? value : value + (flags & EXTENDED_LENGTH ? bytes.readUInt16BE(value - 2) : bytes[value - 1]);
      const carriesRoutes = type === MP_REACH || type === MP_UNREACH;
      if (at > end) {
        if (carriesRoutes) throw new BgpError("optionalAttributeError", `${RULES[type].name} overruns the attributes`);
        this.malformed = "an attribute overruns the attributes";
      } else if (this.has(type)) {
        if (carriesRoutes) throw new BgpError("malformedAttributeList", `${RULES[type].name} appears twice`);
        this.discarded = `${(RULES[type] ?? UNUSED[type])?.name ?? `attribute ${type}`} appears twice`;
      } else {
        if (type < 32) this.seen |= 1 << type;
        if (type === AS4_PATH) as4Path = [value, at];
        else if (RULES[type]) this.read(bytes, flags, type, value, at);
        else if (UNUSED[type]) this.checkUnused(flags, type, at - value);
        else if (!(flags & OPTIONAL)) this.unrecognized = bytes.subarray(head, at);
      }
    }
    // AS4_PATH (RFC 6793) never changes the path's length, only the numbers behind AS_TRANS.
    const path = as4Path && !format.as4 && measureAsPath(bytes, as4Path[0], as4Path[1], 4, format.ownAs);
    if (path === undefined && as4Path) this.discarded = "AS4_PATH is malformed";
    if (!path || path.length > this.asPathLength) return;
    this.isLoop ||= path.isLoop;
    if (this.neighbourAs === AS_TRANS && path.length === this.asPathLength) this.neighbourAs = path.first;
  }

  /** The first attribute that every announcement must have and this block lacks. */
  missing(needsNextHop: boolean): string | undefined {
    if (!this.has(ORIGIN)) return "ORIGIN";
    if (!this.has(AS_PATH)) return "AS_PATH";
    return needsNextHop && !this.has(NEXT_HOP) ? "NEXT_HOP" : undefined;
  }

  withNextHop({ nextHop, linkLocal }: NextHop): Attributes {
    const { localPref, asPathLength, origin, med, neighbourAs, originatorId, clusterListLength } = this;
    const usual = { nextHop, localPref, asPathLength, origin, med, neighbourAs, originatorId, clusterListLength };
    const { hasBlackholeCommunity } = this;
    return linkLocal || hasBlackholeCommunity ? { ...usual, linkLocal, hasBlackholeCommunity } : usual;
  }

  private checkUnused(flags: number, type: number, length: number): void {
    const rule = UNUSED[type];
    if ((flags & OPTIONAL_TRANSITIVE) !== rule.flags) this.discarded = `${rule.name} has the wrong flags`;
    if (length !== (this.format.as4 ? rule.sizeWithAs4 : rule.size))
      this.discarded = `${rule.name} is ${length} bytes long`;
  }

  private has(type: number): boolean {
    return type < 32 && (this.seen & (1 << type)) !== 0;
  }

  private read(bytes: Buffer, flags: number, type: number, start: number, end: number): void {
    const { as4, ownAs, ignoresFlags } = this.format;
    const rule = RULES[type];
    const length = end - start;
    const fault = type === NEXT_HOP ? "malformedNextHop" : "malformed";
    if ((flags & OPTIONAL_TRANSITIVE) !== rule.flags && !ignoresFlags) this[fault] = `${rule.name} has the wrong flags`;
    if ((rule.size && length !== rule.size) || (rule.unit && (length === 0 || length % rule.unit !== 0))) {
      this[fault] = `${rule.name} is ${length} bytes long`;
      return;
    }
    switch (type) {
      case ORIGIN:
        this.origin = bytes[start];
        if (this.origin > 2) this.malformed = `ORIGIN is ${this.origin}`;
        break;
      case AS_PATH: {
        const path = measureAsPath(bytes, start, end, as4 ? 4 : 2, ownAs);
        this.isLoop = path?.isLoop ?? false;
        if (!path) this.malformed = "AS_PATH is malformed";
        this.asPathLength = path?.length ?? 0;
        this.neighbourAs = path?.first ?? 0;
        break;
      }
      case NEXT_HOP:
        this.nextHop = ipv4NextHop(bytes, start);
        break;
      case MED:
        this.med = bytes.readUInt32BE(start);
        break;
      case LOCAL_PREF:
        this.localPref = bytes.readUInt32BE(start);
        break;
      case COMMUNITIES:
        for (let at = start; at < end; at += 4)
          this.hasBlackholeCommunity ||= bytes.readUInt32BE(at) === BLACKHOLE_COMMUNITY;
        break;
      case ORIGINATOR_ID:
        this.originatorId = bytes.readUInt32BE(start);
        break;
      case CLUSTER_LIST:
        this.clusterListLength = length / 4;
        break;
      case MP_REACH:
        this.reach = bytes.subarray(start, end);
        break;
      case MP_UNREACH:
        this.unreach = bytes.subarray(start, end);
        break;
    }
  }
}

const MOST_CACHED_NEXT_HOPS = 65_536;
const nextHops = new Map<number, string>();

/** A table has few next hops, and writing each one out anew takes much of the time to load it. */
function ipv4NextHop(bytes: Buffer, start: number): string {
  const word = bytes.readInt32BE(start);
  let text = nextHops.get(word);
  if (text === undefined) {
    if (nextHops.size === MOST_CACHED_NEXT_HOPS) nextHops.clear();
    text = formatAddress(readPrefix(bytes, start, 4));
    nextHops.set(word, text);
  }
  return text;
}

/** A set counts as one AS and a confederation segment as none. */
function measureAsPath(
  bytes: Buffer,
  start: number,
  end: number,
  asBytes: number,
  ownAs: number | undefined,
): { length: number; first: number; isLoop: boolean } | undefined {
  let isLoop = false;
  let length = 0;
  let first = 0;
  for (let at = start; at < end; ) {
    const type = bytes[at];
    const count = bytes[at + 1];
    const next = at + 2 + count * asBytes;
    if (!(next <= end) || count === 0 || type < 1 || type > 4) return undefined;
    if (type === AS_SEQUENCE && length === 0) first = bytes.readUIntBE(at + 2, asBytes);
    if (type === AS_SEQUENCE) length += count;
    if (type === AS_SET) length++;
    if (ownAs && type <= AS_SEQUENCE)
      for (let as = at + 2; as < next; as += asBytes) isLoop ||= bytes.readUIntBE(as, asBytes) === ownAs;
    at = next;
  }
  return { length, first, isLoop };
}

/** The family of an AFI and SAFI, if they mean IP unicast. */
export function unicastFamily(afi: number, safi: number): Family | undefined {
  if (safi !== 1) return undefined;
  if (afi === 1) return 4;
  return afi === 2 ? 6 : undefined;
}

export function afiOf(family: Family): number {
  return family === 4 ? 1 : 2;
}

/** Reads a length byte and a next hop. Of a global and a link-local address, the global one comes first if it is set. */
export function readNextHop(reach: Buffer, offset: number, family: Family): NextHop {
  const length = reach[offset];
  if (!(length === 16 || length === 32 || (length === 4 && family === 4)) || offset + 1 + length > reach.length) {
    throw new BgpError("optionalAttributeError", `MP_REACH_NLRI has a next hop of ${length} bytes`);
  }
  const first = readPrefix(reach, offset + 1, length === 4 ? 4 : 6);
  if (length < 32) return { nextHop: formatAddress(first) };
  const second = readPrefix(reach, offset + 17, 6);
  if (isUnspecified(first)) return { nextHop: formatAddress(second) };
  return { nextHop: formatAddress(first), linkLocal: isLinkLocal(second) ? formatAddress(second) : undefined };
}
