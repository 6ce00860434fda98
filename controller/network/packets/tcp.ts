/** As much of TCP (RFC 9293) as it takes to say the last word in somebody's connection. */
import { addressBytes } from "../../ip/prefix.js";
import { type Endpoint, ethernet, IP_ETH_TYPE, ipHeader } from "./build.js";
import { checksum, type IpPacket, TCP } from "./parse.js";

const FLAG = { fin: 1, syn: 2, reset: 4, push: 8, ack: 16 };
const HEADER_BYTES = 20;
const OPTION = { end: 0, padding: 1, md5: 19, authentication: 29 };

export interface Segment {
  readonly sourcePort: number;
  readonly destinationPort: number;
  /** The sequence numbers of the next byte that its sender will send, and of the next that it expects. */
  readonly next: number;
  readonly expected: number;
  readonly stage: "opening" | "open" | "closing";
  /** Whether it has a signature, by TCP-MD5 or TCP-AO. */
  readonly isSigned: boolean;
}

function hasSignature(options: Buffer): boolean {
  for (let at = 0; at < options.length && options[at] !== OPTION.end; ) {
    if (options[at] === OPTION.md5 || options[at] === OPTION.authentication) return true;
    at += options[at] === OPTION.padding ? 1 : Math.max(2, options[at + 1] ?? 0);
  }
  return false;
}

export function parseSegment({ protocol, fragment, payload }: IpPacket): Segment | undefined {
  const headerBytes = 4 * (payload[12] >> 4);
  if (protocol !== TCP || fragment !== "none" || headerBytes < HEADER_BYTES || headerBytes > payload.length)
    return undefined;
  const flags = payload[13];
  return {
    sourcePort: payload.readUInt16BE(0),
    destinationPort: payload.readUInt16BE(2),
    next: (payload.readUInt32BE(4) + payload.length - headerBytes) >>> 0,
    expected: payload.readUInt32BE(8),
    stage: flags & (FLAG.fin | FLAG.reset) ? "closing" : flags & FLAG.syn ? "opening" : "open",
    isSigned: hasSignature(payload.subarray(HEADER_BYTES, headerBytes)),
  };
}

/** Answers a segment with some data and the end of the stream. Its TTL is 255, so that GTSM (RFC 5082) lets it in. */
export function lastSegment(from: Endpoint, to: Endpoint, answered: Segment, data: Buffer): Buffer {
  const segment = Buffer.concat([Buffer.alloc(HEADER_BYTES), data]);
  segment.writeUInt16BE(answered.destinationPort, 0);
  segment.writeUInt16BE(answered.sourcePort, 2);
  segment.writeUInt32BE(answered.expected, 4);
  segment.writeUInt32BE(answered.next, 8);
  segment.set([(HEADER_BYTES / 4) << 4, FLAG.ack | FLAG.push | FLAG.fin, 0xff, 0xff], 12);
  const pseudoHeader = [
    addressBytes(from.address),
    addressBytes(to.address),
    Buffer.of(0, TCP, segment.length >> 8, segment.length),
  ];
  segment.writeUInt16BE(checksum(...pseudoHeader, segment), 16);
  const header = ipHeader(from.address, to.address, TCP, segment.length, 255);
  return ethernet(from.mac, to.mac, IP_ETH_TYPE[from.address.family], header, segment);
}
