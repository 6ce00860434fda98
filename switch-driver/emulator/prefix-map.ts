import { type IpPrefix, maskWord } from "../openflow/match.js";

export type Address = Pick<IpPrefix, "w0" | "w1" | "w2" | "w3">;

export const ABSENT = 0;

/** Positive numbers by prefixes of one length. It is one typed array, with linear probing. */
export class PrefixMap {
  size = 0;
  /** Each slot has a value, and then the words of its prefix. */
  private slots: Int32Array;
  private capacity = 2;
  private readonly stride: number;

  constructor(private readonly length: number) {
    this.stride = 1 + Math.ceil(length / 32);
    this.slots = new Int32Array(this.capacity * this.stride);
  }

  get(address: Address): number {
    return this.slots[this.find(address)];
  }

  /** ABSENT deletes. */
  set(address: Address, value: number): void {
    const { slots, stride } = this;
    const at = this.find(address);
    const isNew = slots[at] === ABSENT;
    if (value === ABSENT) {
      if (!isNew) this.remove(at);
      return;
    }
    slots[at] = value;
    if (!isNew) return;
    for (let word = 1; word < stride; word++) slots[at + word] = this.wordOf(address, word);
    if (++this.size > 0.7 * this.capacity) this.grow();
  }

  /** As they are when it is called, whatever changes meanwhile. */
  *entries(): Generator<[Address, number]> {
    const { stride } = this;
    const slots = this.slots.slice();
    for (let at = 0; at < slots.length; at += stride) {
      if (slots[at] === ABSENT) continue;
      const word = (index: number): number => (index < stride ? slots[at + index] : 0);
      yield [{ w0: word(1), w1: word(2), w2: word(3), w3: word(4) }, slots[at]];
    }
  }

  /** Counted from 1, as in a slot. */
  private wordOf({ w0, w1, w2, w3 }: Address, word: number): number {
    return (word === 1 ? w0 : word === 2 ? w1 : word === 3 ? w2 : w3) & maskWord(this.length + 32 - 32 * word);
  }

  private placeOf(hash: number): number {
    return (hash >>> (Math.clz32(this.capacity) + 1)) * this.stride;
  }

  private homeOf(slots: Int32Array, at: number): number {
    let hash = 0;
    for (let word = 1; word < this.stride; word++) hash = mixed(hash, slots[at + word]);
    return this.placeOf(hash);
  }

  private after(at: number): number {
    return at + this.stride === this.slots.length ? 0 : at + this.stride;
  }

  /** The slot that has a prefix, or the free one that would. */
  private find(address: Address): number {
    const { slots, stride } = this;
    let hash = 0;
    for (let word = 1; word < stride; word++) hash = mixed(hash, this.wordOf(address, word));
    for (let at = this.placeOf(hash); ; at = this.after(at)) {
      if (slots[at] === ABSENT) return at;
      let word = 1;
      while (word < stride && slots[at + word] === this.wordOf(address, word)) word++;
      if (word === stride) return at;
    }
  }

  /** Moves up the later slots that could otherwise no longer be reached. */
  private remove(at: number): void {
    const { slots, stride } = this;
    const stepsTo = (to: number, from: number): number => (to - from + slots.length) % slots.length;
    let gap = at;
    for (let next = this.after(at); slots[next] !== ABSENT; next = this.after(next)) {
      if (stepsTo(next, this.homeOf(slots, next)) < stepsTo(next, gap)) continue;
      slots.copyWithin(gap, next, next + stride);
      gap = next;
    }
    slots[gap] = ABSENT;
    this.size--;
  }

  private grow(): void {
    const { slots: before, stride } = this;
    this.capacity *= 2;
    const slots = new Int32Array(this.capacity * stride);
    this.slots = slots;
    for (let from = 0; from < before.length; from += stride) {
      if (before[from] === ABSENT) continue;
      let at = this.homeOf(before, from);
      while (slots[at] !== ABSENT) at = this.after(at);
      for (let word = 0; word < stride; word++) slots[at + word] = before[from + word];
    }
  }
}

function mixed(hash: number, word: number): number {
  const product = Math.imul(hash ^ word ^ (word >>> 16), 0x9e3779b1);
  return Math.imul(product ^ (product >>> 15), 0x85ebca6b);
}
