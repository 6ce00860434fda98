import { once } from "node:events";
import { join } from "node:path";
import protobuf from "protobufjs";
import { expect, onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { ROOT } from "./machine.js";
import { eventually } from "./processes.js";

const proto = protobuf.loadSync(join(ROOT, "controller/api/nsfib.proto"));
export const protoType = (name) => proto.lookupType(`nsfib.v1.${name}`);

export async function openStream(url, protocol = "nsfib.json", options = {}) {
  const socket = new WebSocket(`${url.replace("http", "ws")}/v1/stream`, protocol, options);
  const messages = [];
  socket.on("message", (data, isBinary) =>
    messages.push(isBinary ? protoType("Event").decode(data).toJSON() : JSON.parse(data)),
  );
  onTestFinished(() => socket.terminate());
  await once(socket, "open");
  socket.on("error", () => {});
  return {
    socket,
    hears: (fields) => eventually(() => expect(messages).toContainEqual(expect.objectContaining(fields))),
  };
}
