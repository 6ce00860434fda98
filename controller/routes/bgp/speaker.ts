import { EventEmitter, once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import type { Rib } from "../rib.js";
import { Peer, type PeerConfig, type PeerStatus } from "./peer.js";
import type { LocalSpeaker } from "./session.js";

interface Endpoint {
  readonly host: string;
  readonly port: number;
}

export interface SpeakerConfig extends LocalSpeaker {
  readonly listen: Endpoint;
  readonly peers: readonly PeerConfig[];
}

/** A receive-only iBGP speaker that feeds a RIB. It talks to configured peers only. */
export class Speaker extends EventEmitter<{ peer: [PeerStatus]; stranger: [address: string] }> {
  private readonly byAddress = new Map<string, Peer>();
  private listener: { readonly server: Server; readonly endpoint: Endpoint; readonly port: number } | undefined;

  constructor(private readonly rib: Rib) {
    super();
  }

  get port(): number | undefined {
    return this.listener?.port;
  }

  peers(): Peer[] {
    return [...this.byAddress.values()];
  }

  statuses(): PeerStatus[] {
    return this.peers().map((peer) => peer.status());
  }

  /**
   * Takes up a config, or none, or throws and changes nothing. A session whose settings are unchanged stays up. The
   * others start again, and their routes stay until they are back, for `keepMs` at most.
   */
  async configure(config: SpeakerConfig | undefined, keepMs: number): Promise<void> {
    if (!config) return this.stop();
    await this.listen(config.listen);
    const { as, routerId, holdSeconds, listen, peers } = config;
    for (const [address, peer] of this.byAddress) {
      if (peers.some((own) => own.address === address)) continue;
      this.byAddress.delete(address);
      peer.stop();
    }
    for (const own of peers) {
      // Calling from the address that we listen on lets the peer recognise us.
      const isUsable =
        !["0.0.0.0", "::"].includes(listen.host) && listen.host.includes(":") === own.address.includes(":");
      const local = { as, routerId, holdSeconds, address: isUsable && own.connect ? listen.host : undefined };
      const before = this.byAddress.get(own.address);
      if (before && isDeepStrictEqual([before.config, before.local], [own, local])) continue;
      const peer = new Peer(own, local, this.rib, (status) => this.emit("peer", status));
      this.byAddress.set(own.address, peer);
      if (before) peer.succeed(before, keepMs);
      this.emit("peer", peer.status());
    }
  }

  stop(): void {
    const peers = this.peers();
    this.byAddress.clear();
    for (const peer of peers) peer.stop();
    this.listener?.server.close();
    this.listener = undefined;
  }

  /** Closing a listener ends none of its sessions. */
  private async listen(endpoint: Endpoint): Promise<void> {
    const before = this.listener;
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

  private async bind(endpoint: Endpoint, port: number): Promise<void> {
    const server = createServer((socket) => this.accept(socket));
    await once(server.listen({ host: endpoint.host, port }), "listening");
    this.listener = { server, endpoint, port: (server.address() as AddressInfo).port };
  }

  private accept(socket: Socket): void {
    const address = (socket.remoteAddress ?? "").replace(/^::ffff:(?=\d+\.)|%.*/, "");
    const peer = this.byAddress.get(address);
    if (peer) peer.accept(socket);
    else {
      socket.destroy();
      this.emit("stranger", address);
    }
  }
}
