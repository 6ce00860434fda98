import { pipeline, Readable } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { createGunzip } from "node:zlib";
import { bunzip } from "./bzip2.js";
import { InputError, JobError, messageOf } from "./errors.js";
import { LIMITS } from "./limits.js";
import { packagingRefusal } from "./packaging.js";
import { nameOf, openStored } from "./streams.js";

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

/** Opens a plain, gzip or bzip2 file or pipe as a stream of its contents. `-` is standard input. */
export async function openBytes(given: string, progress?: Progress): Promise<Peeked> {
  const path = nameOf(given);
  let stored = 0;
  async function* storedChunks(): AsyncGenerator<Buffer> {
    try {
      const { size, chunks } = await openStored(given);
      for await (const chunk of chunks) {
        stored += chunk.length;
        if (size > 0) progress?.(stored / size);
        yield chunk;
      }
    } catch (error) {
      if (error instanceof InputError || error instanceof JobError) throw error;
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
      if (error instanceof InputError || error instanceof JobError) throw error;
      throw new InputError(
        `the compressed data is cut off or damaged (${(error as NodeJS.ErrnoException).code ? messageOf(error) : "bzip2"})`,
        path,
      );
    }
  }
  const opened = await peek(contents());
  const refusal = packagingRefusal(opened.head);
  // Leaving the loop closes the stream.
  if (refusal) for await (const _ of opened.chunks) throw new InputError(refusal, path);
  return opened;
}
