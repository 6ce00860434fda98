import { InputError } from "../../support/errors.js";
import { LIMITS } from "../../support/limits.js";

export const MRT_TYPE = { tableDump: 12, tableDumpV2: 13, bgp4mp: 16, bgp4mpTimed: 17 } as const;
/** The other types of RFC 6396, which carry OSPF and IS-IS. */
const OTHER_TYPES = [11, 32, 33, 48, 49];
/** The deprecated types of its appendix B that carry routes. */
export const OLD_TYPES: Readonly<Record<number, string>> = {
  5: "BGP",
  6: "RIP",
  7: "IDRP",
  8: "RIPNG",
  9: "BGP4PLUS",
  10: "BGP4PLUS_01",
};
const KNOWN_TYPES = new Set([...Object.values(MRT_TYPE), ...OTHER_TYPES, ...Object.keys(OLD_TYPES).map(Number)]);
const HEADER_BYTES = 12;

export interface MrtRecord {
  readonly time: number;
  readonly type: number;
  readonly subtype: number;
  readonly body: Buffer;
  /** Where the record starts in the decompressed file. */
  readonly offset: number;
}

function startsRecord(head: Buffer): boolean {
  // UTF-16 text also has a zero in every other byte, but no two in a row.
  const hasLength = head.length < 10 || head.readUInt16BE(8) === 0 || head[0] !== 0;
  return head.length >= 8 && head[6] === 0 && head[0] < 0xfe && hasLength && KNOWN_TYPES.has(head.readUInt16BE(4));
}

/** Whether the first record is of a known type or, being odd, ends where such a one starts. */
export function looksLikeMrt(head: Buffer): boolean {
  if (startsRecord(head)) return true;
  return (
    head.length > HEADER_BYTES &&
    head.readUInt16BE(8) === 0 &&
    startsRecord(head.subarray(HEADER_BYTES + head.readUInt32BE(8)))
  );
}

export function recordPlace(path: string, offset: number): string {
  return `${path}: MRT record at byte ${offset}`;
}

/** Cuts a stream into records, a batch for each chunk. */
export async function* recordBatches(path: string, chunks: AsyncIterable<Buffer>): AsyncGenerator<MrtRecord[]> {
  let rest: Buffer = Buffer.alloc(0);
  let consumed = 0;
  for await (const chunk of chunks) {
    const bytes = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
    const records: MrtRecord[] = [];
    let at = 0;
    while (at + HEADER_BYTES <= bytes.length) {
      const type = bytes.readUInt16BE(at + 4);
      const length = bytes.readUInt32BE(at + 8);
      const offset = consumed + at;
      // A file that was never written to its end may be filled up with zeros.
      if (length > LIMITS.mrtRecordBytes || (type === 0 && bytes.readUInt32BE(at) === 0)) {
        throw new InputError(
          `type ${type} with ${length} bytes is not MRT; the file is damaged`,
          recordPlace(path, offset),
        );
      }
      const end = at + HEADER_BYTES + length;
      if (end > bytes.length) break;
      const body = bytes.subarray(at + HEADER_BYTES, end);
      records.push({ time: bytes.readUInt32BE(at), type, subtype: bytes.readUInt16BE(at + 6), body, offset });
      at = end;
    }
    rest = bytes.subarray(at);
    consumed += at;
    yield records;
  }
  if (rest.length > 0) throw new InputError("the file is cut off in mid-record", recordPlace(path, consumed));
}
