import { HEADER_BYTES } from "./constants.js";
import { DecodeError } from "./wire.js";

/** Cuts a byte stream into messages, wherever its chunks happen to end. */
export class Framer {
  private buffer: Buffer = Buffer.alloc(0);
  private view: DataView | undefined;
  private at = 0;
  /** Chunks of a message that is not yet whole. They are joined once, when it is. */
  private waiting: Buffer[] = [];
  private unread = 0;
  private needed = HEADER_BYTES;

  push(chunk: Buffer): void {
    this.waiting.push(chunk);
    this.unread += chunk.length;
  }

  /** Offers the messages that lie whole at hand where they are, and passes over them until one is not taken. */
  skipWhile(take: (view: DataView, at: number, length: number) => boolean): void {
    const { buffer } = this;
    this.view ??= new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
    const { view } = this;
    while (buffer.length - this.at >= HEADER_BYTES) {
      const length = view.getUint16(this.at + 2);
      if (length < HEADER_BYTES || buffer.length - this.at < length || !take(view, this.at, length)) return;
      this.at += length;
      this.unread -= length;
    }
  }

  /** The next whole message, if one has arrived. After an error the stream cannot be followed any further. */
  next(): Buffer | undefined {
    while (this.unread >= this.needed) {
      if (this.buffer.length - this.at < this.needed) this.refill();
      const length = this.buffer.readUInt16BE(this.at + 2);
      if (length < HEADER_BYTES) throw new DecodeError(`a message claims to be ${length} bytes long`);
      this.needed = length;
      if (this.buffer.length - this.at < length) continue;
      this.at += length;
      this.unread -= length;
      this.needed = HEADER_BYTES;
      return this.buffer.subarray(this.at - length, this.at);
    }
    return undefined;
  }

  /** Only a message that lies across chunks is copied. */
  private refill(): void {
    const { waiting, needed } = this;
    const parts = this.at < this.buffer.length ? [this.buffer.subarray(this.at)] : [];
    let [length, used] = [this.buffer.length - this.at, 0];
    while (length < needed) {
      length += waiting[used].length;
      parts.push(waiting[used++]);
    }
    const last = parts[parts.length - 1];
    const spare = parts.length > 1 && length > needed ? [last.subarray(last.length - (length - needed))] : [];
    this.waiting = [...spare, ...waiting.slice(used)];
    this.buffer = parts.length > 1 ? Buffer.concat(parts, needed) : last;
    this.view = undefined;
    this.at = 0;
  }
}
