/** A table is millions of flow-mods that differ only in their destination. These are written and read by their bytes. */
import { HEADER_BYTES } from "./constants.js";
import { type IpPrefix, maskWord } from "./match.js";
import { encode, type MessageOf } from "./messages.js";
import type { Writer } from "./wire.js";

/** Offsets in a flow-mod, and the bytes that a bundle puts before it. */
export const FLOW_MOD = { xid: 4, cookie: 8, table: 24, priority: 30, match: 48 } as const;
export const BUNDLE_ADD_BYTES = HEADER_BYTES + 16;

export function wordsOf(family: 4 | 6): number {
  return family === 4 ? 1 : 4;
}

/** Where the address lies in a flow-mod whose match ends with its destination; nothing if that is not its last field. */
export function destinationAt(view: DataView, flowMod: number, family: 4 | 6): number | undefined {
  const end = flowMod + FLOW_MOD.match + view.getUint16(flowMod + FLOW_MOD.match + 2);
  let last = flowMod + FLOW_MOD.match + 4;
  while (last + 4 + view.getUint8(last + 3) < end) last += 4 + view.getUint8(last + 3);
  return view.getUint32(last) >>> 9 === (0x8000 << 7) + (family === 4 ? 12 : 27) ? last + 4 : undefined;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Only these have both an address and a mask on the wire. */
export function isMasked({ family, length }: IpPrefix): boolean {
  return length > 0 && length < 32 * wordsOf(family);
}

/** Writes a flow-mod again for other masked destinations of its family. The priority rises and falls with their length. */
export class Stencil {
  private readonly bytes: Uint8Array;
  private readonly addressAt: number;
  private readonly basePriority: number;

  constructor(sample: MessageOf<"flowMod">) {
    const { match, priority } = sample.flow;
    this.bytes = new Uint8Array(encode(sample));
    const addressAt = match.ipDst && isMasked(match.ipDst) && destinationAt(viewOf(this.bytes), 0, match.ipDst.family);
    if (!addressAt) throw new RangeError("a stencil needs a match that ends with a masked destination");
    this.addressAt = addressAt;
    this.basePriority = priority - (match.ipDst?.length ?? 0);
  }

  write(writer: Writer, { family, length, w0, w1, w2, w3 }: IpPrefix): void {
    const start = writer.at;
    writer.put(this.bytes);
    const { view } = writer;
    const at = start + this.addressAt;
    view.setUint16(start + FLOW_MOD.priority, this.basePriority + length);
    view.setInt32(at, w0);
    if (family === 4) {
      view.setInt32(at + 4, maskWord(length));
      return;
    }
    view.setInt32(at + 4, w1);
    view.setInt32(at + 8, w2);
    view.setInt32(at + 12, w3);
    for (let word = 0; word < 4; word++) view.setInt32(at + 16 + 4 * word, maskWord(length - 32 * word));
  }
}
