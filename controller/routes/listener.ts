import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import type { Endpoint } from "../support/endpoint.js";

/** A TCP listener for routers, which a reload can move. Moving or closing it ends none of its connections. */
export class RouterListener {
  private bound: { readonly server: Server; readonly endpoint: Endpoint; readonly port: number } | undefined;

  constructor(private readonly accept: (socket: Socket, address: string) => void) {}

  get port(): number | undefined {
    return this.bound?.port;
  }

  get endpoint(): Endpoint | undefined {
    return this.bound?.endpoint;
  }

  /** Listens on an endpoint or on none, or throws and stays where it was. */
  async moveTo(endpoint: Endpoint | undefined): Promise<void> {
    const before = this.bound;
    if (!endpoint) return this.close();
    if (isDeepStrictEqual(before?.endpoint, endpoint)) return;
    // Two addresses may not be able to share one port.
    const mustMakeWay = before?.port === endpoint.port;
    if (mustMakeWay) before.server.close();
    try {
      await this.bind(endpoint, endpoint.port);
    } catch (error) {
      if (mustMakeWay) await this.bind(before.endpoint, before.port);
      throw error;
    }
    if (!mustMakeWay) before?.server.close();
  }

  close(): void {
    this.bound?.server.close();
    this.bound = undefined;
  }

  private async bind(endpoint: Endpoint, port: number): Promise<void> {
    const server = createServer((socket) =>
      this.accept(socket, (socket.remoteAddress ?? "").replace(/^::ffff:(?=\d+\.)|%.*/, "")),
    );
    await once(server.listen({ host: endpoint.host, port }), "listening");
    this.bound = { server, endpoint, port: (server.address() as AddressInfo).port };
  }
}
