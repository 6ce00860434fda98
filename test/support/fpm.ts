import { parsePrefix } from "../../controller/ip/text.js";
import { address, bytes, scriptedPeer, u16 } from "./bgp.js";

/** FPM written by hand. A next hop is `GATEWAY%INTERFACE`, and may lack either part. */

const le16 = (value) => Buffer.of(value, value >> 8);
const le32 = (value) => bytes(le16(value), le16(value >>> 16));
const familyOf = (text) => (text.includes(":") ? 10 : 2);

export const rtattr = (type, value) =>
  bytes(le16(4 + value.length), le16(type), value, Buffer.alloc(-value.length & 3));
export const netlink = (type, ...body) =>
  bytes(le32(16 + bytes(...body).length), le16(type), Buffer.alloc(10), ...body);
export const frame = (...messages) => bytes(1, 1, u16(4 + bytes(messages).length), messages);

function partsOf(nextHop) {
  const [gateway, index = 1] = nextHop.split("%");
  return { gateway, index: le32(Number(index)) };
}

function gatewayOf(prefix, { gateway }) {
  if (!gateway) return bytes();
  return familyOf(gateway) === familyOf(prefix)
    ? rtattr(5, address(gateway))
    : rtattr(18, bytes(le16(familyOf(gateway)), address(gateway)));
}

function viaOf(prefix, via) {
  if (typeof via === "number") return rtattr(30, le32(via));
  if (typeof via === "string") return bytes(gatewayOf(prefix, partsOf(via)), rtattr(4, partsOf(via).index));
  const entries = via
    .map(partsOf)
    .map((own) => bytes(le16(8 + gatewayOf(prefix, own).length), 0, 0, own.index, gatewayOf(prefix, own)));
  return via.length > 0 ? rtattr(0x8009, bytes(entries)) : [];
}

/** `via` is an object's id, a next hop, or a list of them. */
export function route(prefix, via, { command = 24, type = 1, table = 254, protocol = 186, more = [] } = {}) {
  return netlink(
    command,
    bytes(familyOf(prefix), parsePrefix(prefix).length, 0, 0, table < 256 ? table : 0, protocol, 0, type, le32(0)),
    rtattr(1, address(prefix.split("/")[0])),
    table < 256 ? [] : rtattr(15, le32(table)),
    viaOf(prefix, via),
    more,
  );
}

export const deleteRoute = (prefix, options = {}) => route(prefix, [], { command: 25, type: 0, ...options });

const objectMessage = (type, id, ...attributes) => netlink(type, Buffer.alloc(8), rtattr(1, le32(id)), ...attributes);
export const deleteObject = (id) => objectMessage(105, id);
export const group = (id, ...members) =>
  objectMessage(104, id, rtattr(2, bytes(members.map((member) => bytes(le32(member), le32(0))))));

export function object(id, nextHop) {
  const { gateway, index } = partsOf(nextHop);
  return objectMessage(104, id, gateway ? rtattr(6, address(gateway)) : [], rtattr(5, index));
}

/** A zebra that sends each message, or each list of them, in a frame. */
export async function scriptedZebra(port, localAddress = "127.0.0.1") {
  const { socket } = await scriptedPeer(port, localAddress);
  return { socket, send: (...frames) => void socket.write(bytes(frames.map((own) => frame(...[own].flat())))) };
}
