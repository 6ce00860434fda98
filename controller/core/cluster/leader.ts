import { randomUUID } from "node:crypto";
import type { Owners, TableCopy } from "../../engine/cluster/messages.js";
import type { Notice } from "../../engine/events.js";
import { holdsWholeTable } from "../../engine/switch.js";
import { seconds } from "../../support/clock.js";
import { type Channel, frame } from "./channel.js";
import { Unavailable } from "./etcd.js";
import type { Member, Role } from "./member.js";
import { type Answer, type Ask, type Broadcast, type Heartbeat, type Message, PROTOCOL } from "./protocol.js";
import type { Card } from "./registry.js";
import { type Candidate, shareOut } from "./share-out.js";
import { isBetterPlaced } from "./succession.js";

/** In seconds: how long switches wait to be shared out for a member that is about to join, and at a first start. */
const GATHERING = { usually: 0.5, atFirst: 2 };
/** For how long a follower must have been better placed than the leader, before it is made the leader. */
const BETTER_FOR = 2;

interface Follower {
  readonly channel: Channel;
  readonly knowsFallbacks: boolean;
  heartbeat: Heartbeat;
  hasSnapshot: boolean;
  betterSince: number;
}

/** A member's part for one term as the leader: it is the hub of the others' channels, and shares the switches out. */
export class Leader implements Role {
  readonly isInTouch = true;
  readonly knowsOwners = true;
  private readonly followers = new Map<string, Follower>();
  private readonly channels = new Set<Channel>();
  /** The members that have joined in this term, or been refused. The others may be about to. */
  private readonly met = new Set<string>();
  /** A leader with a new engine counts its versions afresh, though etcd has the same term. */
  private readonly termId = randomUUID();
  private readonly electedAt = seconds();
  private lonelySince = seconds();
  private liveSince: number | undefined;
  /** As on record, once that has been read, and the highest generation. */
  private owners: Owners | undefined;
  private latest = 0;
  private beginning: Promise<void> | undefined;
  private hasShared = false;
  private isOver = false;

  constructor(
    private readonly member: Member,
    readonly term: number,
  ) {}

  get leader(): string {
    return this.member.id;
  }

  admit(channel: Channel): void {
    this.channels.add(channel);
    channel.on("closed", () => this.channels.delete(channel));
    channel.once("message", (hello) => {
      if (hello.type !== "hello") return channel.close("it did not say hello");
      const reason = this.objectionTo(hello);
      this.met.add(hello.member);
      if (reason) channel.send({ type: "refusal", reason });
      else this.welcome(hello, channel);
    });
  }

  broadcast(message: Broadcast): void {
    if (this.followers.size > 0) this.passOn(frame(message), undefined, message.type === "status");
  }

  send(message: Ask | Answer): boolean {
    this.followers.get(message.to)?.channel.send(message);
    return this.followers.has(message.to);
  }

  act(notice: Notice): void {
    const { gossip, controller } = this.member;
    if (notice.type === "ruling" && this.followers.size > 0) this.passOn(frame(notice));
    const follower =
      notice.type === "snapshot" && notice.snapshot.term === this.termId && this.followers.get(notice.member);
    if (!follower || follower.hasSnapshot || notice.type !== "snapshot") return;
    follower.hasSnapshot = true;
    follower.channel.send({ type: "snapshot", snapshot: notice.snapshot, settings: controller.engineSettings });
    follower.channel.send({ type: "switches", news: gossip.allNews });
    this.member.wake();
  }

  /** Call it between two steps. Resolves with the tables of every follower as they are at this point of the rulings. */
  async copyTables(): Promise<TableCopy[]> {
    const { engine } = this.member.controller;
    const id = engine.cluster?.askForCopies();
    const copyFrom = (owner: string): Promise<TableCopy[]> =>
      new Promise((resolve, reject) => {
        const pieces: TableCopy[] = [];
        const { channel, hasSnapshot } = this.followers.get(owner) ?? {};
        const onClosed = (): void =>
          reject(new Unavailable("a member has gone, and its switches are being taken over; try again"));
        const onMessage = (message: Message): void => {
          if (message.type !== "copy" || message.id !== id || !(pieces.push(message.tables) && message.isLast)) return;
          channel?.off("message", onMessage).off("closed", onClosed);
          resolve(pieces);
        };
        if (hasSnapshot) channel?.on("message", onMessage).on("closed", onClosed);
        else onClosed();
      });
    return (await Promise.all(this.member.mastership.otherOwners.map(copyFrom))).flat();
  }

  beat(mostSilence: number): void {
    for (const channel of this.channels) {
      if (++channel.silence > mostSilence) channel.close("it has gone silent");
      else channel.send({ type: "heartbeat", ...this.member.heartbeat });
    }
  }

  async review(): Promise<void> {
    const { registry, controller } = this.member;
    // It may have a large batch to read first, and the lease must be renewed meanwhile.
    this.beginning ??= this.begin()
      .catch((error) => (error instanceof Unavailable ? undefined : Promise.reject(error)))
      .then(() => {
        if (!this.owners) this.beginning = undefined;
      });
    for (const [id, { channel }] of this.followers)
      if (channel.silence > 1 && !registry.roll.members.some((card) => card.id === id))
        channel.close("its lease has ended");
    const successor = this.betterPlaced() ?? this.lessLonely();
    if (successor) return registry.appoint(successor);
    if (!this.owners || !controller.engine.isLive || !controller.engine.isDeciding) return;
    this.liveSince ??= seconds();
    await this.share(this.liveSince);
  }

  end(): void {
    this.isOver = true;
    for (const channel of this.channels) channel.close("the term has ended");
  }

  /** A leader that has no FIB to go on from takes every switch, and starts as a lone controller would. */
  private async begin(): Promise<void> {
    const { registry, controller, store, id } = this.member;
    const { owners, latest } = await registry.readOwners(controller.topology);
    await store.sync();
    this.latest = latest;
    const everything = owners.map(() => id);
    if (!controller.engine.isLive && !(await this.record(everything, []))) return;
    if (this.isOver) return;
    this.owners ??= owners;
    this.tellOfOlderMembers();
    this.member.tellEngine({ type: "lead", term: this.termId, owners: this.owners });
    for (const member of this.followers.keys()) this.member.tellEngine({ type: "snapshotWanted", member });
  }

  private async share(liveSince: number): Promise<void> {
    const { registry, controller, id, heartbeat, leaseSeconds } = this.member;
    const { engine } = controller;
    // The snapshots of a large FIB take seconds, and meanwhile we would give ourselves every free switch.
    if (!this.hasShared && [...this.followers.values()].some(({ hasSnapshot }) => !hasSnapshot)) return;
    // The engine lets go of blank switches when it goes live.
    const isFirst = engine.cluster?.ownership.owners.length === 0 && !this.hasShared;
    const before = isFirst ? [] : [...(this.owners ?? [])];
    const candidates = registry.roll.members.flatMap((card): Candidate[] => {
      const follower = this.followers.get(card.id);
      const isAble = card.id === id || follower?.hasSnapshot === true;
      const isExpected = follower || (!this.met.has(card.id) && seconds() < this.electedAt + leaseSeconds);
      const connected = new Set((card.id === id ? heartbeat : follower?.heartbeat)?.connected);
      return isAble || isExpected ? [{ id: card.id, connected, isAble }] : [];
    });
    const isGathered = candidates.every(
      ({ isAble, connected }) => isAble && connected.size >= heartbeat.connected.length,
    );
    if (!isGathered && seconds() < liveSince + (isFirst ? GATHERING.atFirst : GATHERING.usually)) return;
    // A member that is still taking its snapshot in would keep a switch waiting.
    const areLive = [...this.followers.values()].every((follower) => follower.heartbeat.isLive);
    const names = shareOut(
      engine.switches.map(({ sw }) => before[sw]?.member),
      candidates,
      (sw) => !before[sw] || (areLive && holdsWholeTable(engine.switches[sw])),
    );
    for (const { outdated } of [heartbeat, ...[...this.followers.values()].map((follower) => follower.heartbeat)])
      for (const { switch: sw, known } of outdated.filter((own) => own.onRecord === before[own.switch]?.generation)) {
        this.latest = Math.max(this.latest, known);
        before[sw] = undefined;
      }
    if (names.every((name, sw) => name === before[sw]?.member) || !(await this.record(names, before))) return;
    this.hasShared = true;
    this.member.tellEngine({ type: "owners", owners: this.owners ?? [] });
  }

  /** Returns whether etcd has taken them. */
  private async record(names: readonly (string | undefined)[], before: Owners): Promise<boolean> {
    const { registry, controller } = this.member;
    // The time keeps generations rising even if etcd is restored from a backup, or begun anew.
    const generation = Math.max(this.latest + 1, Date.now());
    this.latest = generation;
    const owners = names.map((member, sw) =>
      member === before[sw]?.member ? before[sw] : member === undefined ? undefined : { member, generation },
    );
    if (!(await registry.writeOwners(controller.topology, owners, generation, this.term)) || this.isOver) return false;
    this.owners = owners;
    return true;
  }

  private betterPlaced(): Card | undefined {
    const { registry, heartbeat } = this.member;
    for (const [id, follower] of this.followers) {
      if (!isBetterPlaced(follower.heartbeat, heartbeat)) follower.betterSince = seconds();
      if (seconds() > follower.betterSince + BETTER_FOR) return registry.roll.members.find((card) => card.id === id);
    }
    return undefined;
  }

  /** A leader that reaches etcd and nothing else would hold the others up for good. */
  private lessLonely(): Card | undefined {
    const { registry, heartbeat, id, leaseSeconds } = this.member;
    const others = registry.roll.members.filter((card) => card.id !== id);
    if (this.channels.size + heartbeat.connected.length > 0 || others.length === 0) this.lonelySince = seconds();
    return seconds() > this.lonelySince + leaseSeconds ? others[this.term % others.length] : undefined;
  }

  private objectionTo({ protocol, digest }: Message & { type: "hello" }): string | undefined {
    if (protocol !== PROTOCOL)
      return `it speaks version ${PROTOCOL} of the members' protocol, and we speak ${protocol}`;
    return digest === this.member.digest ? undefined : "its topology or its timers.probe differs from ours";
  }

  private welcome({ member: id, knowsFallbacks = false }: Message & { type: "hello" }, channel: Channel): void {
    const { member, followers } = this;
    followers.get(id)?.channel.close("it has connected again");
    const heartbeat = { connected: [], peers: [], isLive: false, outdated: [] };
    const follower: Follower = { channel, knowsFallbacks, heartbeat, hasSnapshot: false, betterSince: seconds() };
    followers.set(id, follower);
    channel.on("message", (message, bytes) => this.onMessage(id, follower, message, bytes));
    channel.on("closed", (reason) => {
      followers.delete(id);
      this.tellOfOlderMembers();
      this.passOn(frame({ type: "gone", member: id }), undefined, true);
      member.noteGone(id, reason);
    });
    this.tellOfOlderMembers();
    if (this.owners) member.tellEngine({ type: "snapshotWanted", member: id });
    member.noteJoined(id);
  }

  /** The engine must know of such a member before it makes its snapshot. */
  private tellOfOlderMembers(): void {
    const areAny = [...this.followers.values()].some(({ knowsFallbacks }) => !knowsFallbacks);
    if (!this.isOver) this.member.controller.forwarding.noteOlderMembers(areAny);
  }

  private onMessage(id: string, follower: Follower, message: Message, bytes: Buffer): void {
    if (message.type === "heartbeat") follower.heartbeat = message;
    else if (message.type === "ask" || message.type === "answer") {
      if (message.to === this.member.id) this.member.hear(message);
      else if (!this.send(message) && message.type === "ask")
        this.send({
          type: "answer",
          id: message.id,
          from: message.to,
          to: id,
          error: "that member has gone; try again",
        });
    } else if (message.type !== "copy") {
      this.passOn(bytes, follower, message.type === "status");
      this.member.hear(message);
    }
  }

  /** Only a status means anything to a follower that has had no snapshot. */
  private passOn(bytes: Buffer, from?: Follower, isForAll = false): void {
    for (const follower of this.followers.values())
      if (follower !== from && (follower.hasSnapshot || isForAll)) follower.channel.send(bytes);
  }
}
