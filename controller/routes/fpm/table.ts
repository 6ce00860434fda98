/**
 * The routes that zebra has sent over one connection, mirrored into the RIB. The source's other paths there are *stale*:
 * they are from an earlier connection.
 *
 * 1. A route whose next-hop objects are missing keeps the paths that it had, for a few seconds.
 * 2. A route that comes back with only some of its stale paths keeps the others, which zebra may be about to relearn.
 * 3. A kernel route takes no stale path away. It may be a default route that stands only until BGP's is back.
 */
import { isLinkLocal, isMulticast, type Prefix } from "../../ip/prefix.js";
import { InputError } from "../../support/errors.js";
import { LIMITS } from "../../support/limits.js";
import type { Work } from "../../support/work.js";
import { ABSENT, PrefixIndex } from "../prefix-index.js";
import type { Rib } from "../rib.js";
import type { Source } from "../route.js";
import { Deletions } from "./deletions.js";
import { Interfaces } from "./interfaces.js";
import type { RouteMessage, Via } from "./netlink.js";
import { type Multipath, NextHops } from "./next-hops.js";

export interface TableSettings {
  readonly table: number;
  readonly kernelRoutes: boolean;
  /** Exits, by the index or name of zebra's interface. */
  readonly interfaces: Readonly<Record<string, string>>;
  readonly prefixLimit: number;
  /** Seconds for which a burst of deletions waits. */
  readonly linger: number;
}

export type IgnoredAs = "otherTable" | "kernel" | "other";

interface Entry {
  via: Via;
  /** What the RIB has been given. */
  multipath: Multipath | undefined;
  /** Until when it waits for missing objects. */
  waitsUntil: number | undefined;
}

const OBJECT_WAIT_MS = 5000;
const SLOTS_PER_STEP = 1024;

export class ZebraTable {
  readonly nextHops: NextHops;
  /** How many paths it has put into the RIB. */
  paths = 0;
  private readonly index = new PrefixIndex();
  private readonly entries: (Entry | undefined)[] = [undefined];
  /** For each slot, whether its stale paths are to stay. */
  private readonly deletions: Deletions<boolean>;
  private waitEndsAt = Infinity;

  constructor(
    private readonly rib: Rib,
    private readonly source: Source,
    private readonly settings: TableSettings,
  ) {
    this.nextHops = new NextHops(new Interfaces(settings.interfaces));
    this.deletions = new Deletions(settings.linger);
  }

  get prefixes(): number {
    return this.index.size;
  }

  /** Returns why the route is ignored, if it is. Throws an InputError past a limit. */
  apply({ prefix, table, isKernel, via }: RouteMessage): IgnoredAs | undefined {
    if (table !== this.settings.table) return "otherTable";
    if (isLinkLocal(prefix) || (isMulticast(prefix) && prefix.length >= 4)) return isKernel ? "kernel" : "other";
    const isOwn = isKernel && via !== undefined && (!this.settings.kernelRoutes || this.nextHops.isConnected(via));
    // A route of zebra's own machine displaces the one that was there, of which no more will be heard.
    if (via === undefined || isOwn) this.delete(prefix, isKernel);
    else this.put(prefix, via);
    return isOwn ? "kernel" : undefined;
  }

  /** Does what has waited long enough. */
  *tend(): Work {
    const { deletions, nextHops } = this;
    for (const [slot, keepsStale] of deletions.areDue(this.index.size) ? deletions.pending : []) {
      deletions.pending.delete(slot);
      yield this.remove(this.index.prefixAt(slot), keepsStale);
    }
    // zebra mostly deletes objects that no route uses any more, so there is no hurry to look.
    if (nextHops.hasLost) this.waitEndsAt = Math.min(this.waitEndsAt, performance.now() + OBJECT_WAIT_MS / 2);
    if (nextHops.hasChanged || performance.now() >= this.waitEndsAt) yield* this.refresh();
  }

  /** Has the routes follow their next hops. */
  *refresh(): Work {
    this.nextHops.forgetChanges();
    this.waitEndsAt = Infinity;
    for (let slot = 1; slot < this.index.end; slot++) {
      const entry = this.deletions.pending.has(slot) ? undefined : this.entries[slot];
      if ((entry && this.follow(slot, entry)) || slot % SLOTS_PER_STEP === 0) yield;
    }
  }

  private put(prefix: Prefix, via: Via): void {
    const slot = this.index.find(prefix) || this.index.add(prefix);
    const entry = { via, multipath: this.entries[slot]?.multipath, waitsUntil: undefined };
    this.entries[slot] = entry;
    this.deletions.pending.delete(slot);
    this.follow(slot, entry);
    this.checkLimit();
  }

  private delete(prefix: Prefix, keepsStale: boolean): void {
    const slot = this.index.find(prefix);
    if (slot === ABSENT || this.settings.linger === 0) this.remove(prefix, keepsStale);
    else this.deletions.add(slot, keepsStale);
  }

  private remove(prefix: Prefix, keepsStale: boolean): void {
    const slot = this.index.find(prefix);
    const own = [...(this.entries[slot]?.multipath?.paths.keys() ?? [])];
    for (const pathId of keepsStale ? own : this.pathIdsOf(prefix)) this.rib.withdraw(prefix, this.source, pathId);
    if (slot === ABSENT) return;
    this.paths -= own.length;
    this.entries[slot] = undefined;
    this.index.remove(slot);
  }

  /** Returns whether the route's paths have changed. */
  private follow(slot: number, entry: Entry): boolean {
    const { rib, source } = this;
    const [before, multipath] = [entry.multipath, this.nextHops.multipathOf(entry.via)];
    if (typeof entry.via !== "number") entry.via = multipath.nextHops;
    entry.waitsUntil = multipath.isPartial ? (entry.waitsUntil ?? performance.now() + OBJECT_WAIT_MS) : undefined;
    if (multipath.key === before?.key) return false;
    if (entry.waitsUntil && performance.now() < entry.waitsUntil) {
      // A little late, so that one pass serves many routes.
      this.waitEndsAt = Math.min(this.waitEndsAt, entry.waitsUntil + OBJECT_WAIT_MS / 10);
      return false;
    }
    const prefix = this.index.prefixAt(slot);
    const { paths } = multipath;
    const had = this.pathIdsOf(prefix);
    const keepsStale = multipath.isPartial || (paths.size > 0 && [...paths.keys()].every((id) => had.includes(id)));
    for (const [pathId, attributes] of paths) rib.announce(prefix, source, pathId, attributes);
    for (const pathId of had)
      if (!paths.has(pathId) && (!keepsStale || before?.paths.has(pathId))) rib.withdraw(prefix, source, pathId);
    this.paths += paths.size - (before?.paths.size ?? 0);
    entry.multipath = multipath;
    this.checkLimit();
    return true;
  }

  private pathIdsOf(prefix: Prefix): number[] {
    return this.rib.pathsFrom(prefix, this.source).map(({ pathId }) => pathId);
  }

  private checkLimit(): void {
    const { prefixLimit } = this.settings;
    // Stale paths have an allowance of their own.
    if (Math.max(this.paths, this.index.size, this.rib.pathCount(this.source.name) / 2) > prefixLimit)
      throw new InputError(`zebra sent over ${prefixLimit} paths`);
    if (this.index.size > LIMITS.prefixes) throw new InputError(`over the limit of ${LIMITS.prefixes} prefixes`);
  }
}
