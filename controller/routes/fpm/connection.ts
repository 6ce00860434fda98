import type { Socket } from "node:net";
import { setImmediate } from "node:timers/promises";
import { decodeFrame, FRAME_HEADER_BYTES, frameLength, type Message } from "./netlink.js";

const KEEPALIVE_MS = 30_000;

/**
 * The messages of a connection, a read at a time, until it ends. Nothing more is read while they are worked on, so a
 * full table waits in zebra and not in our memory.
 */
export async function* messagesFrom(socket: Socket): AsyncGenerator<Message[]> {
  // FPM has no keepalive of its own.
  socket.setKeepAlive(true, KEEPALIVE_MS);
  let unread: Buffer = Buffer.alloc(0);
  for await (const chunk of socket) {
    const bytes: Buffer = unread.length === 0 ? chunk : Buffer.concat([unread, chunk]);
    const messages: Message[] = [];
    let at = 0;
    try {
      while (at + FRAME_HEADER_BYTES <= bytes.length) {
        const end = at + frameLength(bytes, at);
        if (end > bytes.length) break;
        messages.push(...decodeFrame(bytes.subarray(at + FRAME_HEADER_BYTES, end)));
        at = end;
      }
    } finally {
      // What came before a broken frame still counts.
      if (messages.length > 0) yield messages;
    }
    unread = bytes.subarray(at);
    await setImmediate();
  }
}
