import type { Snapshot } from "../../engine/cluster/messages.js";
import type { Notice } from "../../engine/events.js";
import { isSameSettings, type Settings } from "../../planning/settings.js";
import { formatEndpoint } from "../../support/endpoint.js";
import { messageOf } from "../../support/errors.js";
import { type Channel, callLeader } from "./channel.js";
import type { Member, Role } from "./member.js";
import { type Answer, type Ask, type Broadcast, type Message, PROTOCOL } from "./protocol.js";
import type { Card } from "./registry.js";

const FRESH_TICKS = 3;

/** A member's part for one term of another's: it keeps a channel to the leader, and hands the engine what comes by it. */
export class Follower implements Role {
  /** Why it is not following, if that is known. */
  fault: string | undefined;
  private channel: Channel | undefined;
  private hasSnapshot = false;
  private calls = 0;
  private isCalling = false;
  private hasReached = false;
  private isOver = false;

  constructor(
    private readonly member: Member,
    readonly term: number,
    private readonly card: Card,
  ) {}

  get leader(): string {
    return this.card.id;
  }

  get isInTouch(): boolean {
    return this.channel !== undefined && this.fault === undefined;
  }

  /** The leader gives its switches to others only after a longer silence than this. */
  get knowsOwners(): boolean {
    return this.hasSnapshot && (this.channel?.silence ?? Infinity) <= FRESH_TICKS;
  }

  broadcast(message: Broadcast): void {
    if (this.hasSnapshot || message.type === "status" || message.type === "written") this.channel?.send(message);
  }

  send(message: Ask | Answer): boolean {
    if (this.isInTouch) this.channel?.send(message);
    return this.isInTouch;
  }

  act(notice: Notice): void {
    if (notice.type === "copy") this.channel?.send(notice);
  }

  /** It waits longer than the leader does, since etcd will say if the leader has gone. */
  beat(mostSilence: number): void {
    const { channel } = this;
    if (!channel) void this.call();
    else if (++channel.silence > 2 * mostSilence) channel.close("it has gone silent");
    else channel.send({ type: "heartbeat", ...this.member.heartbeat });
  }

  async review(): Promise<void> {
    if (this.calls === 0) void this.call();
  }

  end(): void {
    this.isOver = true;
    this.channel?.close("the term has ended");
  }

  private async call(): Promise<void> {
    const { member, card } = this;
    if (this.isCalling || this.isOver) return;
    this.calls++;
    this.isCalling = true;
    try {
      const channel = await callLeader(card.address, member.store.secret);
      if (this.isOver) channel.close("the term has ended");
      else this.begin(channel);
    } catch (error) {
      this.fault = `cannot reach the leader, ${card.name}, at ${formatEndpoint(card.address)} (${messageOf(error)})`;
      // Where it has been reached before and nothing listens now, it is gone, and its lease need not run out.
      if (this.hasReached && (error as NodeJS.ErrnoException).code === "ECONNREFUSED") {
        await member.registry.strikeOff(card);
        member.wake();
      }
    }
    this.isCalling = false;
  }

  private begin(channel: Channel): void {
    const { member } = this;
    this.channel = channel;
    this.hasReached = true;
    channel.on("message", (message) => this.onMessage(message));
    channel.on("closed", (reason) => {
      if (this.hasSnapshot) member.tellEngine({ type: "stepDown" });
      [this.channel, this.hasSnapshot] = [undefined, false];
      member.noteGone(this.leader, reason);
    });
    channel.send({ type: "hello", member: member.id, protocol: PROTOCOL, digest: member.digest, knowsFallbacks: true });
    channel.send({ type: "heartbeat", ...member.heartbeat });
  }

  private onMessage(message: Message): void {
    const { member } = this;
    if (message.type === "refusal") this.fault = `is refused by the leader, ${this.card.name}: ${message.reason}`;
    else if (message.type === "gone") member.forget((other) => other === message.member);
    else if (message.type === "snapshot") this.takeSnapshot(message.snapshot, message.settings);
    else if (message.type === "status" || message.type === "ask" || message.type === "answer") {
      this.fault = undefined;
      member.hear(message);
    } else if (this.hasSnapshot && message.type === "ruling") member.tellEngine(message);
    else if (this.hasSnapshot) member.hear(message);
  }

  /** Other settings, or adjacencies with other numbers, need a new engine. That one asks for a snapshot of its own. */
  private takeSnapshot(snapshot: Snapshot, settings: Settings): void {
    const { member } = this;
    const { controller } = member;
    const { nextHops } = snapshot.adjacencies;
    const hasSameNumbers = controller.engine.routes.resolver
      .adjacencyList()
      .nextHops.every((own, index) => own === nextHops[index]);
    this.fault = undefined;
    if (!hasSameNumbers || !isSameSettings(settings, controller.engineSettings))
      return void controller.conformTo(settings, hasSameNumbers ? undefined : nextHops);
    this.hasSnapshot = true;
    controller.sources.noteFollowing();
    member.tellEngine({ type: "snapshot", snapshot });
    member.noteJoined(this.leader);
  }
}
