/**
 * A *record* is one write to the shared state, as lines of JSON: `["route", PREFIX, EXIT...]`, which without an exit is a
 * withdrawal, and `["document", KEY, VALUE]`. Its key holds a header line and, if they are few, those lines. Otherwise they
 * are cut into `parts/ID/0`, `parts/ID/1` and so on, which are written first and count for nothing until the key is.
 */
import { randomUUID } from "node:crypto";
import { formatPrefix, parsePrefix } from "../../ip/text.js";
import { inSlices } from "../../support/slices.js";
import { forEachOf, type Work } from "../../support/work.js";
import { type Documents, exitsOf, type RouteChange } from "../store.js";
import type { Condition, Etcd, Operation } from "./etcd.js";
import type { Position } from "./log-reader.js";

export const PARTS = "parts/";
const MOST_INLINE = 32 * 1024;
/** etcd takes 1.5 MB in one request, unless it is told otherwise. */
const PART = 512 * 1024;
const NEWLINE = 0x0a;

export interface Contents {
  readonly routes: readonly RouteChange[];
  readonly documents: Partial<Documents>;
}

export interface Header {
  /** By which a writer that has had no answer finds out whether it was stored. */
  readonly id: string;
  readonly parts: number;
  readonly bytes: number;
  /** Whether it replaces all that was stored before. */
  readonly isWhole: boolean;
  /** A change has the id of the one before it, and the base the position of the last that it stands for. */
  readonly previous?: string;
  readonly last?: Position;
}

/** A record whose parts are in etcd, and what must hold when its key is written. */
export interface Prepared {
  readonly header: Header;
  /** Its lines, unless they are in parts. */
  readonly inline: Buffer;
  readonly conditions: readonly Condition[];
  /** These are written with it. */
  readonly marks: readonly Operation[];
}

export function partsOf(id: string): string {
  return `${PARTS}${id}/`;
}

/** This key is there once the parts have had their record. */
export function usedMarkOf(id: string): string {
  return `${partsOf(id)}used`;
}

function* encode({ routes, documents }: Contents): Work<Buffer> {
  const chunks: Buffer[] = [];
  let lines = Object.entries(documents).map((entry) => `${JSON.stringify(["document", ...entry])}\n`);
  yield* forEachOf(routes, (route) => {
    if (lines.push(`${JSON.stringify(["route", formatPrefix(route.prefix), ...exitsOf(route)])}\n`) < 1024) return;
    chunks.push(Buffer.from(lines.join("")));
    lines = [];
  });
  return Buffer.concat([...chunks, Buffer.from(lines.join(""))]);
}

function* decode(bytes: Buffer): Work<Contents> {
  const [routes, documents]: [RouteChange[], Record<string, unknown>] = [[], {}];
  for (let start = 0, lines = 1; start < bytes.length; lines++) {
    const end = bytes.indexOf(NEWLINE, start);
    const [kind, key, first, ...further] = JSON.parse(bytes.toString("utf8", start, end));
    if (kind === "document") documents[key] = first;
    else routes.push({ prefix: parsePrefix(key), exit: first, ...(further.length > 0 && { further }) });
    start = end + 1;
    if (lines % 1024 === 0) yield;
  }
  return { routes, documents };
}

export async function prepareRecord(etcd: Etcd, contents: Contents, isWhole: boolean): Promise<Prepared> {
  const body = await inSlices(encode(contents));
  const parts = body.length > MOST_INLINE ? Math.ceil(body.length / PART) : 0;
  const header = { id: randomUUID(), parts, bytes: body.length, isWhole };
  for (let part = 0; part < parts; part++)
    await etcd.transact([], [{ put: partsOf(header.id) + part, value: body.subarray(part * PART, (part + 1) * PART) }]);
  if (parts === 0) return { header, inline: body, conditions: [], marks: [] };
  // The parts of a writer that seems to have died are cleared away, all at once.
  const conditions = [{ key: `${partsOf(header.id)}0`, exists: true }];
  return { header, inline: Buffer.alloc(0), conditions, marks: [{ put: usedMarkOf(header.id), value: "" }] };
}

export function recordValue({ header, inline }: Prepared, place: Pick<Header, "previous" | "last">): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify({ ...header, ...place })}\n`), inline]);
}

export function headerOf(value: Buffer): Header {
  return JSON.parse(value.toString("utf8", 0, value.indexOf(NEWLINE)));
}

/** Nothing if its parts have been folded into a newer base meanwhile. */
export async function readRecord(etcd: Etcd, value: Buffer): Promise<Contents | undefined> {
  const { id, parts } = headerOf(value);
  const pieces = [value.subarray(value.indexOf(NEWLINE) + 1)];
  for (let part = 0; part < parts; part++) {
    const [stored] = await etcd.get(partsOf(id) + part);
    if (!stored) return undefined;
    pieces.push(stored.value);
  }
  return inSlices(decode(Buffer.concat(pieces)));
}
