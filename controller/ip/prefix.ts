export type Family = 4 | 6;
export const FAMILIES: readonly Family[] = [4, 6];

/**
 * A prefix of either family, as up to four signed 32-bit words, most significant first. An address is a prefix of
 * full length. These objects are passing values: whatever holds many prefixes keeps the words in typed arrays.
 */
export interface Prefix {
  readonly family: Family;
  readonly length: number;
  readonly w0: number;
  readonly w1: number;
  readonly w2: number;
  readonly w3: number;
}

export function addressBits(family: Family): number {
  return family === 4 ? 32 : 128;
}

/** A word whose first `bits` bits are set; `bits` may lie outside 0 to 32. */
export function wordMask(bits: number): number {
  if (bits <= 0) return 0;
  return bits >= 32 ? -1 : -1 << (32 - bits);
}

/** Builds a prefix, clearing every bit past its length. */
export function makePrefix(family: Family, length: number, w0: number, w1 = 0, w2 = 0, w3 = 0): Prefix {
  return {
    family,
    length,
    w0: w0 & wordMask(length),
    w1: w1 & wordMask(length - 32),
    w2: w2 & wordMask(length - 64),
    w3: w3 & wordMask(length - 96),
  };
}

export function withLength(prefix: Prefix, length: number): Prefix {
  return makePrefix(prefix.family, length, prefix.w0, prefix.w1, prefix.w2, prefix.w3);
}

export function firstAddress(prefix: Prefix): Prefix {
  return withLength(prefix, addressBits(prefix.family));
}

export function wordOf(prefix: Prefix, index: number): number {
  if (index === 0) return prefix.w0;
  if (index === 1) return prefix.w1;
  return index === 2 ? prefix.w2 : prefix.w3;
}

export function bitOf(prefix: Prefix, position: number): number {
  return (wordOf(prefix, position >> 5) >>> (31 - (position & 31))) & 1;
}

/** The lower (0) or upper (1) half of a prefix. */
export function halfOf(prefix: Prefix, side: number): Prefix {
  const { family, length, w0, w1, w2, w3 } = prefix;
  const bit = (word: number): number => (length >> 5 === word ? side << (31 - (length & 31)) : 0);
  return { family, length: length + 1, w0: w0 | bit(0), w1: w1 | bit(1), w2: w2 | bit(2), w3: w3 | bit(3) };
}

export function contains(outer: Prefix, inner: Prefix): boolean {
  const { length } = outer;
  return (
    outer.family === inner.family &&
    length <= inner.length &&
    (inner.w0 & wordMask(length)) === outer.w0 &&
    (inner.w1 & wordMask(length - 32)) === outer.w1 &&
    (inner.w2 & wordMask(length - 64)) === outer.w2 &&
    (inner.w3 & wordMask(length - 96)) === outer.w3
  );
}

export function samePrefix(a: Prefix, b: Prefix): boolean {
  return a.length === b.length && contains(a, b);
}

export function isLinkLocal(address: Prefix): boolean {
  return address.family === 6 ? address.w0 >>> 22 === 0x3fa : address.w0 >>> 16 === 0xa9fe;
}

export function isMulticast(address: Prefix): boolean {
  return address.family === 6 ? address.w0 >>> 24 === 0xff : address.w0 >>> 28 === 0xe;
}

export function isUnspecified(address: Prefix): boolean {
  return (address.w0 | address.w1 | address.w2 | address.w3) === 0;
}

/** Whether an address can be one host's own on a network. */
export function isUnicast(address: Prefix): boolean {
  const octet = address.w0 >>> 24;
  return address.family === 4
    ? octet !== 0 && octet !== 127 && octet < 224
    : !isUnspecified(address) && !isMulticast(address);
}

/** Reads the bytes that `length` bits take up, in network order. */
export function readPrefix(bytes: Uint8Array, offset: number, family: Family, length = addressBits(family)): Prefix {
  const end = offset + ((length + 7) >> 3);
  const w0 = readWord(bytes, offset, end);
  if (family === 4) return makePrefix(4, length, w0);
  const w1 = readWord(bytes, offset + 4, end);
  return makePrefix(6, length, w0, w1, readWord(bytes, offset + 8, end), readWord(bytes, offset + 12, end));
}

function readWord(bytes: Uint8Array, offset: number, end: number): number {
  let word = 0;
  for (let at = offset; at < offset + 4; at++) word = (word << 8) | (at < end ? bytes[at] : 0);
  return word;
}

export function addressBytes(address: Prefix): Buffer {
  const bytes = Buffer.allocUnsafe(addressBits(address.family) / 8);
  for (let word = 0; word * 4 < bytes.length; word++) bytes.writeInt32BE(wordOf(address, word), word * 4);
  return bytes;
}
