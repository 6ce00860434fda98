import { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import { OPENFLOW_1_3 } from "./openflow/constants.js";
import { describeError, ERRORS, type SwitchError } from "./openflow/errors.js";
import { Framer } from "./openflow/framing.js";
import { decode, type Envelope, encode, type Message, type MessageOf, writeMessage } from "./openflow/messages.js";
import type { ReplyPart, RequestPart } from "./openflow/multipart.js";
import { DecodeError, Writer } from "./openflow/wire.js";
import type { PackedChanges } from "./packed.js";
import { hasTimeThisTurn } from "./turns.js";
import { writeSoon } from "./writes.js";

export type ConnectionState = "awaitingHello" | "awaitingFeatures" | "ready" | "closed";

export interface ConnectionTimers {
  /** Silence for this long is met with an echo request; three times as long ends the connection. */
  readonly idleMs: number;
  /** How long a switch may take over a barrier, or between the parts of a reply. */
  readonly replyMs: number;
}

export class ConnectionClosed extends Error {}

/** The switch answered a request with an error. */
export class Refused extends Error {
  constructor(readonly error: SwitchError) {
    super(describeError(error));
  }
}

interface Events {
  ready: [];
  packetIn: [MessageOf<"packetIn">];
  portStatus: [MessageOf<"portStatus">];
  /** An error in answer to a message that was sent without waiting. */
  refusal: [xid: number, error: SwitchError];
  /** A message that could not be decoded and was passed over. */
  garbled: [cause: string];
  closed: [reason: string];
}

interface Awaited {
  /** Returns whether the reply is now complete. */
  receive(message: Message): boolean;
  reject(error: Error): void;
  deadline: number;
}

const DEFAULT_TIMERS: ConnectionTimers = { idleMs: 5000, replyMs: 30_000 };
/** Unsent bytes past which packet-outs are dropped, and past which the switch is given up. */
const CONGESTED_BYTES = 2 ** 20;
const STUCK_BYTES = 16 * 2 ** 20;
const LONG_WRITE_BYTES = 8192;
const MOST_REPLY_PARTS = 200_000;
/** How a TLS ClientHello starts. No OpenFlow version has that number. */
const TLS_HANDSHAKE = 0x16;
const HOW_TO_ENABLE = "on Open vSwitch, enable it with: ovs-vsctl set bridge BRIDGE protocols=OpenFlow13";

/** The controller's end of one OpenFlow 1.3 channel. */
export class Connection extends EventEmitter<Events> {
  state: ConnectionState = "awaitingHello";
  dpid = 0n;
  /** How many tables the switch says it has. */
  tableCount = 0;
  readonly remote: string;
  private readonly framer = new Framer();
  private readonly awaited = new Map<number, Awaited>();
  private readonly watchdog: NodeJS.Timeout;
  private lastXid = 0;
  /** Counted in ticks, not by the clock, so that a stall of our own is not held against the switch. */
  private ticks = 0;
  private heardAt = 0;
  private readonly tickMs: number;

  constructor(
    private readonly socket: Socket,
    private readonly timers: ConnectionTimers = DEFAULT_TIMERS,
  ) {
    super();
    this.remote = `${socket.remoteAddress}:${socket.remotePort}`;
    this.tickMs = Math.min(timers.idleMs, timers.replyMs) / 5;
    this.watchdog = setInterval(() => this.tick(), this.tickMs);
    socket.setNoDelay(true);
    socket.on("data", (chunk: Buffer) => this.onData(chunk));
    socket.on("error", (error) => this.close(error.message));
    socket.on("close", () => this.close("the switch closed the connection"));
    this.send({ type: "hello", versions: [OPENFLOW_1_3] });
  }

  get isCongested(): boolean {
    return this.socket.writableLength > CONGESTED_BYTES;
  }

  /** Whether the socket is done with all that it was given. */
  get isFlushed(): boolean {
    return this.socket.writableLength === 0;
  }

  /** Sends messages in one write. They take consecutive transaction ids; the first is returned. */
  send(messages: Message | readonly Message[]): number {
    const list: readonly Message[] = Array.isArray(messages) ? messages : [messages];
    const first = this.takeXids(list.length);
    const writer = new Writer(160 * list.length);
    for (const [index, message] of list.entries()) writeMessage(writer, message, first + index);
    this.write(writer.finish());
    return first;
  }

  /** `send` for changes that are encoded already. */
  sendPacked(changes: PackedChanges): number {
    const first = this.takeXids(changes.length);
    this.write(changes.numbered(first));
    // A long write is made now, so that it counts against this turn's time and hundreds do not fall due together.
    if (this.socket.writableLength > LONG_WRITE_BYTES) this.socket.uncork();
    return first;
  }

  /** Sends a message and waits for its reply. */
  request(message: Message): Promise<Message> {
    return new Promise((resolve, reject) => {
      this.await(message, reject, (reply) => {
        resolve(reply);
        return true;
      });
    });
  }

  /** For a message that the switch may refuse or ignore: its reply, if one comes before that of a barrier. */
  async requestBefore(message: Message): Promise<Message | undefined> {
    let reply: Message | undefined;
    const xid = this.await(
      message,
      () => {},
      (answer) => {
        reply = answer;
        return true;
      },
    );
    await this.barrier();
    this.awaited.delete(xid);
    return reply;
  }

  /** Hands over each part of a reply as it comes. It resolves only if the reply was complete. */
  dump<Kind extends RequestPart["kind"] & ReplyPart["kind"]>(
    part: RequestPart & { kind: Kind },
    onPart: (part: Extract<ReplyPart, { kind: Kind }>) => void,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      let parts = 0;
      this.await({ type: "multipartRequest", part, more: false }, reject, (reply) => {
        if (reply.type !== "multipartReply" || reply.part.kind !== part.kind || ++parts > MOST_REPLY_PARTS) {
          throw new DecodeError(`the reply to a request for ${part.kind} is of another kind, or endless`);
        }
        onPart(reply.part as Extract<ReplyPart, { kind: Kind }>);
        if (!reply.more) resolve();
        return !reply.more;
      });
    });
  }

  /** `dump` for what a switch need not support. Resolves with whether it answered. */
  tryDump<Kind extends RequestPart["kind"] & ReplyPart["kind"]>(
    part: RequestPart & { kind: Kind },
    onPart: (part: Extract<ReplyPart, { kind: Kind }>) => void,
  ): Promise<boolean> {
    return this.dump(part, onPart).then(
      () => true,
      (error) => (error instanceof Refused ? false : Promise.reject(error)),
    );
  }

  /** Sends messages and waits until they have been carried out. Resolves with the errors, by the place of their message. */
  async attempt(messages: readonly Message[]): Promise<Map<number, SwitchError>> {
    const errors = new Map<number, SwitchError>();
    const first = this.send(messages);
    const onRefusal = (xid: number, error: SwitchError): void => {
      if (messages[xid - first]) errors.set(xid - first, error);
    };
    this.on("refusal", onRefusal);
    await this.barrier().finally(() => this.off("refusal", onRefusal));
    return errors;
  }

  /** Resolves once the switch has carried out all that was sent before. */
  async barrier(): Promise<void> {
    await this.request({ type: "barrierRequest" });
  }

  close(reason: string): void {
    if (this.state === "closed") return;
    this.state = "closed";
    clearInterval(this.watchdog);
    this.socket.uncork();
    this.socket.destroy();
    for (const { reject } of this.awaited.values()) reject(new ConnectionClosed(reason));
    this.awaited.clear();
    this.emit("closed", reason);
  }

  private await(message: Message, reject: Awaited["reject"], receive: Awaited["receive"]): number {
    const xid = this.send(message);
    if (this.state === "closed") reject(new ConnectionClosed("the connection is closed"));
    else this.awaited.set(xid, { receive, reject, deadline: this.deadline() });
    return xid;
  }

  /** Returns the first of so many consecutive transaction ids. */
  private takeXids(count: number): number {
    if (this.lastXid + count > 0xffffffff) this.lastXid = 0;
    this.lastXid += count;
    return this.lastXid - count + 1;
  }

  private deadline(): number {
    return this.ticks + this.timers.replyMs / this.tickMs;
  }

  private write(bytes: Buffer): void {
    if (this.state === "closed") return;
    if (this.socket.writableLength > STUCK_BYTES) this.close("the switch has stopped reading");
    else writeSoon(this.socket, bytes);
  }

  private tick(): void {
    const silentMs = (++this.ticks - this.heardAt) * this.tickMs;
    const { idleMs, replyMs } = this.timers;
    if (this.state !== "ready" && this.ticks * this.tickMs > 2 * idleMs) this.close("the handshake was not completed");
    else if ([...this.awaited.values()].some(({ deadline }) => deadline < this.ticks)) {
      this.close(`a request went unanswered for ${replyMs / 1000} s`);
    } else if (silentMs > 3 * idleMs && this.awaited.size === 0) this.close("the switch has gone silent");
    else if (silentMs >= idleMs && this.state === "ready") this.send({ type: "echoRequest", data: Buffer.alloc(0) });
  }

  private onData(chunk: Buffer): void {
    this.heardAt = this.ticks;
    const isFirst = this.state === "awaitingHello" && this.socket.bytesRead === chunk.length;
    if (isFirst && chunk[0] === TLS_HANDSHAKE) {
      this.close("it speaks TLS, and this listener does not; set openflow.tls, or give the switch a tcp: target");
      return;
    }
    this.framer.push(chunk);
    // Node would otherwise read many chunks in a row from one busy switch before it turned to anything else.
    this.socket.pause();
    this.drain();
  }

  private drain(): void {
    if (!hasTimeThisTurn()) return void setImmediate(() => this.drain());
    try {
      for (let bytes = this.framer.next(); bytes && this.state !== "closed"; bytes = this.framer.next())
        this.onMessage(bytes);
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      this.close(error.message);
    }
    setImmediate(() => this.socket.resume());
  }

  private onMessage(bytes: Buffer): void {
    let envelope: Envelope;
    try {
      envelope = decode(bytes);
    } catch (error) {
      // Passing over a reply or an error would leave us wrong about what the switch holds.
      const isAnswer = this.awaited.has(bytes.readUInt32BE(4)) || bytes[1] === 1;
      if (!(error instanceof DecodeError) || isAnswer || this.state !== "ready") throw error;
      this.emit("garbled", error.message);
      return;
    }
    const { version, xid, message } = envelope;
    if (message.type === "echoRequest") this.write(encode({ type: "echoReply", data: message.data }, xid));
    else if (this.state === "awaitingHello") this.onHello(version, message);
    else if (this.state === "awaitingFeatures") this.onFeatures(message);
    else if (message.type === "packetIn") this.emit("packetIn", message);
    else if (message.type === "portStatus") this.emit("portStatus", message);
    else if (message.type !== "flowRemoved" && message.type !== "unknown") this.onAnswer(xid, message);
  }

  private onHello(version: number, message: Message): void {
    if (message.type !== "hello") throw new DecodeError("the first message was not a hello");
    if (message.versions ? message.versions.includes(OPENFLOW_1_3) : version >= OPENFLOW_1_3) {
      this.state = "awaitingFeatures";
      this.send({ type: "featuresRequest" });
      return;
    }
    const offered = (message.versions ?? [version]).map((wire) => `1.${wire - 1}`).join(", ");
    const reason = `the switch offers OpenFlow ${offered}, but 1.3 is needed; ${HOW_TO_ENABLE}`;
    const [errorType, code] = ERRORS.incompatibleVersion;
    this.write(
      encode(
        { type: "error", errorType, code, data: Buffer.from("OpenFlow 1.3 is needed") },
        0,
        Math.min(version, OPENFLOW_1_3),
      ),
    );
    this.close(reason);
  }

  private onFeatures(message: Message): void {
    if (message.type === "error")
      this.close(`the switch refused the handshake (${describeError(message)}); ${HOW_TO_ENABLE}`);
    if (message.type !== "featuresReply") return;
    if (message.auxiliaryId !== 0) {
      this.close("auxiliary connections are not used");
      return;
    }
    this.dpid = message.dpid;
    this.tableCount = message.tables;
    this.state = "ready";
    this.emit("ready");
  }

  private onAnswer(xid: number, message: Message): void {
    const awaited = this.awaited.get(xid);
    if (message.type === "error") {
      this.awaited.delete(xid);
      if (awaited) awaited.reject(new Refused(message));
      else this.emit("refusal", xid, message);
    } else if (awaited?.receive(message)) this.awaited.delete(xid);
    // Other requests wait behind a long reply, through no fault of the switch.
    else if (awaited) for (const waiting of this.awaited.values()) waiting.deadline = this.deadline();
  }
}
