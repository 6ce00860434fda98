import type { Change } from "./difference.js";
import { ATOMIC_AND_ORDERED, ONF, OPENFLOW_1_3 } from "./openflow/constants.js";
import type { IpPrefix } from "./openflow/match.js";
import { decode, EXPERIMENTER, writeMessage } from "./openflow/messages.js";
import { BUNDLE_ADD_BYTES, FLOW_MOD, type Stencil } from "./openflow/stencil.js";
import { Writer } from "./openflow/wire.js";

/** The one bundle that a connection has open at a time. */
export const BUNDLE = 1;
const USUAL_BYTES = 160;
const LARGE_BATCH = 64;

/** Fresh memory costs more than filling it, so that of large batches is used again, until the collector takes it. */
let spares = new WeakRef<Writer[]>([]);

/** A batch of changes as the bytes that go out, so that it is no burden to the garbage collector while it is in flight. */
export class PackedChanges {
  length = 0;
  private readonly writer: Writer;

  constructor(
    readonly isBundled: boolean,
    expected: number,
  ) {
    this.writer = (expected >= LARGE_BATCH && spares.deref()?.pop()) || new Writer(USUAL_BYTES * expected);
  }

  add(change: Change): void {
    const start = this.open();
    writeMessage(this.writer, change, 0);
    this.close(start);
  }

  addLike(stencil: Stencil, destination: IpPrefix): void {
    const start = this.open();
    stencil.write(this.writer, destination);
    this.close(start);
  }

  /** The bytes, with transaction ids that count up from this one. */
  numbered(firstXid: number): Buffer {
    const { view, at: end } = this.writer;
    for (let at = 0, xid = firstXid; at < end; at += view.getUint16(at + 2), xid++) {
      view.setUint32(at + FLOW_MOD.xid, xid);
      if (this.isBundled) view.setUint32(at + BUNDLE_ADD_BYTES + FLOW_MOD.xid, xid);
    }
    return this.writer.finish();
  }

  /** The first so many, and the others. */
  split(count: number): PackedChanges[] {
    const bytes = this.writer.finish();
    let cut = 0;
    for (let index = 0; index < count; index++) cut += bytes.readUInt16BE(cut + 2);
    return [count, this.length - count].map((length, index) => {
      const part = new PackedChanges(this.isBundled, length);
      part.writer.put(index === 0 ? bytes.subarray(0, cut) : bytes.subarray(cut));
      part.length = length;
      return part;
    });
  }

  /** The first so many, decoded again. */
  unpack(count: number): Change[] {
    const bytes = this.writer.finish();
    const changes: Change[] = [];
    for (let at = 0; changes.length < count; ) {
      const end = at + bytes.readUInt16BE(at + 2);
      changes.push(decode(bytes.subarray(at + (this.isBundled ? BUNDLE_ADD_BYTES : 0), end)).message as Change);
      at = end;
    }
    return changes;
  }

  /** Call it once the switch has read all of it. Only its length holds afterwards. */
  release(): void {
    if (this.length < LARGE_BATCH) return;
    const writers = spares.deref() ?? [];
    this.writer.clear();
    writers.push(this.writer);
    spares = new WeakRef(writers);
  }

  private open(): number {
    const { writer } = this;
    if (!this.isBundled) return writer.at;
    const start = writer.pad(BUNDLE_ADD_BYTES);
    const { view } = writer;
    view.setUint16(start, (OPENFLOW_1_3 << 8) | EXPERIMENTER);
    view.setUint32(start + 8, ONF.experimenter);
    view.setUint32(start + 12, ONF.bundleAdd);
    view.setUint32(start + 16, BUNDLE);
    view.setUint32(start + 20, ATOMIC_AND_ORDERED);
    return start;
  }

  private close(start: number): void {
    this.writer.closeLength(start + 2, start);
    this.length++;
  }
}
