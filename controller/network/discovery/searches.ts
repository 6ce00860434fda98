/**
 * Looks for hosts that have not spoken, by asking on every port where one may be. The questions are our own and go to
 * each port singly. No switch ever floods a frame, so a loop in the wiring cannot make a storm.
 */
import type { Prefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { bytesOf } from "../fabric/neighbours.js";
import type { IpPacket, Resolution } from "../packets/parse.js";
import { type Attachment, keyOf } from "./attachment.js";
import type { Tuning } from "./settings.js";

const TRIES = 3;
/** The rounds for which a real owner has the chance to answer, before we stand in for it. */
const HEAD_START = 0.25;
/** A scan from one port takes only its share of the searches. */
const MOST = { searches: 1024, forOnePort: 64, askers: 64, heldBytes: 80 * 1024, heldBytesInAll: 4 * 2 ** 20 };
const FRAMES_A_SECOND = 10_000;
/** The seconds' worth of frames that may go at once. */
const BURST = 0.1;

export interface Asker {
  readonly port: Attachment;
  readonly question: Resolution;
}

export interface Waiting {
  readonly port: Attachment;
  readonly packet: IpPacket;
}

interface Search {
  readonly target: Prefix;
  readonly origin: string;
  tries: number;
  askAt: number;
  standInAt: number;
  readonly askers: Asker[];
  readonly packets: Waiting[];
}

export interface SearchEvents {
  /** Returns the number of ports on which it has asked. */
  askEverywhere(target: Prefix, now: number): number;
  /** Nobody has answered this question. */
  standIn(asker: Asker): void;
  giveUp(waiting: Waiting, now: number): void;
}

export class Searches {
  private readonly searches = new Map<string, Search>();
  private heldBytes = 0;
  /** When the frames that have been sent will have been paid for. */
  private paidAt = -Infinity;

  constructor(
    private readonly tuning: Tuning,
    private readonly events: SearchEvents,
  ) {}

  /** For a reason of our own. Each `origin` has a share as a port has. */
  begin(target: Prefix, origin: string, now: number): boolean {
    return this.open(target, origin, now) !== undefined;
  }

  beginFor(asker: Asker, now: number): void {
    const search = this.open(asker.question.target, keyOf(asker.port), now);
    if (search && search.askers.length < MOST.askers) search.askers.push(asker);
  }

  /** A packet may have crossed links on its way to us, so it counts against its `sender`. */
  hold(waiting: Waiting, sender: Attachment, now: number): void {
    const search = this.open(waiting.packet.destination, keyOf(sender), now);
    if (!search || bytesOf([...search.packets, waiting]) > MOST.heldBytes || this.heldBytes > MOST.heldBytesInAll)
      return;
    search.packets.push(waiting);
    this.heldBytes += bytesOf([waiting]);
  }

  /** Returns whatever has waited for the address. */
  end(target: Prefix): { askers: Asker[]; packets: Waiting[] } {
    const { askers = [], packets = [] } = this.searches.get(formatAddress(target)) ?? {};
    this.searches.delete(formatAddress(target));
    this.heldBytes -= bytesOf(packets);
    return { askers, packets };
  }

  /** First tries go ahead of later ones, which are mostly for addresses that nobody has. */
  tick(now: number): void {
    for (const search of [...this.searches.values()].sort((a, b) => a.tries - b.tries)) {
      if (now >= search.standInAt) for (const asker of search.askers.splice(0)) this.events.standIn(asker);
      if (search.tries < TRIES) this.askIfDue(search, now);
      else if (now >= search.askAt)
        for (const waiting of this.end(search.target).packets) this.events.giveUp(waiting, now);
    }
  }

  private open(target: Prefix, origin: string, now: number): Search | undefined {
    const known = this.searches.get(formatAddress(target));
    if (known || this.searches.size >= MOST.searches) return known;
    if ([...this.searches.values()].filter((own) => own.origin === origin).length >= MOST.forOnePort) return undefined;
    const search = { target, origin, tries: 0, askAt: now, standInAt: Infinity, askers: [], packets: [] };
    this.searches.set(formatAddress(target), search);
    this.askIfDue(search, now);
    return search;
  }

  private askIfDue(search: Search, now: number): void {
    if (now < search.askAt || this.paidAt > now + BURST) return;
    const { probe } = this.tuning.timers;
    this.paidAt = Math.max(this.paidAt, now) + this.events.askEverywhere(search.target, now) / FRAMES_A_SECOND;
    search.tries++;
    search.askAt = now + probe;
    search.standInAt = Math.min(search.standInAt, now + HEAD_START * probe);
  }
}
