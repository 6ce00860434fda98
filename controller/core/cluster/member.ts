/**
 * A controller's place in a cluster. It looks at etcd four times a second, and is the leader or a follower as that says.
 *
 * 1. Nothing that is safe depends on a timer. A member that has been given up for dead may go on as it likes: the switches
 *    refuse it, etcd refuses its owners, and nobody listens to its term.
 * 2. So while etcd cannot be reached, each member keeps its role and its switches. Only writes and takeovers must wait.
 */
import { createHash, randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { ClusterEvent, TableCopy } from "../../engine/cluster/messages.js";
import type { Notice } from "../../engine/events.js";
import { isSameSettings } from "../../planning/settings.js";
import { seconds } from "../../support/clock.js";
import { messageOf } from "../../support/errors.js";
import { VERSION } from "../../support/package.js";
import { withoutAdjacencies } from "../../topology/adjacencies.js";
import type { ClusterConfig } from "../config.js";
import type { Controller } from "../controller.js";
import { portError } from "../listeners.js";
import { addressesOf } from "./addresses.js";
import { Bulletin } from "./bulletin.js";
import { type Channel, type ChannelListener, listenForMembers } from "./channel.js";
import { Unavailable } from "./etcd.js";
import { Follower } from "./follower.js";
import { Gossip } from "./gossip.js";
import { Housekeeping } from "./housekeeping.js";
import { Inquiries } from "./inquiries.js";
import { Leader } from "./leader.js";
import { Mastership } from "./mastership.js";
import { Overview } from "./overview.js";
import type { Answer, Ask, Broadcast, Heartbeat, Message } from "./protocol.js";
import { Registry } from "./registry.js";
import type { SharedStore } from "./shared-store.js";

const TICK_MS = 250;
/** A member that has no FIB leaves the election to those that have one for so many seconds. */
const MODESTY = 1;

/** What differs between leading and following. Each lasts one term, and one engine. */
export interface Role {
  readonly term: number;
  readonly leader: string;
  readonly isInTouch: boolean;
  /** Whether the owners that it has are sure to be the present ones, as long as the lease stands. */
  readonly knowsOwners: boolean;
  readonly fault?: string;
  broadcast(message: Broadcast): void;
  /** Returns whether there is a way to that member. */
  send(message: Ask | Answer): boolean;
  /** Given the engine's notices. */
  act(notice: Notice): void;
  /** Called at every tick, with the number of ticks for which a channel may be silent. */
  beat(mostSilence: number): void;
  /** Called after every look at etcd. */
  review(): Promise<void>;
  end(): void;
}

export class Member {
  readonly id = randomUUID();
  readonly overview = new Overview(this);
  readonly bulletin = new Bulletin(this);
  readonly inquiries: Inquiries;
  readonly housekeeping: Housekeeping;
  readonly leaseSeconds: number;
  readonly registry: Registry;
  role: Role | undefined;
  /** These three are new with each engine. */
  mastership!: Mastership;
  gossip!: Gossip;
  digest = "";
  private listener: ChannelListener | undefined;
  private ticker: NodeJS.Timeout | undefined;
  private looking = Promise.resolve();
  private waking = new AbortController();
  private state: "paused" | "running" | "stopped" = "paused";
  private ledAt = seconds();

  constructor(
    readonly controller: Controller,
    readonly store: SharedStore,
    private readonly config: ClusterConfig,
  ) {
    this.leaseSeconds = config.lease;
    this.registry = new Registry(store.etcd, { id: this.id, name: config.name, version: VERSION }, config.lease);
    this.housekeeping = new Housekeeping(store, config.compact, (error) =>
      controller.alarms.set(
        "store",
        "write",
        !!error && !this.etcdFault && `the state could not be written: ${messageOf(error)}`,
      ),
    );
    this.inquiries = new Inquiries(this);
    store.onWrite = () => this.role?.broadcast({ type: "written" });
  }

  get isLeader(): boolean {
    return this.role instanceof Leader;
  }

  get etcdFault(): string | undefined {
    return this.store.fault;
  }

  get heartbeat(): Heartbeat {
    const { topology, switchboard, sources, engine } = this.controller;
    return {
      connected: topology.switches.flatMap(({ dpid }, sw) => (switchboard.connectionOf(dpid) ? sw : [])),
      peers: sources.statuses().flatMap(({ address, state }) => (state === "established" ? address : [])),
      isLive: engine.isLive,
      outdated: this.mastership.outdated,
    };
  }

  /** Call it once there is an engine, and the switches can connect. */
  async start(): Promise<void> {
    const { config, store, controller } = this;
    const { listen, host } = await addressesOf(config);
    const admit = (channel: Channel): void => {
      if (this.role instanceof Leader) this.role.admit(channel);
      else channel.close("we do not lead");
    };
    const listener = await listenForMembers(listen, store.secret, admit).catch((error) =>
      Promise.reject(portError(error, "the cluster's members")),
    );
    this.listener = listener;
    await this.registry.enrol(config.advertise ?? { host, port: listener.port });
    const { name } = this.registry.card;
    if (name !== config.name) controller.log.warn(`another member is named ${config.name}, so this one is ${name}`);
    this.ledAt = seconds();
    await this.look();
    this.looking = this.keepLooking();
    this.ticker = setInterval(() => this.tick(), TICK_MS);
  }

  /** Call it before the engine is replaced. */
  pause(): void {
    if (this.state === "running") this.state = "paused";
    this.setRole(undefined);
    this.mastership?.stop();
    this.gossip?.stop();
  }

  /** Call it with each new engine. It owns nothing until a leader says so. */
  resume(): void {
    const { fabric, forwarding, switchboard, alarms, config } = this.controller;
    const { switches, links, exits, speakers } = withoutAdjacencies(fabric.topology);
    // A member of an earlier release must come to the same digest, and its speakers have no `fastFailover`.
    const shared = speakers?.map(({ fastFailover: _, ...speaker }) => speaker);
    const text = JSON.stringify([switches, links, exits, shared, config.timers.probe], (_, value) =>
      typeof value === "bigint" ? String(value) : value,
    );
    this.digest = createHash("sha256").update(text).digest("hex");
    fabric.prober.shareKey(this.store.secret);
    this.mastership = new Mastership(fabric, switchboard, alarms, {
      id: this.id,
      isSureOfOwners: () => this.registry.hasLease && this.role?.knowsOwners === true,
    });
    this.gossip = new Gossip(fabric, forwarding, this.mastership, (message) => this.role?.broadcast(message));
    if (this.state === "paused") this.state = "running";
    this.wake();
  }

  /** Gives up the lease, so that the others take over at once. */
  async stop(): Promise<void> {
    this.state = "stopped";
    this.pause();
    clearInterval(this.ticker);
    this.bulletin.stop();
    this.wake();
    this.listener?.close();
    if (this.registry.card.lease && !this.etcdFault) {
      await this.looking;
      await this.registry.strikeOff(this.registry.card);
    }
  }

  /** Reads what the others have written, so that an answer from here shows it. It does not wait for a troubled etcd. */
  async catchUp(): Promise<void> {
    await Promise.race([this.store.sync().catch(() => {}), sleep(2 * TICK_MS, undefined, { ref: false })]);
  }

  /** Has etcd looked at without waiting for the next tick. */
  wake(): void {
    this.waking.abort();
  }

  tellEngine(event: ClusterEvent): void {
    this.controller.forwarding.notify({ type: "cluster", event });
  }

  /** Given the engine's notices. */
  act(notice: Notice): void {
    if (notice.type === "memberProgress") this.role?.broadcast(notice);
    else if (notice.type === "owners" && this.state === "running") {
      this.mastership.setOwners(notice.owners);
      this.gossip.tellAllAgain();
      this.wake();
    } else this.role?.act(notice);
  }

  /** Call it after each step of the engine. */
  afterStep(): void {
    this.gossip.followAdjacencies();
    this.bulletin.lookForNews();
  }

  hear(message: Message): void {
    const { controller } = this;
    if (message.type === "memberProgress") this.tellEngine(message);
    else if (message.type === "ask" || message.type === "answer") void this.inquiries.hear(message);
    else if (message.type === "switches" || message.type === "hearings" || message.type === "round")
      this.gossip.take(message);
    else if (message.type === "events") for (const event of message.events) controller.emit("event", event);
    else if (message.type === "written") void this.sync();
    else if (message.type === "status") {
      this.overview.take(message.status);
      if (this.isLeader) controller.forwarding.loop.wake();
    }
  }

  noteJoined(member: string): void {
    this.controller.log.info(
      { member: this.registry.nameOf(member) },
      this.isLeader ? "a member has joined" : "following the leader",
    );
    this.bulletin.tellStatus();
  }

  /** A follower that has lost the leader has lost them all. */
  noteGone(member: string, reason: string): void {
    this.controller.log.info({ member: this.registry.nameOf(member), reason }, "lost touch with a member");
    this.forget((other) => other === member || !this.isLeader);
    this.wake();
  }

  forget(isGone: (member: string) => boolean): void {
    this.overview.forget(isGone);
    this.inquiries.abandon(isGone);
  }

  /** For the leader. Call it between two steps. */
  async copyTables(): Promise<TableCopy[]> {
    if (this.role instanceof Leader && this.controller.engine.isDeciding) return this.role.copyTables();
    throw new Unavailable("the leader has changed; try again");
  }

  /** A lasting fault of etcd has an alarm of its own. */
  private async sync(): Promise<void> {
    const error = await this.store.sync().catch((own) => own);
    this.controller.alarms.set(
      "store",
      "read",
      error && !this.etcdFault && `the state could not be read: ${messageOf(error)}`,
    );
  }

  private tick(): void {
    this.role?.beat((1000 * this.leaseSeconds) / TICK_MS);
    if (this.role?.isInTouch) this.ledAt = seconds();
    this.bulletin.tick(seconds() > this.ledAt + this.leaseSeconds + MODESTY);
  }

  private async keepLooking(): Promise<void> {
    while (this.state !== "stopped") {
      await sleep(TICK_MS, undefined, { signal: this.waking.signal }).catch(() => {});
      this.waking = new AbortController();
      await this.look();
    }
  }

  private async look(): Promise<void> {
    const { registry, store, controller } = this;
    try {
      if (this.state !== "stopped") await registry.look();
      store.checkSecret(registry.roll.secret);
      store.fault = undefined;
      // A large batch takes longer to read than a lease lasts.
      if (registry.roll.head !== store.position.id) void this.sync();
      if (this.state === "running") await this.takeRole();
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      store.fault = error.message;
    }
    const cost = "the switches go on forwarding, but nothing can be written and no switch taken over";
    controller.alarms.set("etcd", registry.card.name, this.etcdFault && `${this.etcdFault}; ${cost}`);
  }

  private async takeRole(): Promise<void> {
    const { registry, controller } = this;
    this.overview.forgetAllBut(registry.roll.members.map(({ id }) => id));
    this.inquiries.abandon((member) => !this.registry.nameOf(member));
    if (!registry.roll.leader) {
      if (this.role) this.ledAt = seconds();
      this.setRole(undefined);
      const mayStand =
        controller.engine.isLive || registry.roll.members.length === 1 || seconds() > this.ledAt + MODESTY;
      if (mayStand) await registry.appoint(registry.card);
    }
    const { leader, term } = registry.roll;
    if (this.state !== "running") return;
    if (leader && term !== this.role?.term) {
      this.setRole(undefined);
      // A leader goes by its own settings, which may need a new engine first.
      if (registry.isLeader && !isSameSettings(controller.settings, controller.engineSettings))
        return void controller.conformTo(controller.settings);
      this.setRole(registry.isLeader ? new Leader(this, term) : new Follower(this, term, leader));
      controller.log.info(
        { leader: leader.name, term },
        registry.isLeader ? "elected the leader" : "there is a leader",
      );
    }
    await this.role?.review();
    if (this.isLeader) this.housekeeping.run(registry.revision);
  }

  private setRole(role: Role | undefined): void {
    const before = this.role;
    before?.end();
    if (before instanceof Leader) this.tellEngine({ type: "stepDown" });
    this.role = role;
    if (before) this.overview.forget(() => true);
  }
}
