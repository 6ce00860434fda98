/**
 * A lost session arrives as a *wave* of withdrawals, and a new one as a wave of announcements. The tables in between are far
 * larger than those at either end, so a wave is left in the RIB until it is over.
 *
 * Each family and each kind of update has its own waves. So IPv6 does not wait for IPv4, nor under ADD-PATH a withdrawal
 * for another upstream's return. A write or a black hole never waits.
 */
import type { Fib } from "../../fib/fib.js";
import { NO_NODE, type NodeId } from "../../fib/trie.js";
import { type Family, withLength } from "../../ip/prefix.js";
import { type ChangeKinds, kindOf, UPDATE_KINDS, UPDATES } from "../../routes/changes.js";
import type { Rib } from "../../routes/rib.js";
import { forEachOf, type Work } from "../../support/work.js";
import { MANY } from "../rollout/rollout.js";

/** A wave begins when this share of the prefixes changes within a pause, or so many. It goes on at a tenth of that pace. */
const BEGINS = { share: 0.01, most: 1000 };
const GOES_ON = 0.1;
/** In seconds, unless the window is shorter. BIRD may rest for three in mid-table, and further paths are in no hurry. */
const PAUSE = { usual: 1, amidFurtherPaths: 4 };
const FURTHER = kindOf("further", 4) | kindOf("further", 6);
/** One that goes on for so many windows is taken as far as it has come. */
const MOST_WINDOWS = 12;
/** A change of this share of the routes is followed by one edit of each whole table. */
const WHOLE_SHARE = 0.05;

export function isWorthWholeEdit(changes: number, routes: number): boolean {
  return changes >= Math.max(MANY, WHOLE_SHARE * routes);
}

interface Pace {
  readonly kind: ChangeKinds;
  /** How many changes of the kind there had been when the present pause began. */
  total: number;
  pauseFrom: number;
  /** When the wave began, if there is one. */
  since: number | undefined;
}

export class Waves {
  /** The kinds of change of which a wave is under way. */
  held: ChangeKinds = 0;
  private paces: Pace[] = [];

  constructor(
    private readonly rib: Rib,
    private readonly window: number,
  ) {
    this.forget();
  }

  /** When a wave may be found to be over. */
  get dueAt(): number {
    if (this.held === 0) return Infinity;
    return Math.min(...this.paces.map((pace) => (pace.since === undefined ? Infinity : this.pauseEnd(pace))));
  }

  /** For when all changes so far have been taken. */
  forget(): void {
    const { totals } = this.rib.changed;
    this.held = 0;
    this.paces = UPDATE_KINDS.map((kind) => ({ kind, total: totals[kind], pauseFrom: -Infinity, since: undefined }));
  }

  /**
   * Releases what the changes that are due depend on. A route that goes leaves its addresses to its cover as that is now, and
   * one that changes must not take those of a new route beneath it.
   */
  *releaseRelated(fib: Fib): Work {
    const { rib, held } = this;
    const { trie } = fib;
    const heldIn = (family: Family): boolean => UPDATES.some((update) => held & kindOf(update, family));
    const tops = new Set<NodeId>();
    yield* forEachOf(held === 0 ? [] : rib.changedPrefixes(held, false), (prefix) => {
      for (let length = heldIn(prefix.family) ? prefix.length : -1; length >= 0; length--) {
        const cover = withLength(prefix, length);
        if (!rib.isChanging(cover)) continue;
        rib.release(cover);
        tops.add(trie.insert(cover));
      }
    });
    yield* forEachOf(tops.size === 0 ? [] : rib.changedPrefixes(held, true), (prefix) => {
      let node = trie.covering(prefix);
      if (trie.lengthOf(node) === prefix.length && fib.targetAt(node) !== undefined) return;
      while (node !== NO_NODE && !tops.has(node)) node = trie.parentOf(node);
      if (node !== NO_NODE) rib.release(prefix);
    });
  }

  /** Returns how a wave has ended, if one has. */
  watch(now: number): "over" | "cut short" | undefined {
    const { rib, held: before } = this;
    if (this.window === 0) return undefined;
    const size = Math.max(MANY, Math.min(BEGINS.most, BEGINS.share * rib.prefixes));
    let isCutShort = false;
    this.held = 0;
    for (const pace of this.paces) {
      const total = rib.changed.totals[pace.kind];
      const isBrisk = total - pace.total >= (pace.since === undefined ? size : GOES_ON * size);
      if (isBrisk || now >= this.pauseEnd(pace)) {
        const goesOn = isBrisk && now < (pace.since ?? now) + MOST_WINDOWS * this.window;
        isCutShort ||= isBrisk && !goesOn;
        [pace.total, pace.pauseFrom, pace.since] = [total, now, goesOn ? (pace.since ?? now) : undefined];
      }
      if (pace.since !== undefined) this.held |= pace.kind;
    }
    if (isCutShort) return "cut short";
    return before & ~this.held ? "over" : undefined;
  }

  private pauseEnd({ kind, since, pauseFrom }: Pace): number {
    const pause = since !== undefined && kind & FURTHER ? PAUSE.amidFurtherPaths : PAUSE.usual;
    return pauseFrom + Math.min(pause, this.window);
  }
}
