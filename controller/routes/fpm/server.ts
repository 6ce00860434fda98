import type { Socket } from "node:net";
import { type Endpoint, isLoopback } from "../../support/endpoint.js";
import { RouterListener } from "../listener.js";
import type { PeerEvents } from "../live-peer.js";
import type { Rib } from "../rib.js";
import type { TableSettings } from "./table.js";
import { Zebra } from "./zebra.js";

export interface FpmConfig extends TableSettings {
  readonly listen: Endpoint;
  /** The addresses of the zebras. With none there is one zebra, on loopback. */
  readonly peers: readonly string[];
  readonly quiet: number;
}

const LOCAL = "fpm";

/** The same router may be a BGP peer too. */
function nameOf(address: string): string {
  return `${address} (fpm)`;
}

/** A forwarding plane manager, as FRR calls it: takes the routes that zebra has chosen into a RIB. */
export class FpmServer {
  readonly listener = new RouterListener((socket, address) => this.accept(socket, address));
  private readonly byName = new Map<string, Zebra>();

  constructor(
    private readonly rib: Rib,
    private readonly events: PeerEvents & { adoptedRoutes(): number; onStranger(address: string): void },
  ) {}

  peers(): Zebra[] {
    return [...this.byName.values()];
  }

  /** Takes up a config whose address the listener has been moved to, or none. Stale routes stay for `keep` at most. */
  configure(config: FpmConfig | undefined, keep: number): void {
    const names = !config ? [] : config.peers.length > 0 ? config.peers.map(nameOf) : [LOCAL];
    for (const [name, zebra] of this.byName) if (!names.includes(name) && this.byName.delete(name)) zebra.stop();
    if (!config) return void this.listener.close();
    const { listen: _, peers: __, quiet, ...settings } = config;
    const timers = { quiet, keep };
    for (const name of names) {
      const zebra = this.byName.get(name);
      if (zebra) zebra.configure(settings, timers);
      else this.byName.set(name, new Zebra(name, settings, timers, this.rib, this.events));
    }
  }

  stop(): void {
    this.configure(undefined, 0);
  }

  private accept(socket: Socket, address: string): void {
    const zebra = this.byName.get(nameOf(address)) ?? (isLoopback(address) ? this.byName.get(LOCAL) : undefined);
    if (zebra) zebra.accept(socket);
    else {
      socket.destroy();
      this.events.onStranger(address);
    }
  }
}
