import { FAMILIES, type Family } from "../../ip/prefix.js";
import { AS_TRANS, afiOf, unicastFamily } from "./attributes.js";
import { BgpError, NOTIFICATIONS } from "./errors.js";

export const MESSAGE = { open: 1, update: 2, notification: 3, keepalive: 4, routeRefresh: 5 } as const;
export const HEADER_BYTES = 19;
const LARGEST_MESSAGE = 4096;
const LEAST_BYTES: Record<number, number> = { 1: 29, 2: 23, 3: 21, 4: 19, 5: 23 };
const MARKER = Buffer.alloc(16, 0xff);
const VERSION = 4;
const CAPABILITIES = 2;
const EXTENDED_PARAMETERS = 255;
const CAPABILITY = { multiprotocol: 1, extendedNextHop: 5, gracefulRestart: 64, as4: 65, addPath: 69 } as const;
const ADD_PATH_RECEIVE = 1;
const ADD_PATH_SEND = 2;
const FORWARDING_KEPT = 0x80;

export interface Open {
  readonly as: number;
  readonly holdSeconds: number;
  readonly routerId: number;
  readonly as4: boolean;
  readonly families: readonly Family[];
  /** The families for which the speaker offers to send, and to receive, several paths a prefix. */
  readonly sendsPaths: readonly Family[];
  readonly receivesPaths: readonly Family[];
  readonly restart?: GracefulRestart;
}

export interface GracefulRestart {
  readonly seconds: number;
  /** The families whose routes are to be kept while the speaker restarts. */
  readonly families: readonly Family[];
  /** Those of them that kept forwarding through the restart just made. */
  readonly keptForwarding: readonly Family[];
}

/** The length of the message that starts at an offset, once its header is checked. */
export function messageLength(bytes: Buffer, offset: number): number {
  if (bytes.compare(MARKER, 0, 16, offset, offset + 16) !== 0)
    throw new BgpError("notSynchronized", "the marker is wrong");
  const length = bytes.readUInt16BE(offset + 16);
  const type = bytes[offset + 18];
  if (!LEAST_BYTES[type]) throw new BgpError("badMessageType", `message type ${type} is unknown`, Buffer.of(type));
  if (length < LEAST_BYTES[type] || length > (type === MESSAGE.keepalive ? HEADER_BYTES : LARGEST_MESSAGE)) {
    const field = bytes.subarray(offset + 16, offset + 18);
    throw new BgpError("badMessageLength", `a message of type ${type} is ${length} bytes long`, field);
  }
  return length;
}

export function encodeMessage(type: number, body: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([MARKER, unsigned(HEADER_BYTES + body.length, 2), Buffer.of(type), body]);
}

export function encodeNotification({ notification, data }: BgpError): Buffer {
  return encodeMessage(MESSAGE.notification, Buffer.concat([Buffer.from(NOTIFICATIONS[notification]), data]));
}

function unsigned(value: number, bytes: number): Buffer {
  const buffer = Buffer.alloc(bytes);
  buffer.writeUIntBE(value, 0, bytes);
  return buffer;
}

function tagged(tag: number, value: Buffer): Buffer {
  return Buffer.concat([Buffer.of(tag, value.length), value]);
}

/** Offers both families, IPv6 next hops for IPv4, 4-byte ASNs, ADD-PATH receive, and graceful restart as a helper only. */
export function encodeOpen(as: number, holdSeconds: number, routerId: number): Buffer {
  const capabilities = Buffer.concat([
    ...FAMILIES.map((family) => tagged(CAPABILITY.multiprotocol, Buffer.of(0, afiOf(family), 0, 1))),
    tagged(CAPABILITY.extendedNextHop, Buffer.of(0, afiOf(4), 0, 1, 0, afiOf(6))),
    tagged(CAPABILITY.gracefulRestart, unsigned(0, 2)),
    tagged(CAPABILITY.as4, unsigned(as, 4)),
    tagged(CAPABILITY.addPath, Buffer.from(FAMILIES.flatMap((family) => [0, afiOf(family), 1, ADD_PATH_RECEIVE]))),
  ]);
  const parameters = tagged(CAPABILITIES, capabilities);
  const fixed = [unsigned(as > 0xffff ? AS_TRANS : as, 2), unsigned(holdSeconds, 2), unsigned(routerId, 4)];
  return encodeMessage(
    MESSAGE.open,
    Buffer.concat([Buffer.of(VERSION), ...fixed, Buffer.of(parameters.length), parameters]),
  );
}

function* taggedValues(bytes: Buffer, lengthBytes: number): Generator<[tag: number, value: Buffer]> {
  for (let at = 0; at < bytes.length; ) {
    const start = at + 1 + lengthBytes;
    const end = start > bytes.length ? start : start + bytes.readUIntBE(at + 1, lengthBytes);
    if (end > bytes.length) throw new BgpError("malformedOpen", "a parameter of the OPEN is cut off");
    yield [bytes[at], bytes.subarray(start, end)];
    at = end;
  }
}

/** The families of a list of AFI, SAFI and flags whose flags pass a test. */
function familiesWhere(list: Buffer, test: (flags: number) => number | boolean): Family[] {
  const families: Family[] = [];
  for (let at = 0; at + 4 <= list.length; at += 4) {
    const family = unicastFamily(list.readUInt16BE(at), list[at + 2]);
    if (family && test(list[at + 3])) families.push(family);
  }
  return families;
}

export function decodeOpen(body: Buffer): Open {
  if (body.length < 10) throw new BgpError("malformedOpen", "the OPEN is cut off");
  if (body[0] !== VERSION)
    throw new BgpError("unsupportedVersion", `the peer speaks BGP ${body[0]}`, unsigned(VERSION, 2));
  const extended = body[9] !== 0 && body[10] === EXTENDED_PARAMETERS && body.length >= 13; // RFC 9072
  const parameters = body.subarray(extended ? 13 : 10);
  if (parameters.length !== (extended ? body.readUInt16BE(11) : body[9])) {
    throw new BgpError("malformedOpen", "the OPEN's parameters do not fill it");
  }
  const capabilities = [...taggedValues(parameters, extended ? 2 : 1)].flatMap(([type, value]) => {
    if (type !== CAPABILITIES) throw new BgpError("unsupportedParameter", `OPEN parameter ${type} is not supported`);
    return [...taggedValues(value, 1)];
  });
  const all = (code: number, leastBytes: number): Buffer[] =>
    capabilities.filter(([tag, value]) => tag === code && value.length >= leastBytes).map(([, value]) => value);
  const [as4] = all(CAPABILITY.as4, 4);
  const protocols = all(CAPABILITY.multiprotocol, 4);
  const addPath = Buffer.concat(all(CAPABILITY.addPath, 4));
  const restart = all(CAPABILITY.gracefulRestart, 2).at(-1);
  return {
    as: as4 ? as4.readUInt32BE(0) : body.readUInt16BE(1),
    holdSeconds: body.readUInt16BE(3),
    routerId: body.readUInt32BE(5),
    as4: as4 !== undefined,
    families:
      protocols.length === 0 ? [4] : protocols.flatMap((value) => unicastFamily(value.readUInt16BE(0), value[3]) ?? []),
    sendsPaths: familiesWhere(addPath, (mode) => mode <= 3 && mode & ADD_PATH_SEND),
    receivesPaths: familiesWhere(addPath, (mode) => mode <= 3 && mode & ADD_PATH_RECEIVE),
    restart: restart && {
      seconds: restart.readUInt16BE(0) & 0xfff,
      families: familiesWhere(restart.subarray(2), () => true),
      keptForwarding: familiesWhere(restart.subarray(2), (flags) => flags & FORWARDING_KEPT),
    },
  };
}
