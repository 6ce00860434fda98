import { makePrefix } from "../../controller/ip/prefix.js";

/**
 * An address space small enough to check whole: the first `depth` bits of each family. A prefix is a number, counted
 * as in a binary heap, with 1 for all of IPv4 and 1 + `block` for all of IPv6.
 */
export class AddressSpace {
  constructor(depth) {
    this.depth = depth;
    this.perFamily = 2 ** depth;
    this.addresses = 2 * this.perFamily;
    this.block = 2 * this.perFamily;
    this.prefixes = 2 * this.block;
  }

  familyOf(key) {
    return key < this.block ? 4 : 6;
  }

  lengthOf(key) {
    return 31 - Math.clz32(key % this.block);
  }

  /** Zero above a family's root. */
  parentOf(key) {
    const own = key % this.block;
    return own === 1 ? 0 : key - own + (own >> 1);
  }

  halvesOf(key) {
    const lower = key + (key % this.block);
    return [lower, lower + 1];
  }

  key(family, length, bits) {
    return (family === 6 ? this.block : 0) + 2 ** length + bits;
  }

  keyOf({ family, length, w0 }) {
    if (length > this.depth) throw new Error(`an entry of length ${length} is longer than any route`);
    return this.key(family, length, length === 0 ? 0 : w0 >>> (32 - length));
  }

  prefixOf(key) {
    const length = this.lengthOf(key);
    return makePrefix(this.familyOf(key), length, (key % this.block) << (32 - length));
  }

  /** The prefix of full length. */
  leafOf(address) {
    return address < this.perFamily ? this.perFamily + address : this.block + address;
  }

  /** The first address of a prefix, and the one after its last. */
  rangeOf(key) {
    const size = 2 ** (this.depth - this.lengthOf(key));
    const first = (key % this.block) * size - (key < this.block ? this.perFamily : 0);
    return [first, first + size];
  }

  /** Mostly long ones, as in a real table, and a fifth of them IPv6. */
  anyPrefix(random) {
    const length = Math.max(0, this.depth - Math.floor(random.fraction() ** 3 * (this.depth + 1)));
    return this.key(random.fraction() < 0.2 ? 6 : 4, length, random.below(2 ** length));
  }

  describe(key) {
    const length = this.lengthOf(key);
    return `IPv${this.familyOf(key)} ${(key % this.block).toString(2).slice(1)}/${length}`;
  }
}
