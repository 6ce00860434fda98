import { ETH_TYPE } from "../../../switch-driver/openflow/constants.js";
import { type Family, type Prefix, readPrefix } from "../../ip/prefix.js";

export const ETHERNET_BYTES = 14;
export const ICMP_PROTOCOL = { 4: 1, 6: 58 } as const;
export const TCP = 6;
export const UDP = 17;
export const NEIGHBOUR_SOLICITATION = 135;
export const NEIGHBOUR_ADVERTISEMENT = 136;
export const ARP_HEADER = Buffer.of(0, 1, 8, 0, 6, 4, 0);

/** ARP and neighbour discovery, which ask and answer the same question. */
export interface Resolution {
  readonly kind: "question" | "answer";
  readonly sender: Prefix;
  readonly senderMac: number;
  /** The address that is asked for or answered for. */
  readonly target: Prefix;
  readonly isFlooded: boolean;
}

export interface IpPacket {
  readonly kind: "ip";
  readonly senderMac: number;
  readonly receiverMac: number;
  readonly source: Prefix;
  readonly destination: Prefix;
  readonly protocol: number;
  readonly fragment: "none" | "first" | "later";
  /** Whether its frame went to a broadcast or multicast MAC. */
  readonly isFlooded: boolean;
  /** The packet from its IP header on, and what follows that header and its extensions. */
  readonly bytes: Buffer;
  readonly payload: Buffer;
}

export type Frame =
  | Resolution
  | IpPacket
  | { readonly kind: "lldp"; readonly payload: Buffer }
  | { readonly kind: "other" | "malformed" };

type LinkDetails = Pick<IpPacket, "senderMac" | "receiverMac" | "isFlooded">;

const MALFORMED: Frame = { kind: "malformed" };
const FRAGMENT_HEADER = 44;
/** Hop-by-hop options, routing, fragment and destination options. */
const EXTENSION_HEADERS = [0, 43, FRAGMENT_HEADER, 60];

/** The Internet checksum of some pieces; zero if they include a correct one. Only the last may be of odd length. */
export function checksum(...pieces: Buffer[]): number {
  let sum = 0;
  for (const piece of pieces) {
    for (let at = 0; at < piece.length; at += 2) sum += (piece[at] << 8) | (piece[at + 1] ?? 0);
  }
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  return ~sum & 0xffff;
}

/** `header` is the IP header, part of which ICMPv6 includes in its sum. */
export function icmpChecksum(family: Family, header: Buffer, message: Buffer): number {
  if (family === 4) return checksum(message);
  return checksum(header.subarray(8, 40), Buffer.of(message.length >> 8, message.length, 0, ICMP_PROTOCOL[6]), message);
}

/** A frame without its VLAN tag, and the tag's id if it had one. */
export function untag(frame: Buffer): { frame: Buffer; vlan?: number } {
  if (frame.length < ETHERNET_BYTES + 4 || frame.readUInt16BE(12) !== ETH_TYPE.vlan) return { frame };
  return { frame: Buffer.concat([frame.subarray(0, 12), frame.subarray(16)]), vlan: frame.readUInt16BE(14) & 0xfff };
}

export function parseFrame(frame: Buffer): Frame {
  if (frame.length < ETHERNET_BYTES) return MALFORMED;
  const link = {
    senderMac: frame.readUIntBE(6, 6),
    receiverMac: frame.readUIntBE(0, 6),
    isFlooded: (frame[0] & 1) === 1,
  };
  const body = frame.subarray(ETHERNET_BYTES);
  if (frame[6] & 1) return MALFORMED;
  switch (frame.readUInt16BE(12)) {
    case ETH_TYPE.lldp:
      return { kind: "lldp", payload: body };
    case ETH_TYPE.arp:
      return parseArp(body, link);
    case ETH_TYPE.ipv4:
      return parseIpv4(body, link);
    case ETH_TYPE.ipv6:
      return parseIpv6(body, link);
    default:
      return { kind: "other" };
  }
}

function parseArp(body: Buffer, { isFlooded }: LinkDetails): Frame {
  if (body.length < 28 || !body.subarray(0, 7).equals(ARP_HEADER) || ![1, 2].includes(body[7]) || body[8] & 1)
    return MALFORMED;
  const sender = readPrefix(body, 14, 4);
  const isQuestion = body[7] === 1;
  return {
    kind: isQuestion ? "question" : "answer",
    sender,
    senderMac: body.readUIntBE(8, 6),
    target: isQuestion ? readPrefix(body, 24, 4) : sender,
    isFlooded,
  };
}

function parseIpv4(body: Buffer, link: LinkDetails): Frame {
  if (body.length < 20 || body[0] >> 4 !== 4) return MALFORMED;
  const [headerBytes, length] = [(body[0] & 15) * 4, body.readUInt16BE(2)];
  if (headerBytes < 20 || length < headerBytes || length > body.length || checksum(body.subarray(0, headerBytes)) !== 0)
    return MALFORMED;
  return {
    kind: "ip",
    ...link,
    source: readPrefix(body, 12, 4),
    destination: readPrefix(body, 16, 4),
    protocol: body[9],
    fragment: body.readUInt16BE(6) & 0x1fff ? "later" : body[6] & 0x20 ? "first" : "none",
    bytes: body.subarray(0, length),
    payload: body.subarray(headerBytes, length),
  };
}

function parseIpv6(body: Buffer, link: LinkDetails): Frame {
  if (body.length < 40 || body[0] >> 4 !== 6 || 40 + body.readUInt16BE(4) > body.length) return MALFORMED;
  const bytes = body.subarray(0, 40 + body.readUInt16BE(4));
  let [protocol, payload] = [body[6], bytes.subarray(40)];
  let fragment: IpPacket["fragment"] = "none";
  while (fragment !== "later" && EXTENSION_HEADERS.includes(protocol)) {
    const length = protocol === FRAGMENT_HEADER ? 8 : 8 * (payload[1] + 1);
    if (!(length <= payload.length)) return MALFORMED;
    if (protocol === FRAGMENT_HEADER) fragment = payload.readUInt16BE(2) >> 3 ? "later" : "first";
    [protocol, payload] = [payload[0], payload.subarray(length)];
  }
  const [source, destination] = [readPrefix(body, 8, 6), readPrefix(body, 24, 6)];
  const packet: IpPacket = { kind: "ip", ...link, source, destination, protocol, fragment, bytes, payload };
  const isDiscovery =
    protocol === ICMP_PROTOCOL[6] && [NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT].includes(payload[0]);
  return isDiscovery && fragment === "none" ? parseDiscovery(packet) : packet;
}

function parseDiscovery({ bytes, payload, source, senderMac, isFlooded }: IpPacket): Frame {
  // RFC 4861 section 7.1. A hop limit of 255 proves that no router has forwarded the message.
  if (bytes[7] !== 255 || payload.length < 24 || payload[1] !== 0 || icmpChecksum(6, bytes, payload) !== 0)
    return MALFORMED;
  const isQuestion = payload[0] === NEIGHBOUR_SOLICITATION;
  let mac = senderMac;
  for (let at = 24; at < payload.length; at += 8 * payload[at + 1]) {
    if (!payload[at + 1] || at + 8 * payload[at + 1] > payload.length) return MALFORMED;
    if (payload[at] === (isQuestion ? 1 : 2)) mac = payload.readUIntBE(at + 2, 6);
  }
  const target = readPrefix(payload, 8, 6);
  if (Math.floor(mac / 2 ** 40) & 1) return MALFORMED;
  return {
    kind: isQuestion ? "question" : "answer",
    sender: isQuestion ? source : target,
    senderMac: mac,
    target,
    isFlooded,
  };
}
