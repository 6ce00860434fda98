import { addressBits, type Family, type Prefix, readPrefix } from "../../ip/prefix.js";
import { InputError } from "../../support/errors.js";

/** Reads a record's fields in order and refuses to run past its end. */
export class Cursor {
  at = 0;

  constructor(readonly bytes: Buffer) {}

  /** Passes over a field and returns where it began. */
  skip(length: number): number {
    const start = this.at;
    this.at += length;
    if (this.at > this.bytes.length) throw new InputError("the record is shorter than its contents");
    return start;
  }

  unsigned(length: number): number {
    let value = 0;
    for (let at = this.skip(length); at < this.at; at++) value = value * 256 + this.bytes[at];
    return value;
  }

  prefix(family: Family, length = addressBits(family)): Prefix {
    if (length > addressBits(family)) throw new InputError(`a prefix is ${length} bits long`);
    return readPrefix(this.bytes, this.skip((length + 7) >> 3), family, length);
  }

  rest(): Buffer {
    return this.bytes.subarray(this.skip(this.bytes.length - this.at));
  }

  expectEnd(): void {
    if (this.at < this.bytes.length) throw new InputError("the record is longer than its contents");
  }
}
