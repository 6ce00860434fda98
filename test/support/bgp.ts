import { once } from "node:events";
import { connect } from "node:net";
import { onTestFinished } from "vitest";
import { addressBytes } from "../../controller/ip/prefix.js";
import { parseAddress, parsePrefix } from "../../controller/ip/text.js";

/** BGP and MRT written by hand, so that the tests share no encoder with the product. */

export const bytes = (...parts) =>
  Buffer.concat(parts.flat().map((part) => (typeof part === "number" ? Buffer.of(part) : part)));
export const u16 = (value) => Buffer.of(value >> 8, value);
export const u32 = (value) => bytes(u16(value >>> 16), u16(value));
export const address = (text) => addressBytes(parseAddress(text));
export const message = (type, body = bytes()) => bytes(Buffer.alloc(16, 255), u16(19 + body.length), type, body);
export const attribute = (flags, type, value) => bytes(flags, type, value.length, value);

export function nlri(text, pathId?) {
  const prefix = parsePrefix(text);
  return bytes(
    pathId === undefined ? [] : u32(pathId),
    prefix.length,
    addressBytes(prefix).subarray(0, Math.ceil(prefix.length / 8)),
  );
}

export const origin = attribute(0x40, 1, bytes(0));
export const asPath = (...numbers) => attribute(0x40, 2, bytes(2, numbers.length, numbers.map(u32)));
export const nextHop = (text) => attribute(0x40, 3, address(text));
export const reach = (hop, ...prefixes) => attribute(0x80, 14, bytes(u16(2), 1, hop.length, hop, 0, prefixes));
export const via = (text) => [origin, asPath(64500), nextHop(text)];

export function update({ withdrawn = [], attributes = [], announced = [] }) {
  return bytes(u16(bytes(withdrawn).length), withdrawn, u16(bytes(attributes).length), attributes, announced);
}

export function open({ as = 65000, hold = 90, id = "10.9.9.9", restart = undefined, addPath = false } = {}) {
  const capabilities = bytes(
    [1, 2].map((afi) => bytes(1, 4, u16(afi), 0, 1)),
    bytes(65, 4, u32(as)),
    restart === undefined
      ? []
      : bytes(
          64,
          10,
          u16(restart),
          [1, 2].map((afi) => bytes(u16(afi), 1, 0x80)),
        ),
    addPath ? bytes(69, 4, u16(1), 1, 2) : [],
  );
  return bytes(
    4,
    u16(as > 0xffff ? 23456 : as),
    u16(hold),
    address(id),
    capabilities.length + 2,
    2,
    capabilities.length,
    capabilities,
  );
}

export const END_OF_RIB = [update({}), update({ attributes: [attribute(0x80, 15, bytes(u16(2), 1))] })];

export const record = (type, subtype, body, time = 0) =>
  bytes(u32(1.7e9 + time), u16(type), u16(subtype), u32(body.length), body);
const parties = (peer) => bytes(u32(64500), u32(65000), u16(0), u16(1), address(peer), address("192.0.2.254"));
export const recorded = (peer, body, time = 0) => record(16, 4, bytes(parties(peer), message(2, body)), time);
export const sessionLost = (peer) => record(16, 5, bytes(parties(peer), u16(6), u16(1)));

/** A peer that says what a test tells it to. */
export async function scriptedPeer(port, localAddress = "127.0.0.2") {
  const socket = connect({ port, host: "127.0.0.1", localAddress }).on("error", () => {});
  const chunks = [];
  socket.on("data", (chunk) => chunks.push(chunk));
  onTestFinished(() => void socket.destroy());
  const closed = new Promise((resolve) => socket.on("close", resolve));
  await once(socket, "connect");
  return {
    socket,
    greet: (options?) => void socket.write(bytes(message(1, open(options)), message(4))),
    send: (...updates) => void socket.write(bytes(updates.map((body) => message(2, body)))),
    /** The code and subcode with which the speaker ends the session, if any. */
    async notification() {
      await closed;
      const heard = bytes(chunks);
      for (let at = 0; at < heard.length; at += heard.readUInt16BE(at + 16))
        if (heard[at + 18] === 3) return [heard[at + 19], heard[at + 20]];
    },
  };
}
