import { makePrefix, type Prefix } from "../ip/prefix.js";
import { grown, IntList, nextSize } from "../support/arrays.js";
import { scramble } from "../support/random.js";

export const ABSENT = 0;
const WORDS = 5;
const NEXT = 5;
const STRIDE = 6;

/** Numbers prefixes from 1 up, in a chained hash table of typed arrays. A removed prefix's number is used again. */
export class PrefixIndex {
  size = 0;
  /** One past the highest number given out. */
  end = 1;
  private records = new Int32Array(1024 * STRIDE);
  private buckets = new Int32Array(1024);
  private readonly free = new IntList();

  find(prefix: Prefix): number {
    const { records } = this;
    const kind = kindOf(prefix);
    let slot = this.buckets[this.bucketOf(kind, prefix.w0, prefix.w1, prefix.w2, prefix.w3)];
    for (; slot !== ABSENT; slot = records[slot * STRIDE + NEXT]) {
      const at = slot * STRIDE;
      if (records[at + 1] !== prefix.w0 || records[at] !== kind || records[at + 2] !== prefix.w1) continue;
      if (records[at + 3] === prefix.w2 && records[at + 4] === prefix.w3) break;
    }
    return slot;
  }

  /** Adds a prefix that is not yet present. */
  add(prefix: Prefix): number {
    if (this.size >= 2 * this.buckets.length) this.rehash();
    const slot = this.free.length > 0 ? this.free.items[--this.free.length] : this.end++;
    const at = slot * STRIDE;
    if (at === this.records.length) this.records = grown(this.records, nextSize(slot) * STRIDE);
    const { records } = this;
    records[at] = kindOf(prefix);
    records[at + 1] = prefix.w0;
    records[at + 2] = prefix.w1;
    records[at + 3] = prefix.w2;
    records[at + 4] = prefix.w3;
    this.link(slot);
    this.size++;
    return slot;
  }

  remove(slot: number): void {
    const { records, buckets } = this;
    const bucket = this.bucketOfSlot(slot);
    const next = records[slot * STRIDE + NEXT];
    if (buckets[bucket] === slot) buckets[bucket] = next;
    else {
      let before = buckets[bucket];
      while (records[before * STRIDE + NEXT] !== slot) before = records[before * STRIDE + NEXT];
      records[before * STRIDE + NEXT] = next;
    }
    records.fill(0, slot * STRIDE, slot * STRIDE + WORDS);
    this.free.push(slot);
    this.size--;
  }

  prefixAt(slot: number): Prefix {
    const { records } = this;
    const at = slot * STRIDE;
    const family = records[at] >> 8 === 4 ? 4 : 6;
    return makePrefix(family, records[at] & 255, records[at + 1], records[at + 2], records[at + 3], records[at + 4]);
  }

  private link(slot: number): void {
    const bucket = this.bucketOfSlot(slot);
    this.records[slot * STRIDE + NEXT] = this.buckets[bucket];
    this.buckets[bucket] = slot;
  }

  private rehash(): void {
    this.buckets = new Int32Array(nextSize(2 * this.buckets.length) / 2);
    for (let slot = 1; slot < this.end; slot++) if (this.records[slot * STRIDE] !== 0) this.link(slot);
  }

  private bucketOfSlot(slot: number): number {
    const { records } = this;
    const at = slot * STRIDE;
    return this.bucketOf(records[at], records[at + 1], records[at + 2], records[at + 3], records[at + 4]);
  }

  private bucketOf(kind: number, w0: number, w1: number, w2: number, w3: number): number {
    const rest = (w1 | w2 | w3) === 0 ? 0 : scramble(w1 ^ scramble(w2 ^ scramble(w3)));
    return scramble(w0 ^ rest ^ kind) & (this.buckets.length - 1);
  }
}

function kindOf({ family, length }: Prefix): number {
  return (family << 8) | length;
}
