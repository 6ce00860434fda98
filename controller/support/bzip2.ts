import { createRequire } from "node:module";
import { grown } from "./arrays.js";

type BitReader = ((bits: number | null) => number) & { bytesRead: number };
interface BlockDecoder {
  header(bits: BitReader): number;
  /** Decodes one block and returns the running checksum, or null at the end of a stream. */
  decompress(bits: BitReader, emit: (byte: number) => void, work: Int32Array, size: number, crc: number): number | null;
}

// The package's own stream ignores back-pressure, so a small file could fill memory. Its block decoder does not.
const require = createRequire(import.meta.url);
const decoder: BlockDecoder = require("unbzip2-stream/lib/bzip2.js");
const bitReader: (next: () => Buffer) => BitReader = require("unbzip2-stream/lib/bit_iterator.js");

const LARGEST_BLOCK = 1_200_000;
const PIECE = 65_536;

/** Decompresses every stream of a bzip2 file, a block at a time. */
export async function* bunzip(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const waiting: Buffer[] = [];
  let received = 0;
  let bits: BitReader | undefined;
  let work: Int32Array | undefined;
  let crc: number | null = null;

  function nextChunk(): Buffer {
    const chunk = waiting.shift();
    if (!chunk) throw new Error("unexpected end of file");
    return chunk;
  }

  function* decodeWhile(enough: (unread: number) => boolean): Generator<Buffer> {
    bits ??= bitReader(nextChunk);
    while (enough(received - bits.bytesRead)) {
      if (crc === null || !work) {
        work = new Int32Array(100_000 * decoder.header(bits));
        crc = 0;
      }
      let output = new Uint8Array(work.length);
      let length = 0;
      const emit = (byte: number): void => {
        if (length === output.length) output = grown(output, length * 2);
        output[length++] = byte;
      };
      crc = decoder.decompress(bits, emit, work, work.length, crc);
      for (let at = 0; at < length; at += PIECE) yield Buffer.from(output.buffer, at, Math.min(PIECE, length - at));
    }
  }

  for await (const chunk of source) {
    waiting.push(chunk);
    received += chunk.length;
    yield* decodeWhile((unread) => unread >= LARGEST_BLOCK);
  }
  yield* decodeWhile((unread) => unread > 0 || crc !== null);
}
