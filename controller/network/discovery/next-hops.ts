/**
 * The hosts that routes lead to. Each becomes an exit, which changes the topology. That is costly under a large table,
 * so an exit outlasts its host for as long as a route names it, and its routes for as long as its host is there.
 */
import type { Prefix } from "../../ip/prefix.js";
import { formatAddress, parseAddress } from "../../ip/text.js";
import { type Attachment, isSamePort, keyOf } from "./attachment.js";
import type { NextHop } from "./compose.js";
import type { FoundHost, Hosts } from "./hosts.js";

/** In rounds: a next hop that is not found is looked for again after twice as long each time, up to this. */
const LONGEST_REST = 32;

export type StoredNextHop = Omit<NextHop, "address"> & { readonly address: string };

export interface NextHopEvents {
  changed(): void;
  /** Returns whether a search could be begun. */
  lookFor(address: Prefix): boolean;
  /** An exit is a port with one neighbour, and another host has that port. */
  crowdedOut(host: FoundHost, other: NextHop): void;
}

export class NextHops {
  private readonly hops = new Map<string, NextHop>();
  private missing = new Map<string, { rest: number; dueIn: number }>();

  constructor(
    private readonly hosts: Hosts,
    private readonly events: NextHopEvents,
    stored: readonly StoredNextHop[],
  ) {
    for (const hop of stored) this.hops.set(hop.address, { ...hop, address: parseAddress(hop.address) });
  }

  list(): NextHop[] {
    return [...this.hops.values()];
  }

  stored(): StoredNextHop[] {
    return this.list().map((hop) => ({ ...hop, address: formatAddress(hop.address) }));
  }

  /** Makes exits of those of these hosts that are known, and moves the exits whose hosts have moved. */
  promote(addresses: readonly Prefix[]): void {
    for (const address of [...this.list().map((hop) => hop.address), ...addresses]) {
      const [host, hop] = [this.hosts.find(address), this.hops.get(formatAddress(address))];
      if (!host || (hop && isSamePort(hop, host) && hop.mac === host.mac)) continue;
      const others = this.list().filter((own) => own !== hop && isSamePort(own, host));
      const rival = others.find((own) => (this.hosts.find(own.address) ?? own).mac !== host.mac);
      if (rival) this.events.crowdedOut(host, rival);
      else {
        this.hops.set(formatAddress(address), { address, dpid: host.dpid, port: host.port, mac: host.mac });
        this.events.changed();
      }
    }
  }

  /** Makes exits of further hosts, one for each port, until so many ports have one. */
  fillUpTo(count: number): void {
    const ports = new Set(this.list().map(keyOf));
    const ipv4First = this.hosts.all().sort((a, b) => a.address.family - b.address.family);
    const chosen = ipv4First.filter((host) => ports.size < count && ports.size < ports.add(keyOf(host)).size);
    this.promote(chosen.map(({ address }) => address));
  }

  /** Call it once a round, with all that routes name. */
  review(wanted: readonly Prefix[]): void {
    const names = new Set(wanted.map(formatAddress));
    this.removeWhere(({ address }) => !names.has(formatAddress(address)) && !this.hosts.find(address));
    const before = this.missing;
    this.missing = new Map();
    for (const address of wanted.filter((own) => !this.hosts.find(own))) {
      const own = before.get(formatAddress(address)) ?? { rest: 2, dueIn: 0 };
      this.missing.set(formatAddress(address), own);
      if (own.dueIn-- > 0 || !this.events.lookFor(address)) continue;
      own.rest = own.dueIn = Math.min(LONGEST_REST, 2 * own.rest);
    }
  }

  /** A port has come up, on which a missing one may be. */
  lookAgain(): void {
    this.missing.clear();
  }

  vacate(port: Attachment): void {
    this.removeWhere((hop) => isSamePort(hop, port));
  }

  private removeWhere(isDoomed: (hop: NextHop) => boolean): void {
    for (const [name, hop] of this.hops) if (isDoomed(hop) && this.hops.delete(name)) this.events.changed();
  }
}
