import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { pipeline, Readable } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { createGunzip } from "node:zlib";
import { bunzip } from "./bzip2.js";
import { InputError, messageOf } from "./errors.js";
import { LIMITS } from "./limits.js";

export type Progress = (fraction: number) => void;

/** A byte stream whose first bytes have been looked at, so that its format can be told by content. */
export interface Peeked {
  readonly head: Buffer;
  readonly chunks: AsyncIterable<Buffer>;
}

const HEAD_BYTES = 512;
const RATIO_GRACE_BYTES = 32 * 2 ** 20;
const FILE_PROBLEMS: Record<string, string> = {
  ENOENT: "no such file",
  EISDIR: "is a folder, not a file",
  EACCES: "permission denied",
};

async function peek(source: AsyncIterable<Buffer>): Promise<Peeked> {
  const iterator = source[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (head.length < HEAD_BYTES) {
    const next = await iterator.next();
    if (next.done) break;
    head = Buffer.concat([head, next.value]);
  }
  async function* chunks(): AsyncGenerator<Buffer> {
    try {
      if (head.length > 0) yield head;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return { head, chunks: chunks() };
}

function decompressed({ head, chunks }: Peeked): AsyncIterable<Buffer> {
  if (head[0] === 0x1f && head[1] === 0x8b) {
    // Errors reach the reader through the last stream, which the pipeline destroys with them.
    return pipeline(Readable.from(chunks), createGunzip({ chunkSize: 65_536 }), () => {});
  }
  return /^BZh[1-9](1AY&SY|.rE8P)/.test(head.toString("latin1", 0, 10)) ? bunzip(chunks) : chunks;
}

/** Opens a plain, gzip or bzip2 file as a stream of its contents. */
export async function openBytes(path: string, progress?: Progress): Promise<Peeked> {
  let stored = 0;
  async function* storedChunks(): AsyncGenerator<Buffer> {
    try {
      const { size } = await stat(path);
      for await (const chunk of createReadStream(path)) {
        stored += chunk.length;
        if (size > 0) progress?.(stored / size);
        yield chunk;
      }
    } catch (error) {
      throw new InputError(FILE_PROBLEMS[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error), path);
    }
  }
  async function* contents(): AsyncGenerator<Buffer> {
    let total = 0;
    try {
      for await (const chunk of decompressed(await peek(storedChunks()))) {
        total += chunk.length;
        if (total > LIMITS.streamBytes) throw new InputError(`holds over ${LIMITS.streamBytes} bytes`, path);
        if (total > RATIO_GRACE_BYTES && total > stored * LIMITS.compressionRatio) {
          throw new InputError(`expands to over ${LIMITS.compressionRatio} times its size`, path);
        }
        yield chunk;
        await setImmediate();
      }
    } catch (error) {
      if (error instanceof InputError) throw error;
      throw new InputError(
        `the compressed data is cut off or damaged (${(error as NodeJS.ErrnoException).code ? messageOf(error) : "bzip2"})`,
        path,
      );
    }
  }
  return peek(contents());
}
