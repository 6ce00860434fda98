/** Parses a body of many megabytes piece by piece, with the parser that would take it whole. */
import protobuf from "protobufjs";
import type { Work } from "../support/work.js";

const PIECE_BYTES = 65_536;
const [QUOTE, BACKSLASH, COMMA, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\,[]{}');

/** Finds the lists that are fields of the outermost value, and the commas at which they may be cut. */
class ListFinder {
  /** For each list, the places of its opening bracket, its cuts and its closing bracket. */
  readonly lists: number[][] = [];
  private open: number[] | undefined;
  private depth = 0;
  private isInString = false;
  private at = 0;

  /** Returns whether there is more. */
  advance(bytes: Buffer): boolean {
    let { at, depth, isInString } = this;
    for (const end = Math.min(bytes.length, at + PIECE_BYTES); at < end; at++) {
      const byte = bytes[at];
      if (byte === QUOTE) isInString = !isInString;
      else if (isInString) at += Number(byte === BACKSLASH);
      else if (byte === OPEN_LIST || byte === OPEN_OBJECT) {
        if (++depth === 2 && byte === OPEN_LIST) this.open = [at];
      } else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) {
        if (--depth !== 1) continue;
        if (this.open && byte === CLOSE_LIST) this.lists.push([...this.open, at]);
        this.open = undefined;
      } else if (byte === COMMA && depth === 2 && this.open && at - this.open[this.open.length - 1] > PIECE_BYTES)
        this.open.push(at);
    }
    Object.assign(this, { at, depth, isInString });
    return at < bytes.length;
  }
}

export function* parseJson(bytes: Buffer, parse: (text: string) => unknown): Work<unknown> {
  if (bytes.length <= PIECE_BYTES) return parse(bytes.toString());
  const finder = new ListFinder();
  while (finder.advance(bytes)) yield;

  // In the outline, each list holds only its own number.
  let outline = "";
  let copied = 0;
  const lists: unknown[][] = [];
  for (const marks of finder.lists) {
    outline += `${bytes.toString("utf8", copied, marks[0])}[${lists.length}]`;
    copied = marks[marks.length - 1] + 1;
    const items: unknown[] = [];
    for (let piece = 1; piece < marks.length; piece++) {
      const text = bytes.toString("utf8", marks[piece - 1] + 1, marks[piece]);
      // The comma that was cut needs an item on either side, so an empty piece is given one to be refused for.
      const isMissing = marks.length > 2 && text.trim() === "";
      for (const item of parse(isMissing ? "[,]" : `[${text}]`) as unknown[]) items.push(item);
      yield;
    }
    lists.push(items);
  }
  const value = parse(outline + bytes.toString("utf8", copied));
  if (typeof value !== "object" || value === null) return value;
  const fields = value as Record<string, unknown>;
  for (const [key, field] of Object.entries(fields)) if (Array.isArray(field)) fields[key] = lists[field[0]];
  return value;
}

/** A message may be cut between any two fields. The pieces' lists are joined, and of other fields the last counts. */
export function* parseProtobuf(bytes: Buffer, type: protobuf.Type): Work<unknown> {
  const reader = protobuf.Reader.create(bytes);
  const fields: Record<string, unknown> = {};
  do {
    const start = reader.pos;
    while (reader.pos < Math.min(bytes.length, start + PIECE_BYTES)) {
      const tag = reader.uint32();
      reader.skipType(tag & 7, 0, tag >>> 3);
    }
    const piece = type.toObject(type.decode(bytes.subarray(start, reader.pos)), { arrays: true });
    for (const [key, field] of Object.entries(piece)) {
      const known = fields[key];
      if (Array.isArray(known)) for (const item of field) known.push(item);
      else fields[key] = field;
    }
    yield;
  } while (reader.pos < bytes.length);
  return fields;
}
