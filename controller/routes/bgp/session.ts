import type { Socket } from "node:net";
import { FAMILIES, type Family } from "../../ip/prefix.js";
import { formatPrefix } from "../../ip/text.js";
import type { Fault } from "../fault-log.js";
import { afiOf } from "./attributes.js";
import { BgpError } from "./errors.js";
import {
  decodeOpen,
  encodeMessage,
  encodeNotification,
  encodeOpen,
  HEADER_BYTES,
  MESSAGE,
  messageLength,
  type Open,
} from "./messages.js";
import { decodeUpdate, type Update, type UpdateFormat } from "./update.js";

export interface LocalSpeaker {
  readonly as: number;
  readonly routerId: number;
  readonly holdSeconds: number;
}

export interface SessionEvents {
  /** The peer's OPEN is acceptable. Throw a BgpError to refuse the session all the same. */
  opened(open: Open): void;
  established(open: Open): void;
  update(update: Update): void;
  faulty(describe: () => Fault): void;
  /** `wasNotified` is false if the connection was lost without a NOTIFICATION, as in a restart. */
  closed(reason: string, wasNotified: boolean): void;
}

/** How long a peer may take to send its OPEN. */
const OPEN_SECONDS = 30;
const UNEXPECTED = {
  openSent: "unexpectedInOpenSent",
  openConfirm: "unexpectedInOpenConfirm",
  established: "unexpectedInEstablished",
} as const;

/** An UPDATE with nothing in it, which says that we have sent all our routes of a family: none. */
function endOfRib(family: Family): Buffer {
  return encodeMessage(
    MESSAGE.update,
    family === 4 ? Buffer.alloc(4) : Buffer.of(0, 0, 0, 6, 0x80, 15, 3, 0, afiOf(family), 1),
  );
}

/** One TCP connection to an iBGP peer, from our OPEN on. It receives routes and announces none. */
export class Session {
  state: keyof typeof UNEXPECTED | "closed" = "openSent";
  open: Open | undefined;
  private format: UpdateFormat = { as4: false, addPath: { 4: false, 6: false } };
  private unread: Buffer = Buffer.alloc(0);
  private holdTimer: NodeJS.Timeout | undefined;
  private keepaliveTimer: NodeJS.Timeout | undefined;
  private heard = 0;

  constructor(
    private readonly socket: Socket,
    private readonly local: LocalSpeaker,
    private readonly events: SessionEvents,
  ) {
    socket.setNoDelay(true);
    socket.on("data", (chunk: Buffer) => this.onData(chunk));
    socket.on("error", (error) => this.end(error.message, false));
    socket.on("close", () => this.end("the peer closed the connection", false));
    socket.write(encodeOpen(local.as, local.holdSeconds, local.routerId));
    this.startHoldTimer(OPEN_SECONDS);
  }

  /** Ends the session with a NOTIFICATION. */
  close(error: BgpError): void {
    if (this.state === "closed") return;
    this.socket.write(encodeNotification(error));
    this.end(error.message, true);
  }

  /** Ends the session without a word, which a restarting peer's old connection calls for. */
  abandon(reason: string): void {
    this.end(reason, false);
  }

  private end(reason: string, wasNotified: boolean): void {
    if (this.state === "closed") return;
    this.state = "closed";
    clearTimeout(this.holdTimer);
    clearInterval(this.keepaliveTimer);
    // Closing with unread data would reset the connection and could lose the NOTIFICATION, so drain for a moment.
    this.socket.end().resume();
    setTimeout(() => this.socket.destroy(), 1000).unref();
    this.events.closed(reason, wasNotified);
  }

  private startHoldTimer(seconds: number): void {
    clearTimeout(this.holdTimer);
    this.holdTimer = undefined;
    if (seconds === 0) return;
    this.holdTimer = setTimeout(() => {
      // After a stall of our own, what the peer sent meanwhile is still waiting to be read.
      const heard = this.heard;
      setTimeout(
        () => heard === this.heard && this.close(new BgpError("holdTimerExpired", "the hold timer expired")),
        50,
      );
    }, 1000 * seconds);
  }

  private onData(chunk: Buffer): void {
    if (this.state === "closed") return;
    const bytes = this.unread.length === 0 ? chunk : Buffer.concat([this.unread, chunk]);
    let at = 0;
    try {
      while (at + HEADER_BYTES <= bytes.length && !this.socket.writableEnded) {
        const length = messageLength(bytes, at);
        if (at + length > bytes.length) break;
        this.onMessage(bytes[at + HEADER_BYTES - 1], bytes.subarray(at + HEADER_BYTES, at + length));
        at += length;
      }
    } catch (error) {
      if (!(error instanceof BgpError)) throw error;
      this.close(error);
    }
    this.unread = bytes.subarray(at);
    if (at > 0 && !this.socket.writableEnded) {
      this.heard++;
      this.holdTimer?.refresh();
    }
    // One chunk a turn of the event loop, so that a full table does not keep the switches waiting.
    this.socket.pause();
    setImmediate(() => this.socket.resume());
  }

  private onMessage(type: number, body: Buffer): void {
    const { state, open } = this;
    if (state === "closed") return;
    if (type === MESSAGE.notification) this.end(`the peer sent NOTIFICATION ${body[0]}/${body[1]}`, true);
    else if (state === "established" && type === MESSAGE.update) this.onUpdate(body);
    else if (state === "openSent" && type === MESSAGE.open) this.onOpen(decodeOpen(body));
    else if (state === "openConfirm" && type === MESSAGE.keepalive && open) {
      this.state = "established";
      for (const family of FAMILIES) if (open.families.includes(family)) this.socket.write(endOfRib(family));
      this.events.established(open);
    } else if (state !== "established" || type === MESSAGE.open) {
      throw new BgpError(UNEXPECTED[state], `a message of type ${type} came in state ${state}`, Buffer.of(type));
    }
  }

  private onUpdate(body: Buffer): void {
    let update: Update | undefined;
    const report = (cause: string, handling: Fault["handling"]): void =>
      this.events.faulty(() => ({
        cause,
        handling,
        nlri: update?.changes.map(({ prefix }) => formatPrefix(prefix)) ?? [],
        bytes: encodeMessage(MESSAGE.update, body).toString("hex"),
      }));
    try {
      update = decodeUpdate(body, this.format);
    } catch (error) {
      if (error instanceof BgpError) report(error.message, "session reset");
      throw error;
    }
    if (update.malformed) report(update.malformed, "treat-as-withdraw");
    else if (update.discarded) report(update.discarded, "attribute discard");
    this.events.update(update);
  }

  private onOpen(open: Open): void {
    const { as, routerId, holdSeconds } = this.local;
    if (open.as !== as)
      throw new BgpError("badPeerAs", `the peer is in AS ${open.as}, but only iBGP, in AS ${as}, is spoken`);
    if (open.routerId === 0 || open.routerId === routerId)
      throw new BgpError("badIdentifier", "the peer's router id is zero or our own");
    if (open.holdSeconds === 1 || open.holdSeconds === 2)
      throw new BgpError("unacceptableHoldTime", "the peer's hold time is under 3 s");
    this.events.opened(open);
    this.open = open;
    this.format = {
      as4: open.as4,
      ownAs: as,
      addPath: { 4: open.sendsPaths.includes(4), 6: open.sendsPaths.includes(6) },
    };
    this.state = "openConfirm";
    const agreed = Math.min(holdSeconds, open.holdSeconds);
    const keepalive = (): void => void this.socket.write(encodeMessage(MESSAGE.keepalive));
    keepalive();
    this.startHoldTimer(agreed);
    if (agreed > 0) this.keepaliveTimer = setInterval(keepalive, (1000 * agreed) / 3);
  }
}
