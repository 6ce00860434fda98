/**
 * The connection between a follower and its leader. It is TLS with a key that only those who can read the cluster's keys
 * in etcd have, so each end knows the other for a member, and nobody else can read or alter what they say.
 */
import { createHash } from "node:crypto";
import { EventEmitter, once } from "node:events";
import type { AddressInfo, Socket } from "node:net";
import { connect, createServer, type TLSSocket } from "node:tls";
import { deserialize, serialize } from "node:v8";
import type { Endpoint } from "../../support/endpoint.js";
import { messageOf } from "../../support/errors.js";
import type { Message } from "./protocol.js";

/** With this cipher alone, no certificate can stand in for the key. */
const TLS = { ciphers: "ECDHE-PSK-CHACHA20-POLY1305", minVersion: "TLSv1.2", maxVersion: "TLSv1.2" } as const;
const HANDSHAKE_MS = 2000;
const MOST_CONNECTIONS = 256;
/** A member that is this far behind is cut off, and starts again from a snapshot. */
const MOST_UNSENT_BYTES = 2 ** 30;
const LENGTH_BYTES = 4;

function keyFrom(secret: Buffer): Buffer {
  return createHash("sha256").update("channel").update(secret).digest();
}

/** A message as it is sent. The leader passes those of one follower on to the others as they are. */
export function frame(message: Message): Buffer {
  return serialize(message);
}

export class Channel extends EventEmitter<{ message: [Message, Buffer]; closed: [reason: string] }> {
  /** For how many of our own ticks nothing has come. A stall of ours is thus not held against the other end. */
  silence = 0;
  private chunks: Buffer[] = [];
  private size = 0;
  private expected: number | undefined;

  constructor(private readonly socket: Socket) {
    super();
    let reason = "it closed the connection";
    socket.setNoDelay(true);
    socket.on("data", (chunk: Buffer) => this.onData(chunk));
    socket.on("error", (error) => {
      reason = error.message;
    });
    socket.on("close", () => this.close(reason));
  }

  send(message: Message | Buffer): void {
    const { socket } = this;
    if (socket.writableLength > MOST_UNSENT_BYTES) socket.destroy(new Error("it has fallen too far behind"));
    if (socket.destroyed) return;
    const body = Buffer.isBuffer(message) ? message : frame(message);
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32BE(body.length);
    // What is said in one turn of the event loop goes out together.
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    socket.write(length);
    socket.write(body);
  }

  close(reason: string): void {
    this.socket.destroy();
    this.emit("closed", reason);
    this.removeAllListeners();
  }

  private onData(chunk: Buffer): void {
    this.silence = 0;
    this.chunks.push(chunk);
    this.size += chunk.length;
    while (this.size >= (this.expected ?? LENGTH_BYTES) && !this.socket.destroyed) {
      const bytes = this.takeBytes(this.expected ?? LENGTH_BYTES);
      if (this.expected === undefined) this.expected = bytes.readUInt32BE();
      else {
        this.expected = undefined;
        this.onFrame(bytes);
      }
    }
  }

  private onFrame(bytes: Buffer): void {
    let message: Message | undefined;
    try {
      message = deserialize(bytes);
    } catch (error) {
      this.close(`it sent what cannot be read here: ${messageOf(error)}`);
    }
    if (message) this.emit("message", message, bytes);
  }

  private takeBytes(count: number): Buffer {
    const all = this.chunks.length === 1 ? this.chunks[0] : Buffer.concat(this.chunks);
    this.size -= count;
    this.chunks = this.size > 0 ? [all.subarray(count)] : [];
    return all.subarray(0, count);
  }
}

export interface ChannelListener {
  readonly port: number;
  close(): void;
}

export async function listenForMembers(
  endpoint: Endpoint,
  secret: Buffer,
  onChannel: (channel: Channel) => void,
): Promise<ChannelListener> {
  const options = { ...TLS, pskCallback: () => keyFrom(secret), handshakeTimeout: HANDSHAKE_MS };
  const server = createServer(options, (socket) => onChannel(new Channel(socket)));
  server.on("tlsClientError", (_, socket) => socket.destroy());
  server.maxConnections = MOST_CONNECTIONS;
  await once(server.listen({ ...endpoint }), "listening");
  return { port: (server.address() as AddressInfo).port, close: () => void server.close() };
}

export async function callLeader(endpoint: Endpoint, secret: Buffer): Promise<Channel> {
  const pskCallback = (): { psk: Buffer; identity: string } => ({ psk: keyFrom(secret), identity: "nsfib" });
  const socket: TLSSocket = connect({ ...endpoint, ...TLS, pskCallback, checkServerIdentity: () => undefined });
  const timer = setTimeout(() => socket.destroy(new Error("it does not answer")), HANDSHAKE_MS);
  await once(socket, "secureConnect").finally(() => clearTimeout(timer));
  return new Channel(socket);
}
