import { close, createReadStream, open as openDescriptor, type Stats } from "node:fs";
import { type FileHandle, mkdtemp, open, rm, stat } from "node:fs/promises";
import { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { InputError, JobError, messageOf } from "./errors.js";
import { LIMITS } from "./limits.js";

/** The bytes of a file or pipe as they are stored. A pipe's size is 0. */
export interface Stored {
  readonly size: number;
  readonly chunks: AsyncIterable<Buffer>;
}

/** A name for standard input that, unlike `-`, survives being resolved against a folder. */
export const STANDARD_INPUT = "/dev/stdin";
const CHUNK_BYTES = 65_536;

/** The pipes that cannot be opened again, those that a command means to read again, and the copies of the latter. */
const drained = new Set<string>();
const toKeep = new Set<string>();
const copies = new Map<string, Promise<FileHandle>>();

export function isStandardInput(path: string): boolean {
  return path === "-" || path === STANDARD_INPUT || path === "/dev/fd/0";
}

/** What messages call a file. */
export function nameOf(path: string): string {
  return isStandardInput(path) ? "standard input" : path;
}

const keyOf = (path: string): string => (isStandardInput(path) ? STANDARD_INPUT : path);

/** Refuses, before anything is read, a command line that gives one pipe for two of its files. */
export async function checkPipes(paths: readonly (string | undefined)[]): Promise<void> {
  const keys = paths.flatMap((path) => (path ? keyOf(path) : []));
  for (const key of keys.filter((own, at) => keys.indexOf(own) < at)) {
    if (key === STANDARD_INPUT)
      throw new InputError("- is given twice, but standard input can stand for only one file");
    if ((await stat(key).catch(() => undefined))?.isFIFO())
      throw new InputError("this pipe is given twice, but can stand for only one file", key);
  }
}

/** Lets these files be read several times. One that is a pipe is copied to disk when it is first opened. */
export function allowRereading(paths: readonly (string | undefined)[]): void {
  for (const path of paths) if (path) toKeep.add(keyOf(path));
}

export async function openStored(path: string): Promise<Stored> {
  const key = keyOf(path);
  const info = key === STANDARD_INPUT ? undefined : await stat(path);
  if (info?.isFile() || info?.isDirectory()) return { size: info.size, chunks: createReadStream(path) };
  if (!toKeep.has(key)) return { size: 0, chunks: await openPipe(key, info) };
  const copy = copies.get(key) ?? openPipe(key, info).then((chunks) => copyOf(nameOf(path), chunks));
  copies.set(key, copy);
  return { size: (await (await copy).stat()).size, chunks: chunksOf(await copy) };
}

async function openPipe(key: string, info: Stats | undefined): Promise<AsyncIterable<Buffer>> {
  if (drained.has(key)) throw new InputError("has been read already, and a pipe cannot be read again", nameOf(key));
  // A named pipe may get another writer.
  if (!info || /^\/(dev|proc\/self)\/fd\//.test(key)) drained.add(key);
  if (!info) return process.stdin;
  if (!info.isFIFO()) return createReadStream(key);
  // A file stream's read cannot be called off, so a refusal would wait for the writer.
  const fd = await promisify(openDescriptor)(key, "r");
  try {
    return new Socket({ fd, writable: false });
  } catch (error) {
    close(fd);
    throw error;
  }
}

/** The copy has no name, so it goes with the process however that ends. */
async function copyOf(name: string, chunks: AsyncIterable<Buffer>): Promise<FileHandle> {
  try {
    const folder = await mkdtemp(join(tmpdir(), "nsfib-"));
    const copy = await open(join(folder, "pipe"), "a+").finally(() => rm(folder, { recursive: true }));
    let total = 0;
    for await (const chunk of chunks) {
      total += chunk.length;
      if (total > LIMITS.streamBytes) throw new InputError(`holds over ${LIMITS.streamBytes} bytes`, name);
      await copy.appendFile(chunk);
    }
    return copy;
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new JobError(`${name}: cannot be copied to ${tmpdir()}, to be read again (${messageOf(error)})`);
  }
}

async function* chunksOf(file: FileHandle): AsyncGenerator<Buffer> {
  for (let position = 0; ; ) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(CHUNK_BYTES), 0, CHUNK_BYTES, position);
    if (bytesRead === 0) return;
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}
