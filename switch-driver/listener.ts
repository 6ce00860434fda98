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
  /**
   * Called with each connection that completes the handshake, and for each that fails it. One that hangs up without
   * a word, as Mininet and health checks do, has failed nothing.
   */
  onSwitch(connection: Connection): void;
  onRejected?(remote: string, reason: string): void;
}

export interface Listener {
  readonly port: number;
  close(): Promise<void>;
}

const TLS_HANDSHAKE_MS = 10_000;
const NOT_TLS = ["ERR_SSL_WRONG_VERSION_NUMBER", "ERR_SSL_UNKNOWN_PROTOCOL"];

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
  /** Of the socket that closed last, which is just before TLS reports its hanging up. */
  let wasSilent = false;
  function accept(socket: Socket): void {
    const connection = new Connection(socket, timers);
    let hasHungUp = false;
    for (const event of ["end", "error"])
      socket.prependOnceListener(event, () => {
        hasHungUp = true;
      });
    const reject = (reason: string): void => {
      if (tls || !hasHungUp || socket.bytesRead > 0) onRejected?.(connection.remote, reason);
    };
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
  server.on("tlsClientError", (error: NodeJS.ErrnoException, socket: Socket) => {
    const cause = NOT_TLS.includes(error.code ?? "")
      ? "it does not speak TLS, and this listener needs it; give the switch an ssl: target"
      : error.message.trim();
    if (error.code !== "ECONNRESET" || !wasSilent)
      onRejected?.(socket.remoteAddress ?? "a switch", `TLS failed: ${cause}`);
    socket.destroy();
  });
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.once("close", () => {
      sockets.delete(socket);
      wasSilent = socket.bytesRead === 0;
    });
  });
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
