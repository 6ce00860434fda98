/**
 * The engine's side of its dealings with one switch.
 *
 *   disconnected --connected--> unread --its time comes--> reading --adopted--> synced
 *
 * A refusal sends a synced switch back to unread, with a rest that doubles. An audit reads it without that doubt.
 */
import { Pacer } from "../../switch-driver/pacer.js";
import type { SwitchProfile } from "./design.js";
import type { ReadBack, RefusalCause } from "./events.js";

export type ChannelState = "disconnected" | "unread" | "reading" | "synced";

const LONGEST_REST = 30;
/** A batch is sized to take about this long, so that a slow switch is seen to make progress and can be interrupted. */
const BATCH_SECONDS = 1;
const BATCH_SIZE = { least: 8, first: 256 };

export class Channel {
  state: ChannelState = "disconnected";
  /** When it is next to be read back. */
  readAt = Infinity;
  isAudit = false;
  /** What the latest read found, until it is adopted, and the refusal that caused the read. */
  readBack: ReadBack | undefined;
  refusal: RefusalCause | undefined;
  isAtomic = false;
  isPaused = false;
  /** Whether another member may have used up its rate right until it is next connected. */
  awaitsRate = false;
  /** Whether the table here has been adopted, and has followed every change since. */
  isKnown = false;
  /** Whether the switch has confirmed all that it lacked when it was adopted. */
  isLoaded = false;
  /** The size of the batch in flight, if any. */
  inFlight = 0;
  /** For how many seconds it has owed an answer and given none. */
  stalled = 0;
  /** The flow-mods still to be sent that belong to its first table, and so are not churn. */
  uncounted = 0;
  private readonly pacer: Pacer;
  private sequence = 0;
  private sentAt = 0;
  private batchSize = BATCH_SIZE.first;
  private rest = 0;
  /** The rest owed for refusals that no edit explains. Catching up does not end those, so only time ends it. */
  private lasting = { rest: 0, until: -Infinity };

  constructor(
    readonly profile: SwitchProfile,
    /** Whether the engine before this one left it a whole table, and nothing has put that in doubt since. */
    public wasLoaded = false,
  ) {
    this.pacer = new Pacer(profile.rate);
  }

  /** Whether it can be given a batch, rate aside. */
  get isFree(): boolean {
    return this.state === "synced" && this.inFlight === 0 && !this.isPaused;
  }

  /** Whether it is taken to hold what it has confirmed. */
  get isTrusted(): boolean {
    return this.state === "synced" || (this.state === "reading" && this.isAudit);
  }

  /** How many edits to work out at a time. */
  get budget(): number {
    return this.pacer.batchSize;
  }

  /** How many edits the next batch may have. */
  allowance(now: number): number {
    return Math.min(this.batchSize, this.pacer.allowance(1000 * now));
  }

  /** How many of those it can spare for tidying, which gets half of the rate at most. */
  spare(now: number): number {
    const { pacer } = this;
    return pacer.recent(1000 * now) < pacer.perSecond / 2 ? Math.ceil(pacer.allowance(1000 * now) / 2) : 0;
  }

  /** When the allowance may have grown. */
  allowedAt(now: number): number {
    return now + this.pacer.wait(1000 * now) / 1000;
  }

  /** An earlier controller may have used up the switch's rate right until this one started. */
  assumeBusyUntil(time: number): void {
    this.pacer.record(this.profile.rate, 1000 * (time - 1), 1000 * time);
  }

  /** Returns the batch's sequence number. */
  send(count: number, now: number): number {
    this.inFlight = count;
    this.sentAt = now;
    return ++this.sequence;
  }

  /** A batch that has been given up counts for nothing. */
  confirm(sequence: number, now: number): void {
    if (sequence !== this.sequence || this.inFlight === 0) return;
    const seconds = now - this.sentAt - this.profile.settle;
    if (seconds > BATCH_SECONDS || this.inFlight === this.batchSize) {
      const fitting = Math.floor((this.inFlight * BATCH_SECONDS) / Math.max(seconds, BATCH_SECONDS / 4));
      this.batchSize = Math.max(BATCH_SIZE.least, Math.min(fitting, this.budget));
    }
    this.land(now);
    this.stalled = 0;
  }

  connect(now: number): void {
    if (this.awaitsRate) this.assumeBusyUntil(now);
    this.awaitsRate = false;
    this.doubt("unread", now);
    this.readAt = now;
    this.rest = this.lasting.rest = 0;
  }

  disconnect(now: number): void {
    this.doubt("disconnected", now);
    this.readAt = Infinity;
  }

  refuse(cause: RefusalCause, now: number): void {
    if (this.state !== "synced") return;
    this.doubt("unread", now);
    this.refusal = cause;
    if (cause.kind === "other" && now < this.lasting.until) this.rest = Math.max(this.rest, this.lasting.rest);
    this.readAt = now + this.rest;
    this.rest = Math.min(LONGEST_REST, 2 * this.rest + 0.05);
    if (cause.kind === "other") this.lasting = { rest: this.rest, until: this.readAt + LONGEST_REST };
  }

  /** Call it when what was read has been taken over. */
  adopt(): void {
    this.isAtomic = this.readBack?.isAtomic ?? this.isAtomic;
    this.readBack = this.refusal = undefined;
    this.state = "synced";
    this.isKnown = true;
  }

  /** For a switch that exists only in a plan. */
  assumeLoaded(): void {
    this.isAtomic = this.isLoaded = true;
    this.adopt();
  }

  /** Call it when the switch goes out of service, and so misses changes. */
  forget(): void {
    this.isKnown = this.isLoaded = this.wasLoaded = false;
    this.stalled = 0;
  }

  /** Whether it has refused something or been slow to answer since it last caught up. */
  get hasTrouble(): boolean {
    return this.rest > 0 || this.stalled > 0;
  }

  /** Call it when the switch has followed every change. */
  noteCaughtUp(): void {
    this.rest = this.stalled = 0;
  }

  /** Returns whether a read is to begin. It waits for the batch in flight, but not for those after it. */
  beginRead(now: number): boolean {
    if (now < this.readAt || this.inFlight > 0 || this.isPaused) return false;
    this.isAudit = this.state === "synced";
    this.state = "reading";
    this.readAt = Infinity;
    return true;
  }

  private doubt(state: ChannelState, now: number): void {
    if (this.inFlight > 0) this.land(now);
    if (this.isKnown) this.wasLoaded = false;
    this.state = state;
    this.readBack = undefined;
  }

  private land(now: number): void {
    this.pacer.record(this.inFlight, 1000 * this.sentAt, 1000 * now);
    this.inFlight = 0;
  }
}
