import { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import type { Endpoint } from "../../support/endpoint.js";
import type { FaultReport } from "../fault-log.js";
import { RouterListener } from "../listener.js";
import type { PeerStatus } from "../live-peer.js";
import type { Rib } from "../rib.js";
import type { BlackholePolicy } from "./blackholes.js";
import { Peer, type PeerConfig } from "./peer.js";
import type { LocalSpeaker } from "./session.js";

export interface SpeakerConfig extends LocalSpeaker, BlackholePolicy {
  readonly listen: Endpoint;
  readonly peers: readonly PeerConfig[];
}

/** A receive-only iBGP speaker that feeds a RIB. It talks to configured peers only. */
export class Speaker extends EventEmitter<{ peer: [PeerStatus]; fault: [FaultReport]; stranger: [address: string] }> {
  private readonly byAddress = new Map<string, Peer>();
  private readonly listener = new RouterListener((socket, address) => this.accept(socket, address));

  constructor(private readonly rib: Rib) {
    super();
  }

  get port(): number | undefined {
    return this.listener.port;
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
    await this.listener.moveTo(config.listen);
    const { as, routerId, holdSeconds, listen, peers, blackholeCommunity, discardNextHops } = config;
    const policy = { blackholeCommunity, discardNextHops };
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
      if (before && isDeepStrictEqual([before.config, before.local], [own, local])) {
        before.setPolicy(policy);
        continue;
      }
      const peer = new Peer(own, local, this.rib, policy, {
        onStatus: (status) => this.emit("peer", status),
        onFault: (report) => this.emit("fault", report),
      });
      this.byAddress.set(own.address, peer);
      if (before) peer.succeed(before, keepMs);
      this.emit("peer", peer.status());
    }
  }

  stop(): void {
    const peers = this.peers();
    this.byAddress.clear();
    for (const peer of peers) peer.stop();
    this.listener.close();
  }

  private accept(socket: Socket, address: string): void {
    const peer = this.byAddress.get(address);
    if (peer) peer.accept(socket);
    else {
      socket.destroy();
      this.emit("stranger", address);
    }
  }
}
