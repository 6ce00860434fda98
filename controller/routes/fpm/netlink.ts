/**
 * What zebra's `dplane_fpm_nl` sends: frames of a version, a type and a length in network order, each of which holds
 * rtnetlink messages in the byte order of zebra's machine, taken to be little-endian. The names are the kernel's.
 */
import { addressBits, type Family, isUnspecified, type Prefix, readPrefix, samePrefix } from "../../ip/prefix.js";

/** A fault in the framing ends the connection. One inside a message costs only that message. */
export class FpmError extends Error {}

export const FRAME_HEADER_BYTES = 4;
export const MAIN_TABLE = 254;
const MOST_NEXT_HOPS = 512;
const NETLINK_HEADER_BYTES = 16;

const RTM = { newRoute: 24, deleteRoute: 25, newNextHop: 104, deleteNextHop: 105 };
const RTA = { destination: 1, interface: 4, gateway: 5, multipath: 9, table: 15, via: 18, encap: 22, object: 30 };
const NHA = { id: 1, group: 2, blackhole: 4, interface: 5, gateway: 6, encap: 8 };
const RTN_UNICAST = 1;
/** RTN_BLACKHOLE, RTN_UNREACHABLE and RTN_PROHIBIT. */
const DISCARDING_TYPES = [6, 7, 8];
const RTPROT_KERNEL = 2;
const RTNH_F_DEAD = 1;
const FAMILY_OF: Record<number, Family | undefined> = { 2: 4, 10: 6 };

export interface NextHop {
  readonly gateway?: Prefix;
  readonly interfaceIndex: number;
  readonly discards?: boolean;
  /** Whether packets need labels or a tunnel to go there. */
  readonly isEncapsulated?: boolean;
}

/** One next hop, or the ids of a group's members. */
export type NextHopObject = NextHop | number[];

/** A route's own next hops, or the id of the object that has them. */
export type Via = readonly NextHop[] | number;

export interface RouteMessage {
  readonly kind: "route";
  readonly prefix: Prefix;
  readonly table: number;
  /** Whether zebra has it from the kernel, as it has its connected subnets. */
  readonly isKernel: boolean;
  /** Absent if the prefix is no longer forwarded. */
  readonly via: Via | undefined;
}

export type Message =
  | RouteMessage
  | { readonly kind: "object"; readonly id: number; readonly object: NextHopObject | undefined }
  /** `instead` withdraws what it was about, if that can be told. */
  | { readonly kind: "malformed"; readonly cause: string; readonly bytes: Buffer; readonly instead?: Message }
  | { readonly kind: "other" };

const OTHER: Message = { kind: "other" };
const DISCARD: NextHop = { interfaceIndex: 0, discards: true };

/** The values of a run of attributes, by type. */
type Values = (Buffer | undefined)[];

function aligned(length: number): number {
  return (length + 3) & ~3;
}

/** The length of the frame whose header is at an offset. */
export function frameLength(bytes: Buffer, at: number): number {
  if (bytes[at] !== 1) throw new FpmError(`this is not FPM of version 1: a frame starts with ${bytes[at]}`);
  if (bytes[at + 1] !== 1) throw new FpmError(`a frame is of type ${bytes[at + 1]}, not netlink; use dplane_fpm_nl`);
  const length = bytes.readUInt16BE(at + 2);
  if (length < FRAME_HEADER_BYTES) throw new FpmError(`a frame is ${length} bytes long`);
  return length;
}

/** Decodes a frame after its header. zebra replaces a route by a deletion and an addition, which become one message. */
export function decodeFrame(frame: Buffer): Message[] {
  const messages: Message[] = [];
  for (let at = 0; at < frame.length; ) {
    const length = at + NETLINK_HEADER_BYTES <= frame.length ? frame.readUInt32LE(at) : 0;
    if (length < NETLINK_HEADER_BYTES || at + length > frame.length)
      throw new FpmError("a netlink message does not fit its frame");
    const message = decodeMessage(frame.subarray(at, at + length));
    if (isSameRoute(messages.at(-1), message)) messages.pop();
    messages.push(message);
    at += aligned(length);
  }
  return messages;
}

function isSameRoute(a: Message | undefined, b: Message): boolean {
  return a?.kind === "route" && b.kind === "route" && a.table === b.table && samePrefix(a.prefix, b.prefix);
}

function decodeMessage(bytes: Buffer): Message {
  const type = bytes.readUInt16LE(4);
  const body = bytes.subarray(NETLINK_HEADER_BYTES);
  let instead: Message | undefined;
  try {
    if (type === RTM.newRoute || type === RTM.deleteRoute) {
      const values = valuesOf(body, 12);
      const deletion = routeOf(body, values);
      instead = deletion;
      if (!deletion || type === RTM.deleteRoute) return deletion ?? OTHER;
      return { ...deletion, via: viaOf(body[7], values, deletion.prefix.family) };
    }
    if (type !== RTM.newNextHop && type !== RTM.deleteNextHop) return OTHER;
    const values = valuesOf(body, 8);
    const id = numberIn(values[NHA.id]);
    if (!id) throw new FpmError("a next-hop object has no id");
    instead = { kind: "object", id, object: undefined };
    return type === RTM.deleteNextHop ? instead : { kind: "object", id, object: objectOf(values) };
  } catch (error) {
    if (!(error instanceof FpmError)) throw error;
    return { kind: "malformed", cause: error.message, bytes, instead };
  }
}

function valuesOf(bytes: Buffer, headerBytes: number): Values {
  if (bytes.length < headerBytes) throw new FpmError("a message is cut off");
  const values: Values = [];
  for (let at = headerBytes; at < bytes.length; ) {
    const length = at + 4 <= bytes.length ? bytes.readUInt16LE(at) : 0;
    if (length < 4 || at + length > bytes.length) throw new FpmError("an attribute does not fit its message");
    // The two highest bits are flags.
    const type = bytes.readUInt16LE(at + 2) & 0x3fff;
    if (type <= RTA.object) values[type] = bytes.subarray(at + 4, at + length);
    at += aligned(length);
  }
  return values;
}

function numberIn(value: Buffer | undefined): number | undefined {
  if (value && value.length !== 4) throw new FpmError(`a number is ${value.length} bytes long`);
  return value?.readUInt32LE(0);
}

/** Nothing for a route of another family, or one that serves only some sources or types of service. */
function routeOf(header: Buffer, values: Values): RouteMessage | undefined {
  const [family, length] = [FAMILY_OF[header[0]], header[1]];
  if (!family || header[2] !== 0 || header[3] !== 0) return undefined;
  const destination = values[RTA.destination];
  if (length > addressBits(family)) throw new FpmError(`a prefix is ${length} bits long`);
  if (destination ? 8 * destination.length !== addressBits(family) : length > 0)
    throw new FpmError(`a route has no IPv${family} destination`);
  return {
    kind: "route",
    prefix: readPrefix(destination ?? header, 0, family, length),
    table: numberIn(values[RTA.table]) ?? (header[4] || MAIN_TABLE),
    isKernel: header[5] === RTPROT_KERNEL,
    via: undefined,
  };
}

function viaOf(type: number, values: Values, family: Family): Via | undefined {
  if (DISCARDING_TYPES.includes(type)) return [DISCARD];
  if (type !== RTN_UNICAST) return undefined;
  const object = numberIn(values[RTA.object]);
  if (object) return object;
  const list = values[RTA.multipath];
  if (!list) return [nextHopOf(values, numberIn(values[RTA.interface]) ?? 0, family)];
  const nextHops: NextHop[] = [];
  for (let at = 0; at < list.length; ) {
    const length = at + 8 <= list.length ? list.readUInt16LE(at) : 0;
    if (length < 8 || at + length > list.length) throw new FpmError("a next hop does not fit its list");
    const own = list.subarray(at, at + length);
    if (!(own[2] & RTNH_F_DEAD)) nextHops.push(nextHopOf(valuesOf(own, 8), own.readUInt32LE(4), family));
    at += aligned(length);
  }
  if (nextHops.length > MOST_NEXT_HOPS) throw new FpmError(`a route has over ${MOST_NEXT_HOPS} next hops`);
  return nextHops;
}

function nextHopOf(values: Values, interfaceIndex: number, family: Family): NextHop {
  // RTA_VIA has its own address family, in two bytes.
  const gateway = gatewayIn(values[RTA.via]?.subarray(2) ?? values[RTA.gateway]);
  if (family === 6 && gateway?.family === 4) throw new FpmError("an IPv6 route has an IPv4 gateway");
  return { gateway, interfaceIndex, isEncapsulated: values[RTA.encap] !== undefined };
}

function gatewayIn(value: Buffer | undefined): Prefix | undefined {
  if (!value) return undefined;
  if (value.length !== 4 && value.length !== 16) throw new FpmError(`a gateway is ${value.length} bytes long`);
  const gateway = readPrefix(value, 0, value.length === 4 ? 4 : 6);
  return isUnspecified(gateway) ? undefined : gateway;
}

function objectOf(values: Values): NextHopObject {
  const group = values[NHA.group];
  if (group) {
    if (group.length % 8 !== 0) throw new FpmError(`a group is ${group.length} bytes long`);
    if (group.length > 8 * MOST_NEXT_HOPS) throw new FpmError(`a group has over ${MOST_NEXT_HOPS} next hops`);
    // Each id is followed by a weight, of which nsfib makes no use.
    return Array.from({ length: group.length / 8 }, (_, member) => group.readUInt32LE(8 * member));
  }
  if (values[NHA.blackhole]) return DISCARD;
  return {
    gateway: gatewayIn(values[NHA.gateway]),
    interfaceIndex: numberIn(values[NHA.interface]) ?? 0,
    isEncapsulated: values[NHA.encap] !== undefined,
  };
}
