import { connect, type Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { FAMILIES, type Family } from "../../ip/prefix.js";
import { memo } from "../../support/arrays.js";
import { InputError } from "../../support/errors.js";
import { inSlices } from "../../support/slices.js";
import { forEachOf } from "../../support/work.js";
import { FaultLog } from "../fault-log.js";
import { HARDLY, type LivePeer, type PeerEvents, type PeerStatus } from "../live-peer.js";
import type { Rib } from "../rib.js";
import type { Attributes, Source } from "../route.js";
import { type BlackholePolicy, underPolicy } from "./blackholes.js";
import { BgpError } from "./errors.js";
import type { Open } from "./messages.js";
import { type LocalSpeaker, Session } from "./session.js";
import type { Update } from "./update.js";

export interface PeerConfig {
  readonly address: string;
  /** The peer's port, if we are to call it as well as wait for it. */
  readonly connect?: number;
  readonly prefixLimit: number;
}

const CONNECT_RETRY_MS = 5000;
const HELD_DOWN_MS = 60_000;
/** How long a restarted peer may take to send its table again. */
const STALE_MS = 360_000;
/** A peer without graceful restart need not send End-of-RIB. Its table is whole once it has hardly grown for this long. */
const PAUSE_MS = 5000;
/** Old routes are given up on that evidence only after a longer pause or, if it has sent nothing, a router's start-up. */
const LONG_PAUSE_MS = 20_000;
const SILENCE_MS = 180_000;
const MOST_SESSIONS = 4;

/** One configured neighbour: its sessions, its routes in the RIB, and their life across a graceful restart. */
export class Peer implements LivePeer {
  isComplete = false;
  isWhole = false;
  private readonly sessions = new Map<Session, { isOutgoing: boolean; cameWhileUp: boolean }>();
  private current: Session | undefined;
  private source: Source;
  /** The paths of the current or last session belong to this epoch of the RIB; older ones are stale. */
  private epoch = 0;
  private awaited = new Set<Family>();
  private staleTimer: NodeJS.Timeout | undefined;
  private pauseTimers: NodeJS.Timeout[] = [];
  /** Whether its stale paths are those of a session that we ended ourselves. */
  private hasInherited = false;
  private announced = 0;
  private grewAt = -Infinity;
  private readonly dialTimer: NodeJS.Timeout | undefined;
  private dialling: Socket | undefined;
  private pathsAtPause = 0;
  private heldUntil = 0;
  private removals = 0;
  private isStopped = false;
  private counts = { updates: 0, malformedUpdates: 0 };
  private lastError: string | undefined;
  private readonly faults: FaultLog;
  /** Whether some of its paths may have been taken under another policy. */
  private isPolicyNew = false;

  constructor(
    readonly config: PeerConfig,
    readonly local: LocalSpeaker & { readonly address?: string },
    private readonly rib: Rib,
    private policy: BlackholePolicy,
    private readonly events: PeerEvents,
  ) {
    this.faults = new FaultLog(config.address, events.onFault);
    this.source = { name: config.address, kind: "bgp", routerId: 0, isLive: true };
    if (config.connect === undefined) return;
    this.dialTimer = setInterval(() => this.dial(), CONNECT_RETRY_MS);
    this.dial();
  }

  get name(): string {
    return this.config.address;
  }

  get isSending(): boolean {
    return this.current !== undefined && performance.now() < this.grewAt + SILENCE_MS;
  }

  status(): PeerStatus {
    const { address } = this.config;
    const idle = performance.now() < this.heldUntil ? "held down" : this.staleTimer ? "restarting" : "waiting";
    const state = this.current ? "established" : this.sessions.size > 0 ? "opening" : idle;
    return {
      address,
      state,
      paths: this.rib.pathCount(address),
      ...this.counts,
      isComplete: this.isComplete,
      lastError: this.lastError,
    };
  }

  accept(socket: Socket, isOutgoing = false): void {
    if (performance.now() < this.heldUntil || this.sessions.size >= MOST_SESSIONS) {
      socket.destroy();
      return;
    }
    const session: Session = new Session(socket, this.local, {
      opened: (open) => this.resolveCollision(session, open),
      established: (open) => this.onEstablished(session, open),
      update: (update) => this.onUpdate(session, update),
      faulty: (describe) => this.faults.add(describe),
      closed: (reason, wasNotified) => this.onClosed(session, reason, wasNotified),
    });
    this.sessions.set(session, { isOutgoing, cameWhileUp: this.current !== undefined });
  }

  /** Ends its sessions, and with them its routes. */
  stop(): void {
    this.end(new BgpError("administrativeShutdown", "the session was shut down"));
    this.removeStale(this.rib.nextEpoch());
  }

  /** Takes the place of the same peer under other settings, and keeps its routes until they have been sent again. */
  succeed(before: Peer, keepMs: number): void {
    before.end(new BgpError("configurationChange", "its settings have changed"));
    if (before.isComplete) this.lastError = "its settings have changed";
    this.isComplete = before.isComplete;
    this.isWhole = before.isWhole;
    this.hasInherited = this.rib.pathCount(this.source.name) > 0;
    if (this.hasInherited) this.keepOnly(FAMILIES, this.rib.nextEpoch(), keepMs);
  }

  /** Applies a policy to the paths that it has sent too, so that its session can stay up. */
  setPolicy(policy: BlackholePolicy): void {
    if (isDeepStrictEqual(policy, this.policy)) return;
    this.policy = policy;
    this.isPolicyNew = true;
    this.applyPolicy();
  }

  /** Announcing a stale path again would make it fresh, so this waits until there are none. */
  private applyPolicy(): void {
    const { rib } = this;
    const mustWait = (): boolean => this.isStopped || this.removals > 0 || this.staleTimer !== undefined;
    if (!this.isPolicyNew || mustWait()) return;
    this.isPolicyNew = false;
    const work = forEachOf(rib.routes(), ({ prefix, paths }) => {
      if (mustWait()) this.isPolicyNew = true;
      for (const { source, pathId, attributes } of mustWait() ? [] : paths) {
        const wanted = source.name === this.name ? underPolicy(attributes, this.policy) : attributes;
        if (wanted !== attributes) rib.announce(prefix, source, pathId, wanted);
      }
    });
    void inSlices(work).then(() => this.isStopped || this.events.onStatus(this.status()));
  }

  private end(reason: BgpError): void {
    this.isStopped = true;
    clearInterval(this.dialTimer);
    clearTimeout(this.staleTimer);
    this.watchForPause(false);
    this.dialling?.destroy();
    for (const session of this.sessions.keys()) session.close(reason);
  }

  private dial(): void {
    this.dialling?.destroy();
    if (this.sessions.size > 0 || performance.now() < this.heldUntil) return;
    const socket = connect({
      host: this.config.address,
      port: this.config.connect ?? 0,
      localAddress: this.local.address,
    });
    this.dialling = socket;
    socket.on("error", (error) => {
      this.lastError = error.message;
    });
    socket.once("connect", () => {
      this.dialling = undefined;
      this.accept(socket, true);
    });
  }

  /** RFC 4271 section 6.8, and RFC 4724 section 4.2 for a peer that calls again while we think it is still up. */
  private resolveCollision(newer: Session, open: Open): void {
    const collision = new BgpError("connectionCollision", "another connection to the peer won");
    for (const [other, { isOutgoing }] of this.sessions) {
      if (other === newer || other.state === "openSent") continue;
      if (other.state === "established") {
        if (!other.open?.restart?.families.length || !this.sessions.get(newer)?.cameWhileUp) throw collision;
        other.abandon("the peer has restarted");
      } else if (
        isOutgoing !== this.sessions.get(newer)?.isOutgoing &&
        isOutgoing === this.local.routerId > open.routerId
      )
        throw collision;
      else other.close(collision);
    }
  }

  private onEstablished(session: Session, { routerId, families, restart, sendsPaths }: Open): void {
    this.current = session;
    this.pathsAtPause = this.announced = 0;
    this.grewAt = performance.now();
    this.source = { ...this.source, routerId, bestOnlyIn: families.filter((family) => !sendsPaths.includes(family)) };
    this.epoch = this.rib.nextEpoch();
    this.awaited = new Set(families);
    this.lastError = undefined;
    const kept = this.staleTimer ? families.filter((family) => restart?.keptForwarding.includes(family)) : [];
    if (!this.hasInherited) this.keepOnly(kept, this.epoch, STALE_MS);
    this.watchForPause(!restart);
    this.events.onStatus(this.status());
  }

  private onUpdate(session: Session, { changes, endOfRib, malformed }: Update): void {
    const { rib, source } = this;
    this.counts.updates++;

    if (malformed) {
      this.counts.malformedUpdates++;
      this.lastError = `an UPDATE was treated as a withdrawal: ${malformed}`;
    }
    // The prefixes of an UPDATE share their attributes.
    const taken = new Map<Attributes, Attributes>();
    const take = (sent: Attributes): Attributes => memo(taken, sent, () => underPolicy(sent, this.policy));
    try {
      for (const { prefix, pathId, attributes, multicast } of changes) {
        if (multicast || !session.open?.families.includes(prefix.family)) continue;
        if (attributes) this.announced++;
        if (attributes && attributes.originatorId !== this.local.routerId)
          rib.announce(prefix, source, pathId, take(attributes));
        else rib.withdraw(prefix, source, pathId);
      }
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.holdDown(error.message);
    }
    this.checkLimit();
    if (this.current !== session) return;
    // Paths that are sent again do not add to the count in the RIB.
    const paths = Math.min(this.announced, rib.pathCount(source.name));
    if (paths > HARDLY * this.pathsAtPause) {
      this.pathsAtPause = paths;
      this.grewAt = performance.now();
      for (const timer of this.pauseTimers) timer.refresh();
    }
    if (!endOfRib || !this.awaited.delete(endOfRib)) return;
    if (this.awaited.size === 0) this.markWhole();
    else if (this.staleTimer) this.removeStale(this.epoch, endOfRib);
  }

  private watchForPause(isOn: boolean): void {
    for (const timer of this.pauseTimers) clearTimeout(timer);
    this.pauseTimers = isOn
      ? [
          setTimeout(() => this.markComplete(), PAUSE_MS),
          setTimeout(() => this.announced > 0 && this.markWhole(), LONG_PAUSE_MS),
          setTimeout(() => this.markWhole(), SILENCE_MS),
        ]
      : [];
  }

  private checkLimit(): void {
    // The routes of an earlier session that are still being removed do not count.
    const limit = this.config.prefixLimit * (this.removals > 0 || this.staleTimer ? 2 : 1);
    if (this.rib.pathCount(this.source.name) > limit)
      this.holdDown(`the peer sent over ${this.config.prefixLimit} paths`);
  }

  private holdDown(reason: string): void {
    if (!this.current || this.isStopped) return;
    this.heldUntil = performance.now() + HELD_DOWN_MS;
    this.current.close(new BgpError("prefixLimitReached", reason));
  }

  private markComplete(): void {
    if (this.isComplete) return;
    this.isComplete = true;
    this.events.onStatus(this.status());
  }

  private markWhole(): void {
    this.watchForPause(false);
    this.isComplete = this.isWhole = true;
    if (this.staleTimer) this.removeStale(this.epoch);
    this.events.onStatus(this.status());
  }

  private onClosed(session: Session, reason: string, wasNotified: boolean): void {
    this.sessions.delete(session);
    if (this.isStopped || (this.current && session !== this.current)) return;
    this.lastError = reason;
    if (this.current) {
      this.current = undefined;
      this.watchForPause(false);
      const restart = wasNotified ? undefined : session.open?.restart;
      // What was stale already does not outlive a second restart.
      if (this.staleTimer) this.removeStale(this.epoch);
      this.keepOnly(restart?.families ?? [], this.rib.nextEpoch(), 1000 * (restart?.seconds ?? 0));
    }
    this.events.onStatus(this.status());
  }

  /** Of the paths older than an epoch, keeps some families' for a time and removes the rest now. */
  private keepOnly(families: readonly Family[], epoch: number, ms: number): void {
    if (families.length === 0) {
      this.removeStale(epoch);
      return;
    }
    for (const family of FAMILIES) if (!families.includes(family)) this.removeStale(epoch, family);
    clearTimeout(this.staleTimer);
    this.staleTimer = setTimeout(() => this.removeStale(epoch), ms);
  }

  private removeStale(epoch: number, family?: Family): void {
    if (!family) {
      this.staleTimer = void clearTimeout(this.staleTimer);
      this.hasInherited = false;
    }
    const before = this.rib.pathCount(this.source.name);
    this.removals++;
    void inSlices(this.rib.removeOlder(this.source.name, epoch, family)).then(() => {
      this.removals--;
      this.applyPolicy();
      this.checkLimit();
      if (!this.isStopped && this.rib.pathCount(this.source.name) < before) this.events.onStatus(this.status());
    });
  }
}
