import type { Change } from "../difference.js";
import { type IpPrefix, maskWord } from "../openflow/match.js";
import { BUNDLE_ADD_BYTES, destinationAt, FLOW_MOD, viewOf, wordsOf } from "../openflow/stencil.js";
import type { Datapath, Fault } from "./datapath.js";

/** A flow-mod that has been decoded and found acceptable, and where its bytes hold its destination. */
interface Precedent {
  readonly change: Change;
  readonly destination: IpPrefix;
  readonly bytes: DataView;
  readonly addressAt: number;
}

const SHORTEST_ADD = BUNDLE_ADD_BYTES + FLOW_MOD.match + 16;
/** For each change: its transaction id and the four words of its destination. */
const STRIDE = 5;

/** Tells most flow-mods apart, whatever their addresses: by cookie, table, command, priority and length. */
function hashOf(view: DataView, at: number, length: number): number {
  const inner = at + BUNDLE_ADD_BYTES;
  const cookie = view.getInt32(inner + FLOW_MOD.cookie) ^ Math.imul(view.getInt32(inner + FLOW_MOD.cookie + 4), 8191);
  const place = 65_599 * view.getUint16(inner + FLOW_MOD.table) + view.getUint16(inner + FLOW_MOD.priority);
  return (Math.imul(cookie + length, 0x9e3779b1) + place) | 0;
}

/** Whether a message has a precedent's bytes in some range. Its last four may be compared twice. */
function isSame(view: DataView, at: number, known: DataView, from: number, to: number): boolean {
  for (let offset = from; offset < to - 4; offset += 4)
    if (view.getInt32(at + offset, true) !== known.getInt32(offset, true)) return false;
  return view.getInt32(at + to - 4, true) === known.getInt32(to - 4, true);
}

/**
 * The changes of an open bundle. A flow-mod whose bytes are those of an earlier one, but for its transaction id and its
 * address, would decode and be judged alike. So it is only compared with that one, and no object is made for it.
 */
export class Bundle {
  private readonly changes: (Change | Precedent)[] = [];
  private readonly precedents = new Map<number, Precedent>();

  constructor(private numbers = new Int32Array(64 * STRIDE)) {}

  /** An empty bundle in the same memory, for when this one has been committed or discarded. */
  next(): Bundle {
    return new Bundle(this.numbers);
  }

  get length(): number {
    return this.changes.length;
  }

  /** `bytes` are those of the message that adds it. */
  add(xid: number, change: Change, bytes: Buffer): void {
    const slot = this.push(change);
    this.numbers[slot] = xid;
    const destination = change.type === "flowMod" ? change.flow.match.ipDst : undefined;
    if (!destination?.length || change.type !== "flowMod" || change.flow.match.others) return;
    const view = viewOf(bytes);
    const addressAt = destinationAt(view, BUNDLE_ADD_BYTES, destination.family);
    if (addressAt === undefined) return;
    this.precedents.set(hashOf(view, 0, bytes.length), { change, destination, bytes: view, addressAt });
  }

  /** Adds a message that has a precedent. Returns false for any other. */
  readonly addIfAlike = (view: DataView, at: number, length: number): boolean => {
    const precedent = length < SHORTEST_ADD ? undefined : this.precedents.get(hashOf(view, at, length));
    if (!precedent || precedent.bytes.byteLength !== length) return false;
    const { bytes, addressAt, destination } = precedent;
    const addressWords = wordsOf(destination.family);
    const addressEnd = addressAt + 4 * addressWords;
    const isAlike =
      isSame(view, at, bytes, 0, FLOW_MOD.xid) &&
      isSame(view, at, bytes, FLOW_MOD.xid + 4, BUNDLE_ADD_BYTES + FLOW_MOD.xid) &&
      isSame(view, at, bytes, BUNDLE_ADD_BYTES + FLOW_MOD.xid + 4, addressAt) &&
      (addressEnd === length || isSame(view, at, bytes, addressEnd, length));
    if (!isAlike) return false;
    const slot = this.push(precedent);
    this.numbers[slot] = view.getInt32(at + FLOW_MOD.xid);
    for (let word = 0; word < addressWords; word++)
      this.numbers[slot + 1 + word] =
        view.getInt32(at + addressAt + 4 * word) & maskWord(destination.length - 32 * word);
    return true;
  };

  /** Carries out all the changes or, returning the first that fails, none. */
  commit(datapath: Datapath): { fault: Fault; xid: number } | undefined {
    const { changes, numbers } = this;
    const undo: (() => void)[] = [];
    for (let index = 0, slot = 0; index < changes.length; index++, slot += STRIDE) {
      const own = changes[index];
      const fault =
        "destination" in own
          ? datapath.apply(own.change, undo, this.destinationAt(slot, own.destination))
          : datapath.apply(own, undo);
      if (!fault) continue;
      for (const step of undo.reverse()) step();
      return { fault, xid: numbers[slot] >>> 0 };
    }
    return undefined;
  }

  private destinationAt(slot: number, { family, length }: IpPrefix): IpPrefix {
    const { numbers } = this;
    return {
      family,
      length,
      w0: numbers[slot + 1],
      w1: numbers[slot + 2],
      w2: numbers[slot + 3],
      w3: numbers[slot + 4],
    };
  }

  /** Returns where its numbers go. */
  private push(change: Change | Precedent): number {
    const slot = STRIDE * (this.changes.push(change) - 1);
    if (slot === this.numbers.length) {
      const before = this.numbers;
      this.numbers = new Int32Array(8 * slot);
      this.numbers.set(before);
    }
    return slot;
  }
}
