/**
 * One zebra: its connection, and the life of its routes across a restart. FPM marks no end of a table, and a zebra that
 * has restarted sends its own as the routing daemons relearn it. So a table counts as whole when it has stopped growing:
 *
 * 1. briefly, if it is the first and came in one burst, as that of a zebra that has been running does;
 * 2. for `quiet` otherwise;
 * 3. and not before `keep` has passed, while it is far smaller than the table that it replaces.
 */
import type { Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { formatPrefix } from "../../ip/text.js";
import { seconds } from "../../support/clock.js";
import { InputError } from "../../support/errors.js";
import { inSlices } from "../../support/slices.js";
import type { Work } from "../../support/work.js";
import { FaultLog } from "../fault-log.js";
import { HARDLY, type LivePeer, type PeerEvents, type PeerStatus } from "../live-peer.js";
import type { Rib } from "../rib.js";
import type { Source } from "../route.js";
import { messagesFrom } from "./connection.js";
import { FpmError, type Message } from "./netlink.js";
import { type TableSettings, ZebraTable } from "./table.js";

/** In seconds. */
export interface ZebraTimers {
  readonly quiet: number;
  /** The longest that routes are kept for a zebra that does not send them again. */
  readonly keep: number;
}

const PAUSE = 5;
const LONG_PAUSE = 20;
const HELD_DOWN = 60;
const TICK_MS = 200;
const MOST_SILENT_CONNECTIONS = 4;
/** Adopted routes include holes, so there may be more of them than there were routes. */
const ADOPTED_PER_ROUTE = 4;
const MOST_LOSSES = 64;

interface Link {
  readonly socket: Socket;
  readonly table: ZebraTable;
  grewAt: number;
  pathsAtGrowth: number;
  stalePaths: number;
  hasPaused: boolean;
  isOneBurst: boolean;
}

export class Zebra implements LivePeer {
  isComplete = false;
  isWhole = false;
  private readonly source: Source;
  private readonly faults: FaultLog;
  private link: Link | undefined;
  /** Further connections. One displaces the current only once it speaks FPM, so a port scan does no harm. */
  private readonly silent = new Set<Socket>();
  /** For each lost connection whose paths may still be there: the epoch that they are older than. */
  private losses: { readonly epoch: number; readonly at: number; readonly prefixes: number }[] = [];
  private readonly ticker = setInterval(() => this.tick(), TICK_MS);
  private isTending = false;
  private isStopped = false;
  private heldUntil = 0;
  private readonly counts = { updates: 0, malformedUpdates: 0 };
  private readonly ignored = { otherTable: 0, kernel: 0, other: 0 };
  private lastError: string | undefined;

  constructor(
    readonly name: string,
    private settings: TableSettings,
    private timers: ZebraTimers,
    private readonly rib: Rib,
    private readonly events: PeerEvents & { adoptedRoutes(): number },
  ) {
    this.source = { name, kind: "fpm", routerId: 0 };
    this.faults = new FaultLog(name, events.onFault);
  }

  get isSending(): boolean {
    return this.link !== undefined && seconds() < this.link.grewAt + Math.min(LONG_PAUSE, this.timers.quiet);
  }

  private get stalePaths(): number {
    return this.rib.pathCount(this.name) - (this.link?.table.paths ?? 0);
  }

  status(): PeerStatus {
    const idle = seconds() < this.heldUntil ? "held down" : this.losses.length > 0 ? "restarting" : "waiting";
    return {
      address: this.name,
      state: this.link ? "established" : idle,
      paths: this.rib.pathCount(this.name),
      ...this.counts,
      isComplete: this.isComplete,
      lastError: this.lastError,
      fpm: {
        stalePaths: this.stalePaths,
        nextHopObjects: this.link?.table.nextHops.size ?? 0,
        ignored: { ...this.ignored },
      },
    };
  }

  /** Under other settings the table is needed again, which zebra sends when it has called back. */
  configure(settings: TableSettings, timers: ZebraTimers): void {
    if (!isDeepStrictEqual(settings, this.settings)) this.lose("its settings have changed");
    this.settings = settings;
    this.timers = timers;
  }

  accept(socket: Socket): void {
    if (seconds() < this.heldUntil) return void socket.destroy();
    const [oldest] = this.silent;
    if (this.silent.size >= MOST_SILENT_CONNECTIONS && this.silent.delete(oldest)) oldest.destroy();
    if (this.link) this.silent.add(socket);
    else this.establish(socket);
    void this.serve(socket);
  }

  /** Ends its connections, and with them its routes. */
  stop(): void {
    this.isStopped = true;
    clearInterval(this.ticker);
    for (const socket of this.silent) socket.destroy();
    this.silent.clear();
    this.link?.socket.destroy();
    this.link = undefined;
    void inSlices(this.rib.removeOlder(this.name, this.rib.nextEpoch()));
  }

  private async serve(socket: Socket): Promise<void> {
    let reason = "zebra closed the connection";
    try {
      for await (const messages of messagesFrom(socket)) {
        if (this.silent.delete(socket)) this.establish(socket);
        const { link } = this;
        if (link?.socket !== socket) return;
        await this.run(link, this.take(link.table, messages));
        this.noteGrowth(link);
      }
    } catch (error) {
      if (!(error instanceof FpmError || (error instanceof Error && "code" in error))) throw error;
      reason = error.message;
      if (error instanceof FpmError) {
        this.counts.malformedUpdates++;
        this.faults.add(() => ({ cause: reason, handling: "session reset", nlri: [], bytes: "" }));
      }
    }
    this.silent.delete(socket);
    if (this.link?.socket === socket) this.lose(reason);
  }

  private establish(socket: Socket): void {
    this.lose("zebra has connected again");
    const table = new ZebraTable(this.rib, this.source, this.settings);
    const progress = { grewAt: seconds(), pathsAtGrowth: 0, stalePaths: this.stalePaths };
    this.link = { socket, table, ...progress, hasPaused: false, isOneBurst: this.stalePaths === 0 };
    this.lastError = undefined;
    this.events.onStatus(this.status());
  }

  /** Works on a connection's table, for as long as that is the current one. */
  private async run(link: Link, work: Work): Promise<void> {
    const isCurrent = (): boolean => this.link === link;
    function* whileCurrent(): Work {
      while (isCurrent() && !work.next().done) yield;
    }
    try {
      await inSlices(whileCurrent());
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.heldUntil = seconds() + HELD_DOWN;
      this.lose(error.message);
      this.removeStale(this.losses.length);
    }
  }

  private *take(table: ZebraTable, messages: readonly Message[]): Work {
    for (const message of messages) {
      this.counts.updates++;
      yield this.apply(table, message);
    }
    if (table.nextHops.hasChanged) yield* table.refresh();
  }

  private apply(table: ZebraTable, message: Message): void {
    if (message.kind === "object") table.nextHops.set(message.id, message.object);
    else if (message.kind === "malformed") {
      const { cause, bytes, instead } = message;
      this.counts.malformedUpdates++;
      this.lastError = `a message was malformed: ${cause}`;
      this.faults.add(() => ({
        cause,
        handling: instead ? "treat-as-withdraw" : "ignored",
        nlri: instead?.kind === "route" ? [formatPrefix(instead.prefix)] : [],
        bytes: bytes.toString("hex"),
      }));
      if (instead) this.apply(table, instead);
    } else {
      const ignoredAs = message.kind === "route" ? table.apply(message) : "other";
      if (ignoredAs) this.ignored[ignoredAs]++;
    }
  }

  private noteGrowth(link: Link): void {
    const { paths } = link.table;
    if (paths <= HARDLY * link.pathsAtGrowth && this.stalePaths >= link.stalePaths) return;
    link.grewAt = seconds();
    link.pathsAtGrowth = paths;
    link.stalePaths = this.stalePaths;
    link.isOneBurst &&= !link.hasPaused;
  }

  private tick(): void {
    const { link, losses, timers } = this;
    const expired = losses.filter(({ at }) => seconds() >= at + timers.keep).length;
    if (this.stalePaths === 0) this.removeStale(losses.length);
    else if (!this.isSending) this.removeStale(expired);
    if (!link) return;
    if (!this.isTending) {
      this.isTending = true;
      void this.run(link, link.table.tend()).then(() => {
        this.isTending = false;
      });
    }
    this.judge(link);
  }

  private judge(link: Link): void {
    const { quiet } = this.timers;
    const { paths } = link.table;
    const pause = seconds() - link.grewAt;
    if (pause < Math.min(PAUSE, quiet)) return;
    const lost = Math.max(0, ...this.losses.map((loss) => loss.prefixes));
    const isShort = link.table.prefixes < Math.max(lost / 2, this.events.adoptedRoutes() / ADOPTED_PER_ROUTE);
    const isWhole = !isShort && pause >= (link.isOneBurst && paths > 0 ? Math.min(LONG_PAUSE, quiet) : quiet);
    const isNews = !this.isComplete || (isWhole && !this.isWhole);
    link.hasPaused = this.isComplete = true;
    this.isWhole ||= isWhole;
    if (isWhole) this.removeStale(this.losses.length);
    if (isNews) this.events.onStatus(this.status());
  }

  private lose(reason: string): void {
    if (!this.link) return;
    const { prefixes } = this.link.table;
    this.link.socket.destroy();
    this.link = undefined;
    this.lastError = reason;
    // The next loss covers this one's paths too, only later.
    if (this.losses.length >= MOST_LOSSES) this.losses.pop();
    this.losses.push({ epoch: this.rib.nextEpoch(), at: seconds(), prefixes });
    this.events.onStatus(this.status());
  }

  /** Removes what is left of the oldest few lost connections. */
  private removeStale(count: number): void {
    const last = this.losses.splice(0, count).at(-1);
    if (!last) return;
    void inSlices(this.rib.removeOlder(this.name, last.epoch)).then(
      () => this.isStopped || this.events.onStatus(this.status()),
    );
  }
}
