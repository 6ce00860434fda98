/** Bytes that are not the message they claim to be. */
export class DecodeError extends Error {}

export class Reader {
  constructor(
    readonly bytes: Buffer,
    public at = 0,
    readonly end = bytes.length,
  ) {}

  get left(): number {
    return this.end - this.at;
  }

  /** Passes over a field and returns where it began. */
  skip(length: number): number {
    if (length < 0 || length > this.left) throw new DecodeError("a field runs past the end of its message");
    this.at += length;
    return this.at - length;
  }

  u8(): number {
    return this.bytes[this.skip(1)];
  }

  u16(): number {
    return this.bytes.readUInt16BE(this.skip(2));
  }

  u32(): number {
    return this.bytes.readUInt32BE(this.skip(4));
  }

  u64(): bigint {
    const high = this.u32();
    const low = this.u32();
    return high === 0 ? BigInt(low) : (BigInt(high) << 32n) | BigInt(low);
  }

  /** A copy, so that keeping it does not keep the whole read buffer. */
  take(length = this.left): Buffer {
    return Buffer.from(this.bytes.subarray(this.skip(length), this.at));
  }

  /** A reader for the next bytes alone. */
  part(length: number): Reader {
    return new Reader(this.bytes, this.skip(length), this.at);
  }
}

/** Appends to a buffer that grows as needed, so that many messages go out in one write. */
export class Writer {
  at = 0;
  private bytes: Buffer;
  /** For filling in what has been written. It is replaced as the buffer grows. */
  view: DataView;

  constructor(expected = 128) {
    // A small one comes from Node's pool, which is many times quicker than memory of its own.
    this.bytes = Buffer.allocUnsafe(expected).fill(0);
    this.view = new DataView(this.bytes.buffer, this.bytes.byteOffset, expected);
  }

  /** Leaves zeros, and returns where they begin. */
  pad(length: number): number {
    if (this.at + length > this.bytes.length) {
      this.bytes = Buffer.concat([this.bytes], 2 * (this.at + length));
      this.view = new DataView(this.bytes.buffer, this.bytes.byteOffset, this.bytes.length);
    }
    this.at += length;
    return this.at - length;
  }

  u8(value: number): void {
    const at = this.pad(1);
    this.view.setUint8(at, value);
  }

  u16(value: number): void {
    const at = this.pad(2);
    this.view.setUint16(at, value);
  }

  u32(value: number): void {
    const at = this.pad(4);
    this.view.setUint32(at, value);
  }

  u64(value: bigint): void {
    const at = this.pad(8);
    this.view.setBigUint64(at, value);
  }

  put(bytes: Uint8Array): void {
    const at = this.pad(bytes.length);
    this.bytes.set(bytes, at);
  }

  /** Fills in a 16-bit length field with the size of all that was written since `start`. */
  closeLength(field: number, start: number): void {
    if (this.at - start > 0xffff) throw new RangeError("an OpenFlow message holds at most 65,535 bytes");
    this.view.setUint16(field, this.at - start);
  }

  /** Pads what was written since `start` to a multiple of eight bytes. */
  align(start: number): void {
    this.pad((start - this.at) & 7);
  }

  /** Starts again in the same memory. What `finish` gave is void. */
  clear(): void {
    this.bytes.fill(0, 0, this.at);
    this.at = 0;
  }

  finish(): Buffer {
    return this.bytes.subarray(0, this.at);
  }
}

/** One layout, stated once for both directions. */
export interface Codec<T> {
  read(reader: Reader): T;
  write(writer: Writer, value: T): void;
}

export type ValueOf<C> = C extends Codec<infer T> ? T : never;

export const u8: Codec<number> = { read: (reader) => reader.u8(), write: (writer, value) => writer.u8(value) };
export const u16: Codec<number> = { read: (reader) => reader.u16(), write: (writer, value) => writer.u16(value) };
export const u32: Codec<number> = { read: (reader) => reader.u32(), write: (writer, value) => writer.u32(value) };
export const u64: Codec<bigint> = { read: (reader) => reader.u64(), write: (writer, value) => writer.u64(value) };
export const rest: Codec<Buffer> = { read: (reader) => reader.take(), write: (writer, value) => writer.put(value) };

/** An Ethernet address, as a 48-bit number. */
export const mac: Codec<number> = {
  read: (reader) => reader.u16() * 2 ** 32 + reader.u32(),
  write(writer, value) {
    writer.u16(value / 2 ** 32);
    writer.u32(value);
  },
};

export function padding(length: number): Codec<void> {
  return { read: (reader) => void reader.skip(length), write: (writer) => void writer.pad(length) };
}

export function text(length: number): Codec<string> {
  return {
    read: (reader) => reader.take(length).toString().split("\0")[0],
    write: (writer, value) => writer.put(Buffer.concat([Buffer.from(value).subarray(0, length - 1)], length)),
  };
}

/** A number that stands for one of some names. */
export function named<const Name extends string>(number: Codec<number>, names: readonly Name[]): Codec<Name> {
  return {
    read(reader) {
      const name = names[number.read(reader)];
      if (!name) throw new DecodeError(`a field is none of ${names.join(", ")}`);
      return name;
    },
    write: (writer, name) => number.write(writer, names.indexOf(name)),
  };
}

/** Items up to the end of the reader. */
export function listOf<T>(item: Codec<T>): Codec<readonly T[]> {
  return {
    read(reader) {
      const items: T[] = [];
      while (reader.left > 0) items.push(item.read(reader));
      return items;
    },
    write(writer, items) {
      for (const value of items) item.write(writer, value);
    },
  };
}

const MOST_INTERNED = 16_384;
const LONGEST_INTERNED = 256;

/** For a value that fills the rest of its reader and has few forms among millions: equal bytes give the same object. */
export function interned<T>(inner: Codec<T>): Codec<T> {
  const known = new Map<string, T>();
  return {
    read(reader) {
      if (reader.left > LONGEST_INTERNED) return inner.read(reader);
      const key = reader.bytes.toString("latin1", reader.at, reader.end);
      let value = known.get(key);
      if (value === undefined) {
        if (known.size === MOST_INTERNED) known.clear();
        value = inner.read(reader);
        known.set(key, value);
      }
      reader.at = reader.end;
      return value;
    },
    write: inner.write,
  };
}

/** A value after a 16-bit length that counts itself. */
export function sized<T>(inner: Codec<T>): Codec<T> {
  return {
    read: (reader) => inner.read(reader.part(reader.u16() - 2)),
    write(writer, value) {
      const start = writer.pad(2);
      inner.write(writer, value);
      writer.closeLength(start, start);
    },
  };
}

type Struct<Fields> = {
  readonly [Key in keyof Fields as Key extends `_${string}` ? never : Key]: ValueOf<Fields[Key]>;
};

/** Fields in order. Those whose names start with an underscore are padding. */
export function struct<Fields extends Record<string, Codec<unknown>>>(fields: Fields): Codec<Struct<Fields>> {
  const entries = Object.entries(fields);
  return {
    read(reader) {
      const value: Record<string, unknown> = {};
      for (const [key, codec] of entries) {
        const field = codec.read(reader);
        if (field !== undefined) value[key] = field;
      }
      return value as Struct<Fields>;
    },
    write(writer, value) {
      for (const [key, codec] of entries) codec.write(writer, (value as Record<string, unknown>)[key]);
    },
  };
}

type Variants = Record<string, readonly [code: number, codec: Codec<object>]>;

/** One of several layouts, told apart on the wire by a code and in the program by the name under `Tag`. */
export type Variant<Tag extends string, V extends Variants> =
  | { [Name in keyof V]: { readonly [Key in Tag]: Name } & ValueOf<V[Name][1]> }[keyof V]
  | ({ readonly [Key in Tag]: "unknown" } & { readonly code: number; readonly body: Buffer });

export interface VariantCodec<T> {
  codeOf(value: T): number;
  read(code: number, reader: Reader): T;
  write(writer: Writer, value: T): void;
}

/** A code that is not listed decodes as `unknown`, with its bytes, and encodes back to the same. */
export function variants<const Tag extends string, V extends Variants>(
  tag: Tag,
  all: V,
): VariantCodec<Variant<Tag, V>> {
  const byCode = new Map(Object.entries(all).map(([name, [code, codec]]) => [code, { name, codec }]));
  const byName = new Map(Object.entries(all));
  const layoutOf = (value: object) => byName.get((value as Record<Tag, string>)[tag]);
  return {
    codeOf: (value) => layoutOf(value)?.[0] ?? (value as { code: number }).code,
    read(code, reader) {
      const known = byCode.get(code);
      const value = (known ? known.codec.read(reader) : { code, body: reader.take() }) as Record<string, unknown>;
      value[tag] = known?.name ?? "unknown";
      return value as Variant<Tag, V>;
    },
    write(writer, value) {
      const layout = layoutOf(value);
      if (layout) layout[1].write(writer, value);
      else writer.put((value as { body: Buffer }).body);
    },
  };
}

/** A variant after its 16-bit code and a 16-bit length that counts both and the padding to eight bytes. */
export function tagged<T>(variant: VariantCodec<T>): Codec<T> {
  return {
    read: (reader) => variant.read(reader.u16(), reader.part(reader.u16() - 4)),
    write(writer, value) {
      const start = writer.at;
      writer.u16(variant.codeOf(value));
      writer.pad(2);
      variant.write(writer, value);
      writer.align(start);
      writer.closeLength(start + 2, start);
    },
  };
}
