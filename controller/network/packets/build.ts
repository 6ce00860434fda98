import { ETH_TYPE } from "../../../switch-driver/openflow/constants.js";
import { addressBytes, type Family, isUnicast, isUnspecified, makePrefix, type Prefix } from "../../ip/prefix.js";
import {
  ARP_HEADER,
  checksum,
  ICMP_PROTOCOL,
  type IpPacket,
  icmpChecksum,
  NEIGHBOUR_ADVERTISEMENT,
  NEIGHBOUR_SOLICITATION,
  type Resolution,
} from "./parse.js";

export const IP_ETH_TYPE = { 4: ETH_TYPE.ipv4, 6: ETH_TYPE.ipv6 } as const;
export const BROADCAST = 0xffffffffffff;
const ECHO = { 4: { request: 8, reply: 0 }, 6: { request: 128, reply: 129 } } as const;
const ICMP_ERRORS = {
  timeExceeded: { 4: [11, 0], 6: [3, 0] },
  hostUnreachable: { 4: [3, 1], 6: [1, 3] },
  portUnreachable: { 4: [3, 3], 6: [1, 4] },
} as const;
const IPV4_ERROR_TYPES = [3, 4, 5, 11, 12];
const ROUTER_ADVERTISEMENT = 134;
const IPV6_REDIRECT = 137;
const ADVERTISED = { router: 0x80, solicited: 0x40, override: 0x20 };
const ALL_NODES: Endpoint = { mac: 0x333300000001, address: makePrefix(6, 128, 0xff020000, 0, 0, 1) };
/** As much of the offending packet as fits in 576 and 1,280 bytes (RFC 1812, RFC 4443). */
const QUOTED_BYTES = { 4: 548, 6: 1232 } as const;

/** One end of a conversation on a link. */
export interface Endpoint {
  readonly mac: number;
  readonly address: Prefix;
}

function macBytes(mac: number): Buffer {
  const bytes = Buffer.alloc(6);
  bytes.writeUIntBE(mac, 0, 6);
  return bytes;
}

export function ethernet(from: number, to: number, type: number, ...body: Buffer[]): Buffer {
  const frame = Buffer.concat([macBytes(to), macBytes(from), Buffer.of(type >> 8, type), ...body]);
  return frame.length < 60 ? Buffer.concat([frame], 60) : frame;
}

export function withTag(frame: Buffer, vlan: number | undefined): Buffer {
  if (!vlan) return frame;
  const tag = Buffer.of(ETH_TYPE.vlan >> 8, ETH_TYPE.vlan, vlan >> 8, vlan);
  return Buffer.concat([frame.subarray(0, 12), tag, frame.subarray(12)]);
}

/** The link-local address that a MAC gives by EUI-64. */
export function linkLocalOf(mac: number): Prefix {
  const [high, low] = [Math.floor(mac / 2 ** 24), mac % 2 ** 24];
  return makePrefix(6, 128, 0xfe800000, 0, ((high ^ 0x020000) << 8) | 0xff, 0xfe000000 | low);
}

/** Who asks when a switch has no address on a link. A host answers such a question, and notes nothing for IPv4. */
export function unaddressed(mac: number, family: Family): Endpoint {
  return { mac, address: family === 4 ? makePrefix(4, 32, 0) : linkLocalOf(mac) };
}

export function ipHeader(from: Prefix, to: Prefix, protocol: number, payloadBytes: number, ttl: number): Buffer {
  const length = payloadBytes + (from.family === 4 ? 20 : 0);
  const start =
    from.family === 4
      ? Buffer.of(0x45, 0, length >> 8, length, 0, 0, 0x40, 0, ttl, protocol, 0, 0)
      : Buffer.of(0x60, 0, 0, 0, length >> 8, length, protocol, ttl);
  const header = Buffer.concat([start, addressBytes(from), addressBytes(to)]);
  if (from.family === 4) header.writeUInt16BE(checksum(header), 10);
  return header;
}

function icmp(from: Endpoint, to: Endpoint, [type, code]: readonly number[], body: Buffer, ttl = 64): Buffer {
  const { family } = from.address;
  const message = Buffer.concat([Buffer.of(type, code, 0, 0), body]);
  const header = ipHeader(from.address, to.address, ICMP_PROTOCOL[family], message.length, ttl);
  message.writeUInt16BE(icmpChecksum(family, header, message), 2);
  return ethernet(from.mac, to.mac, IP_ETH_TYPE[family], header, message);
}

function arp(operation: number, from: Endpoint, to: Endpoint, toMac: number): Buffer {
  const parties = [from, to].flatMap(({ mac, address }) => [macBytes(mac), addressBytes(address)]);
  return ethernet(from.mac, toMac, ETH_TYPE.arp, ARP_HEADER, Buffer.of(operation), ...parties);
}

/** Asks who has an address, by ARP or neighbour solicitation. With `mac`, only the one who had it last is asked. */
export function question(from: Endpoint, target: Prefix, mac?: number): Buffer {
  if (target.family === 4) return arp(1, from, { mac: 0, address: target }, mac ?? BROADCAST);
  const low = target.w3 & 0xffffff;
  const solicited = { mac: 0x3333ff000000 + low, address: makePrefix(6, 128, 0xff020000, 0, 1, 0xff000000 | low) };
  const body = Buffer.concat([Buffer.alloc(4), addressBytes(target), Buffer.of(1, 1), macBytes(from.mac)]);
  return icmp(from, mac === undefined ? solicited : { mac, address: target }, [NEIGHBOUR_SOLICITATION, 0], body, 255);
}

/** Answers that a router with this MAC has the address or, as a proxy, leads to it. */
export function answer({ sender, senderMac, target }: Resolution, mac: number, isProxy = false): Buffer {
  const from = { mac, address: target };
  const asker = { mac: senderMac, address: sender };
  if (target.family === 4) return arp(2, from, asker, senderMac);
  // A host that is checking whether the address is free has none to be answered at (RFC 4861 section 7.2.4).
  const isCheck = isUnspecified(sender);
  const flags = ADVERTISED.router | (isCheck ? 0 : ADVERTISED.solicited) | (isProxy ? 0 : ADVERTISED.override);
  const body = Buffer.concat([Buffer.of(flags, 0, 0, 0), addressBytes(target), Buffer.of(2, 1), macBytes(mac)]);
  return icmp(from, isCheck ? ALL_NODES : asker, [NEIGHBOUR_ADVERTISEMENT, 0], body, 255);
}

/** Gives a host a reachable time in seconds, and neither a default route nor a prefix (RFC 4861 section 4.2). */
export function routerAdvertisement(mac: number, to: Endpoint, reachable: number): Buffer {
  const body = Buffer.alloc(12);
  body.writeUInt32BE(Math.round(1000 * reachable), 4);
  return icmp({ mac, address: linkLocalOf(mac) }, to, [ROUTER_ADVERTISEMENT, 0], body, 255);
}

function isIcmp({ source, protocol }: IpPacket): boolean {
  return protocol === ICMP_PROTOCOL[source.family];
}

/** RFC 1812 section 4.3.2.7 and RFC 4443 section 2.4. */
function mayAnswer({ source, destination, fragment, isFlooded }: IpPacket): boolean {
  return fragment !== "later" && !isFlooded && isUnicast(source) && isUnicast(destination);
}

/** The reply to a ping; nothing if the packet is not a sound one. */
export function echoReply(packet: IpPacket, mac: number): Buffer | undefined {
  const { source, destination, payload, senderMac, bytes } = packet;
  const family: Family = source.family;
  const isPing =
    isIcmp(packet) && packet.fragment === "none" && payload.length >= 8 && payload[0] === ECHO[family].request;
  if (!isPing || !mayAnswer(packet) || icmpChecksum(family, bytes, payload) !== 0) return undefined;
  return icmp(
    { mac, address: destination },
    { mac: senderMac, address: source },
    [ECHO[family].reply, 0],
    payload.subarray(4),
  );
}

/** An ICMP error about a packet; nothing if that is itself an error, or must not be answered. */
export function icmpError(kind: keyof typeof ICMP_ERRORS, packet: IpPacket, from: Endpoint): Buffer | undefined {
  const { source, payload, senderMac, bytes } = packet;
  const { family } = source;
  const isError =
    isIcmp(packet) &&
    (family === 4 ? IPV4_ERROR_TYPES.includes(payload[0]) : payload[0] < 128 || payload[0] === IPV6_REDIRECT);
  if (isError || !mayAnswer(packet)) return undefined;
  const body = Buffer.concat([Buffer.alloc(4), bytes.subarray(0, QUOTED_BYTES[family])]);
  return icmp(from, { mac: senderMac, address: source }, ICMP_ERRORS[kind][family], body);
}
