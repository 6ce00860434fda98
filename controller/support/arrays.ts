type NumberArray = Uint8Array | Uint16Array | Int32Array | Float64Array;

/** A longer copy of a typed array. */
export function grown<T extends NumberArray>(array: T, length: number): T {
  const copy = new (array.constructor as new (length: number) => T)(length);
  copy.set(array);
  return copy;
}

/**
 * The next size for a full array with an item for each prefix. Copying a large one would stall the controller, while
 * memory that is never written costs nothing, so past a modest size it leaps to more than the Internet needs.
 */
export function nextSize(size: number): number {
  return Math.max(2 * size, size >= 2 ** 17 ? 2 ** 23 : 0);
}

/** A growable list of 32-bit integers. */
export class IntList {
  items = new Int32Array(16);
  length = 0;

  push(value: number): void {
    if (this.length === this.items.length) this.items = grown(this.items, this.length * 2);
    this.items[this.length++] = value;
  }

  /** The items, sharing memory with the list. */
  view(): Int32Array {
    return this.items.subarray(0, this.length);
  }
}

export function range(length: number): number[] {
  return Array.from({ length }, (_, index) => index);
}

export function sum(values: Iterable<number>): number {
  let total = 0;
  for (const value of values) total += value;
  return total;
}

/** The item with the lowest score, the first of equals. */
export function minBy<T>(items: Iterable<T>, score: (item: T) => number): T | undefined {
  let best: T | undefined;
  let lowest = Number.NaN;
  for (const item of items) {
    const value = score(item);
    if (!(value >= lowest)) [best, lowest] = [item, value];
  }
  return best;
}

/** The first item with each key, in order. */
export function distinctBy<T>(items: Iterable<T>, keyOf: (item: T) => string): T[] {
  const firsts = new Map<string, T>();
  for (const item of items) memo(firsts, keyOf(item), () => item);
  return [...firsts.values()];
}

/** The map's value for a key, created on first use. */
export function memo<K, V>(map: Map<K, V>, key: K, create: () => V): V {
  let value = map.get(key);
  if (value === undefined) {
    value = create();
    map.set(key, value);
  }
  return value;
}
