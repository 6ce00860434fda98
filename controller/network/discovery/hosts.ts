/**
 * Where each host is. An address is learnt only from ARP or ND, so what a router passes on is not taken for a host. A
 * claim from a second port counts only once the first has been asked and has not answered, so no host can take
 * another's address.
 */
import type { Prefix } from "../../ip/prefix.js";
import { formatAddress, parseAddress } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";
import { type Attachment, isSamePort, keyOf } from "./attachment.js";
import type { Tuning } from "./settings.js";

/** In rounds. Hosts are asked less often once there are so many that `aRound` would be exceeded. */
const ASKED = { every: 3, aRound: 500, tries: 5 };
/** The rounds in which a host must defend its address. */
const CHALLENGE = 0.3;

export interface StoredHost extends Attachment {
  readonly address: string;
  readonly mac: number;
  readonly usesOtherMacs: boolean;
}

export interface FoundHost extends Attachment {
  readonly address: Prefix;
  readonly mac: number;
  usesOtherMacs: boolean;
  unanswered: number;
  askAt: number;
  /** A claim to its address from another port. */
  rival?: { readonly port: Attachment; readonly mac: number; readonly until: number };
}

export interface HostEvents {
  ask(port: Attachment, address: Prefix): void;
  /** It has missed a question, and may be somewhere else. */
  missed(address: Prefix): void;
  /** It has come to its port or gone from it, or its flows have changed. */
  changed(host: FoundHost): void;
  /** It has answered, although another port claims its address. */
  contested(host: FoundHost, rival: Attachment): void;
  /** There is no room for a host on this port, by the limit that is named. */
  full(port: Attachment, limit: "maxHosts" | "maxHostsPerPort"): void;
}

export class Hosts {
  private readonly byAddress = new Map<string, FoundHost>();
  private readonly byPort = new Map<string, Set<FoundHost>>();

  constructor(
    private readonly tuning: Tuning,
    private readonly events: HostEvents,
    stored: readonly StoredHost[],
  ) {
    for (const own of stored) this.put({ ...own, address: parseAddress(own.address), unanswered: 0, askAt: 0 });
  }

  get count(): number {
    return this.byAddress.size;
  }

  all(): FoundHost[] {
    return [...this.byAddress.values()];
  }

  stored(): StoredHost[] {
    return this.all().map(({ address, mac, dpid, port, usesOtherMacs }) => ({
      address: formatAddress(address),
      mac,
      dpid,
      port,
      usesOtherMacs,
    }));
  }

  find(address: Prefix): FoundHost | undefined {
    return this.byAddress.get(formatAddress(address));
  }

  on(port: Attachment): FoundHost[] {
    return [...(this.byPort.get(keyOf(port)) ?? [])];
  }

  hear(port: Attachment, address: Prefix, mac: number, now: number): void {
    const known = this.find(address);
    if (known && isSamePort(known, port) && known.mac === mac) {
      if (known.rival) this.events.contested(known, known.rival.port);
      Object.assign(known, { unanswered: 0, askAt: now + this.rest, rival: undefined });
    } else if (!known || isSamePort(known, port) || known.unanswered > 1) this.place(port, address, mac, now);
    else if (!known.rival) {
      known.rival = { port, mac, until: now + CHALLENGE * this.tuning.timers.probe };
      this.events.ask(known, address);
    }
  }

  /** Notes that the hosts with this MAC address packets to other MACs than their switch's. */
  noteOtherMacs(port: Attachment, mac: number): void {
    const own = this.on(port).filter((host) => host.mac === mac);
    if (own.length === 0 || own.some(({ usesOtherMacs }) => usesOtherMacs)) return;
    own[0].usesOtherMacs = true;
    this.events.changed(own[0]);
  }

  /** Whoever was on a port, or claimed to be, no longer is. */
  vacate(port: Attachment): void {
    for (const host of this.on(port)) this.remove(host);
    for (const host of this.byAddress.values())
      if (host.rival && isSamePort(host.rival.port, port)) host.rival = undefined;
  }

  remove(host: FoundHost): void {
    const others = this.byPort.get(keyOf(host));
    this.byAddress.delete(formatAddress(host.address));
    if (others?.delete(host) && others.size === 0) this.byPort.delete(keyOf(host));
    this.events.changed(host);
  }

  /** `hearing` says whether a switch would pass on an answer from a port, would not for now, or is not connected. */
  tick(now: number, hearing: (port: Attachment) => "yes" | "later" | "no"): void {
    for (const host of this.all()) {
      const { rival, address } = host;
      if (now < (rival?.until ?? host.askAt)) continue;
      const state = hearing(host);
      if (rival && state !== "later") this.place(rival.port, address, rival.mac, now);
      else if (state === "yes") this.askAgain(host, now);
    }
  }

  private get rest(): number {
    return this.tuning.timers.probe * Math.max(ASKED.every, this.byAddress.size / ASKED.aRound);
  }

  private askAgain(host: FoundHost, now: number): void {
    host.askAt = now + this.tuning.timers.probe;
    if (++host.unanswered > ASKED.tries) this.remove(host);
    else this.events.ask(host, host.address);
    if (host.unanswered === 2) this.events.missed(host.address);
  }

  private place({ dpid, port }: Attachment, address: Prefix, mac: number, now: number): void {
    const { maxHosts, maxHostsPerPort } = this.tuning.settings;
    const known = this.find(address);
    if (known) this.remove(known);
    const host = { dpid, port, address, mac, usesOtherMacs: false, unanswered: 0, askAt: now + this.rest };
    if (this.byAddress.size >= maxHosts) this.events.full(host, "maxHosts");
    else if (this.on(host).length >= maxHostsPerPort) this.events.full(host, "maxHostsPerPort");
    else {
      this.put(host);
      this.events.changed(host);
    }
  }

  private put(host: FoundHost): void {
    this.byAddress.set(formatAddress(host.address), host);
    memo(this.byPort, keyOf(host), () => new Set()).add(host);
  }
}
