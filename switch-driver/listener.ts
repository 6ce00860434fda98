import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { Connection, type ConnectionTimers } from "./connection.js";

export interface ListenerOptions {
  readonly host: string;
  readonly port: number;
  /** With these, a switch must show a certificate that `ca` has signed. */
  readonly tls?: { readonly cert: Buffer; readonly key: Buffer; readonly ca: Buffer };
  readonly maxConnections?: number;
  readonly timers?: ConnectionTimers;
  /** Called with each connection that completes the handshake, and for each that fails it. */
  onSwitch(connection: Connection): void;
  onRejected?(remote: string, reason: string): void;
}

export interface Listener {
  readonly port: number;
  close(): Promise<void>;
}

const TLS_HANDSHAKE_MS = 10_000;

/** Accepts OpenFlow connections. */
export async function listen({
  host,
  port,
  tls,
  maxConnections,
  timers,
  onSwitch,
  onRejected,
}: ListenerOptions): Promise<Listener> {
  const sockets = new Set<Socket>();
  function accept(socket: Socket): void {
    const connection = new Connection(socket, timers);
    const reject = (reason: string): void => onRejected?.(connection.remote, reason);
    connection.once("closed", reject).once("ready", () => {
      connection.off("closed", reject);
      onSwitch(connection);
    });
  }

  const server: Server = tls
    ? createTlsServer(
        { ...tls, requestCert: true, rejectUnauthorized: true, handshakeTimeout: TLS_HANDSHAKE_MS },
        accept,
      )
    : createServer(accept);
  server.on("tlsClientError", (error: Error, socket: Socket) => {
    onRejected?.(socket.remoteAddress ?? "a switch", `TLS failed: ${error.message.trim()}`);
    socket.destroy();
  });
  server.on("connection", (socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  if (maxConnections) server.maxConnections = maxConnections;
  await once(server.listen({ port, host, backlog: 4096 }), "listening");
  return {
    port: (server.address() as AddressInfo).port,
    async close() {
      const closed = once(server.close(), "close");
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}
