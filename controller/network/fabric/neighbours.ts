import { contains, type Family, type Prefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { memo, sum } from "../../support/arrays.js";
import { isListed } from "../../topology/adjacencies.js";
import { type SwitchId, segmentKey, type Topology } from "../../topology/topology.js";
import type { IpPacket } from "../packets/parse.js";
import type { Host } from "../pipeline/wiring.js";
import type { Jack } from "./links.js";
import { jackOf } from "./segments.js";
import type { Presence } from "./sightings.js";

export const TRIES = 5;
/** The bytes that may wait for one host, which is the largest datagram in fragments, and for all of a port's hosts. */
const HELD_BYTES = { host: 80 * 1024, port: 1024 * 1024 };
/** Packets wait for this many tries. */
const TRIES_WHILE_HELD = 3;
/** For each host port. Half as many may be unresolved, so a scan of the subnet cannot crowd out real hosts. */
const MOST_HOSTS = 4096;
/**
 * A host may change its MAC and say nothing, so it is asked again after a few rounds. Questions are broadcast, so a port
 * with many hosts has only so many in a round, until they come `patience` times less often than to an exit's neighbour.
 */
const HOSTS_ASKED = { afterRounds: 3, aRound: 20, patience: 10 };
/**
 * An exchange has hundreds of members, and frowns on broadcasts. So only so many of a segment's adjacencies are asked in a
 * round, the first tries go to the MAC that is known, and one that has long been silent is asked as seldom as one that answers.
 */
const ADJACENCIES_ASKED = { aRound: 100, unicastTries: 2, eagerTries: 60 };

interface Neighbour {
  readonly exit: number;
  readonly address: Prefix;
  mac: number | undefined;
  unanswered: number;
  isHeard: boolean;
  askAt: number;
  readonly held: Held[];
}

/** A packet for a host, and the port by which it came. */
export interface Held {
  readonly packet: IpPacket;
  readonly jack: Jack;
}

export interface NeighbourEvents {
  ask(exit: number, address: Prefix, mac?: number): void;
  deliver(host: Host, packet: Buffer): void;
  /** A host has not answered in time. */
  giveUp(held: Held, now: number): void;
  /** A MAC on the switch was learnt, changed or forgotten. It `mayWait` for the engine's next step unless an exit's traffic is going to the old one. */
  macChanged(sw: SwitchId, mayWait: boolean): void;
  /** An exit's neighbour stopped answering, or began again. */
  exitChanged(exit: number): void;
}

/** A small packet takes more memory than its own bytes. */
export function bytesOf(held: readonly Pick<Held, "packet">[]): number {
  return sum(held.map(({ packet }) => Math.max(256, packet.bytes.length)));
}

/** The MACs of exits' neighbours and of hosts, kept fresh by asking again. */
export class Neighbours {
  /** The adjacencies that are not to be asked for now. */
  unasked: ReadonlySet<number> = new Set();
  private readonly adjacent: Neighbour[] = [];
  /** Both by exit. */
  private readonly known: Map<string, Neighbour>[] = [];
  private readonly heldBytes: number[] = [];
  /** By segment: how many adjacencies have been asked in this round. */
  private readonly asked = new Map<string, number>();

  constructor(
    private readonly topology: Topology,
    /** Seconds between the tries of a question, and between questions to a neighbour that answers. */
    private readonly timers: { readonly probe: number; readonly neighbour: number },
    private readonly events: NeighbourEvents,
  ) {
    for (const exit of topology.exits.keys()) this.add(exit);
  }

  add(exit: number): void {
    this.known[exit] = new Map();
    this.heldBytes[exit] = 0;
    const own = this.topology.exits[exit];
    const entries = own.neighbours.map((address) => this.entry(exit, address));
    if (own.parent !== undefined) this.adjacent.push(...entries);
    // An exit with several routers knows of each only what its adjacency does.
    if (isListed(this.topology, own)) this.known[own.parent ?? exit].set(formatAddress(own.neighbours[0]), entries[0]);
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
    if (this.unasked.has(exit)) return false;
    return this.isAnswering(exit) && ![...this.known[exit].values()].some(({ isHeard }) => isHeard);
  }

  /** Takes up what an earlier table knew: that an exit's neighbour does not answer. */
  recallSilence(exit: number): void {
    for (const neighbour of this.known[exit].values()) neighbour.unanswered = TRIES + 1;
    this.events.exitChanged(exit);
  }

  presencesAt(exit: number): Presence[] {
    return [...this.known[exit].values()].map(({ mac, unanswered }) => ({ mac, isAnswering: unanswered <= TRIES }));
  }

  /** Takes another member's word for an exit's neighbours. */
  mirror(exit: number, presences: readonly Presence[]): void {
    for (const [index, neighbour] of [...this.known[exit].values()].entries()) {
      const { mac, isAnswering } = presences[index];
      if (neighbour.exit !== exit) continue;
      const wasAnswering = neighbour.unanswered <= TRIES;
      Object.assign(neighbour, { mac, unanswered: isAnswering ? 0 : TRIES + 1 });
      if (isAnswering !== wasAnswering) this.events.exitChanged(exit);
    }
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
    if (neighbour?.exit !== exit) return;
    const [hadFailed, macBefore] = [neighbour.unanswered > TRIES, neighbour.mac];
    Object.assign(neighbour, {
      mac,
      unanswered: 0,
      isHeard: true,
      askAt: now + (kind === "hosts" ? this.restOfHosts(exit) : this.timers.neighbour),
    });
    for (const { packet } of this.release(neighbour)) this.events.deliver({ exit, address, mac }, packet.bytes);
    if (mac !== macBefore || hadFailed) this.events.macChanged(sw, kind === "hosts" || macBefore === undefined);
    if (hadFailed) this.events.exitChanged(exit);
  }

  /** Takes a MAC from the flows that a switch already has, until the neighbour itself is heard. */
  assume(exit: number, address: Prefix, mac: number): void {
    const { kind, subnets } = this.topology.exits[exit];
    if (kind === "hosts" && subnets.some((subnet) => contains(subnet, address))) this.entry(exit, address);
    const neighbour = this.known[exit].get(formatAddress(address));
    if (neighbour?.exit === exit) neighbour.mac ??= mac;
  }

  /** Sends a packet to a host, once its MAC is known. */
  sendTo(exit: number, held: Held, now: number): void {
    const { destination: address, bytes } = held.packet;
    if (this.known[exit].size >= MOST_HOSTS / 2 && !this.known[exit].has(formatAddress(address))) return;
    const neighbour = this.entry(exit, address);
    if (neighbour.mac !== undefined) this.events.deliver({ exit, address, mac: neighbour.mac }, bytes);
    else if (neighbour.unanswered > TRIES_WHILE_HELD) this.events.giveUp(held, now);
    else if (bytesOf([...neighbour.held, held]) <= HELD_BYTES.host && this.heldBytes[exit] < HELD_BYTES.port) {
      neighbour.held.push(held);
      this.heldBytes[exit] += bytesOf([held]);
    }
    this.askIfDue(neighbour, now);
  }

  /** `canAsk` says whether a switch would send the questions out of a port, and pass the answers on. */
  tick(now: number, canAsk: (jack: Jack) => boolean): void {
    for (const [exit, own] of this.topology.exits.entries())
      if (own.parent === undefined && canAsk(jackOf(own)))
        for (const neighbour of this.known[exit].values()) if (neighbour.exit === exit) this.askIfDue(neighbour, now);
    this.asked.clear();
    this.askAdjacencies(now, canAsk);
  }

  /** Those that have waited longest go first. A question that is being repeated waits for nobody. */
  askAdjacencies(now: number, canAsk: (jack: Jack) => boolean): void {
    const { exits } = this.topology;
    const due = this.adjacent.filter(
      ({ exit, askAt }) => now >= askAt && !this.unasked.has(exit) && canAsk(jackOf(exits[exit])),
    );
    for (const neighbour of due.sort((a, b) => a.askAt - b.askAt || a.exit - b.exit)) {
      const isRepeat = neighbour.unanswered > 0 && neighbour.unanswered <= TRIES;
      const segment = segmentKey(exits[neighbour.exit]);
      const asked = (this.asked.get(segment) ?? 0) + Number(!isRepeat);
      this.asked.set(segment, asked);
      if (isRepeat || asked <= ADJACENCIES_ASKED.aRound) this.askIfDue(neighbour, now);
    }
  }

  private restOfHosts(exit: number): number {
    const { probe, neighbour } = this.timers;
    const rounds = Math.max(HOSTS_ASKED.afterRounds, this.known[exit].size / HOSTS_ASKED.aRound);
    return Math.min(rounds * probe, HOSTS_ASKED.patience * neighbour);
  }

  private release({ exit, held }: Neighbour): Held[] {
    this.heldBytes[exit] -= bytesOf(held);
    return held.splice(0);
  }

  private askIfDue(neighbour: Neighbour, now: number): void {
    if (now < neighbour.askAt) return;
    const { exit, address } = neighbour;
    const { kind, parent, switch: sw } = this.topology.exits[exit];
    const isLongSilent = parent !== undefined && neighbour.unanswered > ADJACENCIES_ASKED.eagerTries;
    const isUnicast = parent !== undefined && neighbour.unanswered < ADJACENCIES_ASKED.unicastTries;
    // Ticks come a round apart, give or take a little, and none is to be missed by that.
    neighbour.askAt = now + (isLongSilent ? this.timers.neighbour : 0.9 * this.timers.probe);
    if (++neighbour.unanswered > TRIES_WHILE_HELD)
      for (const held of this.release(neighbour)) this.events.giveUp(held, now);
    if (neighbour.unanswered === TRIES + 1) {
      if (kind === "hosts") this.known[exit].delete(formatAddress(address));
      else this.events.exitChanged(exit);
      if (neighbour.mac !== undefined) this.events.macChanged(sw, kind === "hosts");
    }
    if (kind !== "hosts" || neighbour.unanswered <= TRIES)
      this.events.ask(exit, address, isUnicast ? neighbour.mac : undefined);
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
