/** Reads the packet samples out of sFlow version 5 datagrams. Counter samples and other records are passed over. */
import { ETH_TYPE } from "../../../switch-driver/openflow/constants.js";
import { type Prefix, readPrefix } from "../../ip/prefix.js";

const VERSION = 5;
const AGENT_ADDRESS_BYTES = [0, 4, 16];
/** By a sample's format: the words before its sampling rate, and between that and its records. */
const FLOW_SAMPLES: Record<number, readonly [before: number, after: number]> = { 1: [2, 4], 3: [3, 6] };
const RAW_HEADER = 1;
const ETHERNET = 1;
const VLAN_TYPES = [0x8100, 0x88a8];
/** By Ethernet type: the family, and where the destination lies in its header. */
const IP_TYPES: Record<number, readonly [4 | 6, offset: number, bytes: number]> = {
  [ETH_TYPE.ipv4]: [4, 16, 4],
  [ETH_TYPE.ipv6]: [6, 24, 16],
};

export interface PacketSample {
  readonly sourceMac: number;
  readonly destinationMac: number;
  readonly destination: Prefix;
  /** The bytes that it stands for: its own, times the sampling rate. */
  readonly bytes: number;
}

class Malformed extends Error {}

/** XDR: big-endian words, and byte strings that are padded to whole words. */
class Reader {
  private offset = 0;

  constructor(private readonly data: Buffer) {}

  bytes(length: number): Buffer {
    if (length > this.data.length - this.offset) throw new Malformed();
    const bytes = this.data.subarray(this.offset, this.offset + length);
    this.offset += 4 * Math.ceil(length / 4);
    return bytes;
  }

  word(): number {
    return this.bytes(4).readUInt32BE();
  }

  /** A counted list of records, each with its format and length. */
  *records(): Generator<[format: number, body: Reader]> {
    for (let left = this.word(); left > 0; left--) yield [this.word(), new Reader(this.bytes(this.word()))];
  }
}

function sampleOf(frame: Buffer, bytes: number): PacketSample | undefined {
  let start = 14;
  while (start <= frame.length && VLAN_TYPES.includes(frame.readUInt16BE(start - 2))) start += 4;
  const type = start <= frame.length ? frame.readUInt16BE(start - 2) : 0;
  if (!IP_TYPES[type]) return undefined;
  const [family, offset, length] = IP_TYPES[type];
  if (start + offset + length > frame.length) return undefined;
  const destination = readPrefix(frame, start + offset, family);
  return { destinationMac: frame.readUIntBE(0, 6), sourceMac: frame.readUIntBE(6, 6), destination, bytes };
}

function* samplesIn(datagram: Reader): Generator<PacketSample> {
  const version = datagram.word();
  const addressBytes = AGENT_ADDRESS_BYTES[datagram.word()];
  if (version !== VERSION || addressBytes === undefined) throw new Malformed();
  // The agent's address is followed by its number, a sequence number and its uptime.
  datagram.bytes(addressBytes + 12);
  for (const [format, body] of datagram.records()) {
    if (!FLOW_SAMPLES[format]) continue;
    const [before, after] = FLOW_SAMPLES[format];
    body.bytes(4 * before);
    const rate = body.word();
    body.bytes(4 * after);
    for (const [kind, record] of body.records()) {
      if (kind !== RAW_HEADER || record.word() !== ETHERNET) continue;
      const [frameLength, _stripped] = [record.word(), record.word()];
      const sample = sampleOf(record.bytes(record.word()), rate * frameLength);
      if (sample) yield sample;
    }
  }
}

/** The samples of IP packets in a datagram; nothing if it is malformed. */
export function parseDatagram(datagram: Buffer): PacketSample[] | undefined {
  try {
    return [...samplesIn(new Reader(datagram))];
  } catch (error) {
    if (error instanceof Malformed) return undefined;
    throw error;
  }
}
