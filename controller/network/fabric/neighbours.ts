import { contains, type Family, type Prefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";
import type { SwitchId, Topology } from "../../topology/topology.js";
import type { Host } from "../pipeline/wiring.js";

const TRIES = 5;
const HELD_PACKETS = 3;
/** For each host port. Half as many may be unresolved, so a scan of the subnet cannot crowd out real hosts. */
const MOST_HOSTS = 4096;
/** How much less often a host is asked again than an exit's neighbour. */
const HOST_PATIENCE = 10;

interface Neighbour {
  readonly exit: number;
  readonly address: Prefix;
  mac: number | undefined;
  unanswered: number;
  isHeard: boolean;
  askAt: number;
  readonly held: Buffer[];
}

export interface NeighbourEvents {
  ask(exit: number, address: Prefix): void;
  deliver(host: Host, packet: Buffer): void;
  /** A MAC on the switch was learnt, changed or forgotten. */
  macChanged(sw: SwitchId): void;
  /** An exit's neighbour stopped answering, or began again. */
  exitChanged(exit: number): void;
}

/** The MACs of exits' neighbours and of hosts, kept fresh by asking again. */
export class Neighbours {
  private readonly known: Map<string, Neighbour>[];

  constructor(
    private readonly topology: Topology,
    /** Seconds between the tries of a question, and between questions to a neighbour that answers. */
    private readonly timers: { readonly probe: number; readonly neighbour: number },
    private readonly events: NeighbourEvents,
  ) {
    this.known = topology.exits.map(() => new Map());
    topology.exits.forEach(({ neighbours }, exit) => {
      for (const address of neighbours) this.entry(exit, address);
    });
  }

  /** A neighbour known in only one family serves both. */
  macOf(exit: number, family: Family): number | undefined {
    const resolved = [...this.known[exit].values()].filter(({ mac }) => mac !== undefined);
    const answering = resolved.filter(({ unanswered }) => unanswered <= TRIES);
    const candidates = answering.length > 0 ? answering : resolved;
    return (candidates.find(({ address }) => address.family === family) ?? candidates[0])?.mac;
  }

  /** True until the neighbour has failed to answer. */
  isAnswering(exit: number): boolean {
    return [...this.known[exit].values()].some(({ unanswered }) => unanswered <= TRIES);
  }

  /** Whether an exit's neighbour is trusted only because nothing is known against it yet. */
  isUntried(exit: number): boolean {
    return this.isAnswering(exit) && ![...this.known[exit].values()].some(({ isHeard }) => isHeard);
  }

  /** Takes up what an earlier table knew: that an exit's neighbour does not answer. */
  recallSilence(exit: number): void {
    for (const neighbour of this.known[exit].values()) neighbour.unanswered = TRIES + 1;
    this.events.exitChanged(exit);
  }

  hostsAt(sw: SwitchId): Host[] {
    return this.topology.exits.flatMap((own, exit) => {
      if (own.switch !== sw || own.kind !== "hosts") return [];
      return [...this.known[exit].values()].flatMap(({ address, mac }) =>
        mac === undefined ? [] : [{ exit, address, mac }],
      );
    });
  }

  /** Takes note of an address seen on an exit's port, if it is one that belongs there. */
  learn(exit: number, address: Prefix, mac: number, now: number): void {
    const { kind, subnets, switch: sw } = this.topology.exits[exit];
    const isHost =
      kind === "hosts" && subnets.some((subnet) => contains(subnet, address)) && this.known[exit].size < MOST_HOSTS;
    const neighbour = isHost ? this.entry(exit, address) : this.known[exit].get(formatAddress(address));
    if (!neighbour) return;
    const [hadFailed, macBefore] = [neighbour.unanswered > TRIES, neighbour.mac];
    Object.assign(neighbour, {
      mac,
      unanswered: 0,
      isHeard: true,
      askAt: now + this.timers.neighbour * (kind === "hosts" ? HOST_PATIENCE : 1),
    });
    for (const packet of neighbour.held.splice(0)) this.events.deliver({ exit, address, mac }, packet);
    if (mac !== macBefore || hadFailed) this.events.macChanged(sw);
    if (hadFailed) this.events.exitChanged(exit);
  }

  /** Takes a MAC from the flows that a switch already has, until the neighbour itself is heard. */
  assume(exit: number, address: Prefix, mac: number): void {
    const { kind, subnets } = this.topology.exits[exit];
    if (kind === "hosts" && subnets.some((subnet) => contains(subnet, address))) this.entry(exit, address);
    const neighbour = this.known[exit].get(formatAddress(address));
    if (neighbour) neighbour.mac ??= mac;
  }

  /** Sends a packet to a host, once its MAC is known. */
  sendTo(exit: number, address: Prefix, packet: Buffer, now: number): void {
    if (this.known[exit].size >= MOST_HOSTS / 2 && !this.known[exit].has(formatAddress(address))) return;
    const neighbour = this.entry(exit, address);
    if (neighbour.mac !== undefined) this.events.deliver({ exit, address, mac: neighbour.mac }, packet);
    else if (neighbour.held.length < HELD_PACKETS) neighbour.held.push(packet);
    this.askIfDue(neighbour, now);
  }

  /** `canAsk` says whether a switch would pass the answers on. */
  tick(now: number, canAsk: (sw: SwitchId) => boolean): void {
    this.topology.exits.forEach(({ switch: sw }, exit) => {
      if (canAsk(sw)) for (const neighbour of this.known[exit].values()) this.askIfDue(neighbour, now);
    });
  }

  private askIfDue(neighbour: Neighbour, now: number): void {
    if (now < neighbour.askAt) return;
    const { exit, address } = neighbour;
    const { kind, switch: sw } = this.topology.exits[exit];
    neighbour.askAt = now + this.timers.probe;
    if (++neighbour.unanswered === TRIES + 1) {
      if (kind === "hosts") this.known[exit].delete(formatAddress(address));
      else this.events.exitChanged(exit);
      if (neighbour.mac !== undefined) this.events.macChanged(sw);
    }
    if (kind !== "hosts" || neighbour.unanswered <= TRIES) this.events.ask(exit, address);
  }

  private entry(exit: number, address: Prefix): Neighbour {
    return memo(this.known[exit], formatAddress(address), () => ({
      exit,
      address,
      mac: undefined,
      unanswered: 0,
      isHeard: false,
      askAt: -Infinity,
      held: [],
    }));
  }
}
