import { InputError } from "../../support/errors.js";
import { LIMITS } from "../../support/limits.js";

export const MRT_TYPE = { tableDump: 12, tableDumpV2: 13, bgp4mp: 16, bgp4mpTimed: 17 } as const;
/** The other types of RFC 6396, which carry OSPF and IS-IS. */
const OTHER_TYPES = [11, 32, 33, 48, 49];
const KNOWN_TYPES = new Set([...Object.values(MRT_TYPE), ...OTHER_TYPES]);
const HEADER_BYTES = 12;

export interface MrtRecord {
  readonly time: number;
  readonly type: number;
  readonly subtype: number;
  readonly body: Buffer;
  /** Where the record starts in the decompressed file. */
  readonly offset: number;
}

export function looksLikeMrt(head: Buffer): boolean {
  // UTF-16 text also has a zero in every other byte, but no two in a row.
  const hasLength = head.length < 10 || head.readUInt16BE(8) === 0 || head[0] !== 0;
  return head.length >= 8 && head[6] === 0 && head[0] < 0xfe && hasLength && KNOWN_TYPES.has(head.readUInt16BE(4));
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
      if (!KNOWN_TYPES.has(type) || length > LIMITS.mrtRecordBytes) {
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
