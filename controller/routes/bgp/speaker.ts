import { EventEmitter, once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import type { Rib } from "../rib.js";
import { Peer, type PeerConfig, type PeerStatus } from "./peer.js";
import type { LocalSpeaker } from "./session.js";

export interface SpeakerConfig extends LocalSpeaker {
  readonly listen: { readonly host: string; readonly port: number };
}

/** A receive-only iBGP speaker that feeds a RIB. It talks to configured peers only. */
export class Speaker extends EventEmitter<{ peer: [PeerStatus]; stranger: [address: string] }> {
  private readonly peers = new Map<string, Peer>();
  private readonly server = createServer((socket) => this.accept(socket));

  constructor(
    private readonly config: SpeakerConfig,
    private readonly rib: Rib,
  ) {
    super();
  }

  /** Whether every peer has sent its whole table. */
  get isComplete(): boolean {
    return [...this.peers.values()].every(({ isComplete }) => isComplete);
  }

  /** Resolves with the port. */
  async listen(): Promise<number> {
    await once(this.server.listen(this.config.listen), "listening");
    return (this.server.address() as AddressInfo).port;
  }

  /** A peer whose settings are unchanged keeps its session. */
  setPeers(configs: readonly PeerConfig[]): void {
    for (const [address, peer] of this.peers) {
      if (configs.some((config) => isDeepStrictEqual(config, peer.config))) continue;
      peer.stop();
      this.peers.delete(address);
    }
    const { host } = this.config.listen;
    for (const config of configs.filter(({ address }) => !this.peers.has(address))) {
      // Calling from the address that we listen on lets the peer recognise us.
      const isUsable = !["0.0.0.0", "::"].includes(host) && host.includes(":") === config.address.includes(":");
      const local = { ...this.config, address: isUsable ? host : undefined };
      this.peers.set(config.address, new Peer(config, local, this.rib, (status) => this.emit("peer", status)));
    }
  }

  statuses(): PeerStatus[] {
    return [...this.peers.values()].map((peer) => peer.status());
  }

  stop(): void {
    this.setPeers([]);
    this.server.close();
  }

  private accept(socket: Socket): void {
    const address = (socket.remoteAddress ?? "").replace(/^::ffff:(?=\d+\.)|%.*/, "");
    const peer = this.peers.get(address);
    if (peer) peer.accept(socket);
    else {
      socket.destroy();
      this.emit("stranger", address);
    }
  }
}
