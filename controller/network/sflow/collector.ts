import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";
import type { Fib } from "../../fib/fib.js";
import type { Traffic } from "../../fib/traffic.js";
import { type Prefix, withLength } from "../../ip/prefix.js";
import type { Endpoint } from "../../support/endpoint.js";
import type { Topology } from "../../topology/topology.js";
import { macOf, UPSTREAM_MAC } from "../pipeline/numbering.js";
import { parseDatagram } from "./datagram.js";
import { Volumes } from "./volumes.js";

/** Volumes are counted by prefixes of this length, or by the route if that is longer. */
const GRAIN = { 4: 24, 6: 48 };

export interface CollectorSetup {
  readonly listen: Endpoint;
  /** The addresses from which datagrams are taken; any, if there are none. */
  readonly agents: readonly string[];
  /** Seconds between two reports. */
  readonly interval: number;
  fib(): Fib;
  onTraffic(traffic: Traffic): void;
}

function prefixFor(fib: Fib, address: Prefix): Prefix {
  const { trie } = fib;
  const route = fib.routeOf(trie.covering(address));
  return withLength(address, Math.max(GRAIN[address.family], trie.lengthOf(route)));
}

/** Takes sFlow from the switches, and reports the traffic that enters the network. */
export class Collector {
  /** Datagrams by their fate, and the samples of IP packets that were entering and that were not. */
  readonly counts = { taken: 0, malformed: 0, foreign: 0, samples: 0, otherSamples: 0 };
  /** The last report. */
  traffic: Traffic | undefined;
  private readonly volumes = new Volumes();
  private readonly macs = new WeakMap<Topology, ReadonlySet<number>>();
  private readonly timer: NodeJS.Timeout;

  private constructor(
    private readonly socket: Socket,
    private readonly setup: CollectorSetup,
  ) {
    socket.on("message", (datagram, { address }) => this.take(datagram, address));
    // A datagram that cannot be received is as good as one that was lost on the way.
    socket.on("error", () => this.counts.malformed++);
    this.timer = setInterval(() => this.report(), 1000 * setup.interval);
  }

  static async start(setup: CollectorSetup): Promise<Collector> {
    const { host, port } = setup.listen;
    const socket = createSocket(isIPv6(host) ? "udp6" : "udp4").bind(port, host);
    await once(socket, "listening").catch((error) => {
      socket.close();
      throw error;
    });
    return new Collector(socket, setup);
  }

  get port(): number {
    return this.socket.address().port;
  }

  stop(): void {
    clearInterval(this.timer);
    this.socket.close();
  }

  private take(datagram: Buffer, from: string): void {
    const { counts, setup } = this;
    const isAgent = setup.agents.length === 0 || setup.agents.includes(from.replace(/^::ffff:(?=\d+\.)|%.*/g, ""));
    const samples = isAgent ? parseDatagram(datagram) : undefined;
    counts[samples ? "taken" : isAgent ? "malformed" : "foreign"]++;
    const fib = setup.fib();
    const ours = this.macs.get(fib.topology) ?? new Set(fib.topology.switches.map(macOf));
    this.macs.set(fib.topology, ours);
    for (const { sourceMac, destinationMac, destination, bytes } of samples ?? []) {
      // Each switch that it crosses may sample a packet, but only the first sees it come from another's MAC.
      const isEntering = !ours.has(sourceMac) && sourceMac !== UPSTREAM_MAC && ours.has(destinationMac);
      if (isEntering) this.volumes.add(prefixFor(fib, destination), bytes);
      counts[isEntering ? "samples" : "otherSamples"]++;
    }
  }

  private report(): void {
    const traffic = this.volumes.report();
    if (!traffic) return;
    this.traffic = traffic;
    this.setup.onTraffic(traffic);
  }
}
