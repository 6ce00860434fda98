import type { Family } from "../ip/prefix.js";
import { grown, IntList } from "../support/arrays.js";

/** A set of kinds of change, with a bit for each. */
export type ChangeKinds = number;

/** What a router does to a prefix: it sends the first path, sends a further one, or changes or withdraws one. */
export const UPDATES = ["first", "further", "changed"] as const;
export type Update = (typeof UPDATES)[number];

/** The kind of every other change: a write, a black hole, or a new meaning of some next hop. */
export const LOCAL: ChangeKinds = 1;
const ALL_KINDS: ChangeKinds = 2 ** (1 + 2 * UPDATES.length) - 1;

export function kindOf(update: Update, family: Family): ChangeKinds {
  return 2 << (UPDATES.indexOf(update) + (family === 4 ? 0 : UPDATES.length));
}

export const UPDATE_KINDS: readonly ChangeKinds[] = UPDATES.flatMap((own) => [kindOf(own, 4), kindOf(own, 6)]);

/** The slots of a RIB that have changed since they were last taken, in order, and the kinds of change that each has had. */
export class Changes {
  /** By kind: how many such changes there have ever been. */
  readonly totals = new Float64Array(ALL_KINDS + 1);
  private slots = new IntList();
  private kindsAt = new Uint8Array(1024);
  /** By set of kinds: how many slots have had just those. */
  private readonly counts = new Int32Array(ALL_KINDS + 1);

  get length(): number {
    return this.slots.length;
  }

  has(slot: number): boolean {
    return this.kindsAt[slot] > 0;
  }

  /** How many slots have had only changes of these kinds. */
  countWithin(kinds: ChangeKinds): number {
    let count = 0;
    for (let some = kinds; some > 0; some = (some - 1) & kinds) count += this.counts[some];
    return count;
  }

  /** The slots that have had only changes of these kinds, or else the others. */
  select(kinds: ChangeKinds, areWithin: boolean): Int32Array {
    return this.slots.view().filter((slot) => ((this.kindsAt[slot] & ~kinds) === 0) === areWithin);
  }

  /** Returns whether it is the first of its kind to be waiting. */
  add(slot: number, kind: ChangeKinds): boolean {
    if (slot >= this.kindsAt.length) this.kindsAt = grown(this.kindsAt, 2 * slot);
    const before = this.kindsAt[slot];
    this.totals[kind]++;
    if (before & kind) return false;
    if (before === 0) this.slots.push(slot);
    else this.counts[before]--;
    this.kindsAt[slot] |= kind;
    return ++this.counts[before | kind] === 1;
  }

  /** Hands over each slot once, but for those that have had only changes of the `held` kinds. */
  *take(held: ChangeKinds): Generator<number> {
    const [all, taken] = [this.slots, new IntList()];
    this.slots = new IntList();
    if (held > 0) for (const slot of all.view()) (this.kindsAt[slot] & ~held ? taken : this.slots).push(slot);
    for (const slot of (held > 0 ? taken : all).view()) {
      this.counts[this.kindsAt[slot]]--;
      this.kindsAt[slot] = 0;
      yield slot;
    }
  }

  /** Lists these slots as changed, and again those of a `take` that was given up halfway. */
  restart(end: number, isChanged: (slot: number) => boolean): void {
    this.slots = new IntList();
    for (let slot = 1; slot < end; slot++) {
      if (this.has(slot)) this.slots.push(slot);
      if (isChanged(slot)) this.add(slot, LOCAL);
    }
  }
}
