import { type Codec, DecodeError, mac, type Reader, u8, u16, u32, Writer } from "./wire.js";

/** An IP prefix as signed 32-bit words, most significant first. IPv4 uses only the first. */
export interface IpPrefix {
  readonly family: 4 | 6;
  readonly length: number;
  readonly w0: number;
  readonly w1: number;
  readonly w2: number;
  readonly w3: number;
}

export interface Match {
  readonly inPort?: number;
  readonly ethDst?: number;
  readonly ethSrc?: number;
  readonly ethType?: number;
  /** With `VLAN_PRESENT` set, or zero for a frame without a tag. */
  readonly vlanId?: number;
  readonly ipProto?: number;
  readonly tcpSrc?: number;
  readonly tcpDst?: number;
  readonly udpDst?: number;
  readonly arpOperation?: number;
  /** These two addresses are unsigned. */
  readonly arpSender?: number;
  readonly arpTarget?: number;
  readonly arpSenderMac?: number;
  readonly arpTargetMac?: number;
  readonly icmpv6Type?: number;
  /** The link-layer addresses in a neighbour solicitation and in an advertisement. */
  readonly ndSourceMac?: number;
  readonly ndTargetMac?: number;
  readonly mplsLabel?: number;
  readonly ipSrc?: IpPrefix;
  readonly ipDst?: IpPrefix;
  /** Every other field, as it stands on the wire. */
  readonly others?: readonly Buffer[];
}

type PrefixField = "ipSrc" | "ipDst";
type PlainField = Exclude<keyof Match, PrefixField | "others">;
type Mutable<T> = { -readonly [Key in keyof T]: T[Key] };

const BASIC_CLASS = 0x8000;
const OXM_MATCH = 1;
const PREFIX_FIELDS = { ipSrc: { 4: 11, 6: 26 }, ipDst: { 4: 12, 6: 27 } } as const;
const PREFIX_BY_NUMBER = new Map<number, { name: PrefixField; family: 4 | 6 }>(
  (["ipSrc", "ipDst"] as const).flatMap((name) =>
    ([4, 6] as const).map((family) => [PREFIX_FIELDS[name][family], { name, family }] as const),
  ),
);
/** In an order that puts each field after those it depends on. */
const PLAIN_FIELDS: readonly { name: PlainField; number: number; bytes: number; codec: Codec<number> }[] = [
  { name: "inPort", number: 0, bytes: 4, codec: u32 },
  { name: "ethDst", number: 3, bytes: 6, codec: mac },
  { name: "ethSrc", number: 4, bytes: 6, codec: mac },
  { name: "ethType", number: 5, bytes: 2, codec: u16 },
  { name: "vlanId", number: 6, bytes: 2, codec: u16 },
  { name: "ipProto", number: 10, bytes: 1, codec: u8 },
  { name: "tcpSrc", number: 13, bytes: 2, codec: u16 },
  { name: "tcpDst", number: 14, bytes: 2, codec: u16 },
  { name: "udpDst", number: 16, bytes: 2, codec: u16 },
  { name: "arpOperation", number: 21, bytes: 2, codec: u16 },
  { name: "arpSender", number: 22, bytes: 4, codec: u32 },
  { name: "arpTarget", number: 23, bytes: 4, codec: u32 },
  { name: "arpSenderMac", number: 24, bytes: 6, codec: mac },
  { name: "arpTargetMac", number: 25, bytes: 6, codec: mac },
  { name: "icmpv6Type", number: 29, bytes: 1, codec: u8 },
  { name: "ndSourceMac", number: 32, bytes: 6, codec: mac },
  { name: "ndTargetMac", number: 33, bytes: 6, codec: mac },
  { name: "mplsLabel", number: 34, bytes: 4, codec: u32 },
];
const FIELD_BY_NUMBER = new Map(PLAIN_FIELDS.map((field) => [field.number, field]));

/** Any frame with a VLAN tag: the field's "present" bit, masked. */
export const TAGGED: Match = { others: [Buffer.of(0x80, 0, (6 << 1) | 1, 4, 0x10, 0, 0x10, 0)] };

/** A TCP destination port below 32,768. OpenFlow 1.3 allows no mask on a port, so a switch may refuse it. */
export const LOW_TCP_PORT: Match = { others: [Buffer.of(0x80, 0, (14 << 1) | 1, 4, 0, 0, 0x80, 0)] };

export function maskWord(bits: number): number {
  return bits <= 0 ? 0 : -1 << (32 - Math.min(bits, 32));
}

function writeHeader(writer: Writer, number: number, hasMask: boolean, bytes: number): void {
  writer.u32((BASIC_CLASS << 16) | (number << 9) | (Number(hasMask) << 8) | bytes);
}

function writePrefix(writer: Writer, name: PrefixField, { family, length, w0, w1, w2, w3 }: IpPrefix): void {
  const words = family === 4 ? 1 : 4;
  const hasMask = length < 32 * words;
  writeHeader(writer, PREFIX_FIELDS[name][family], hasMask, 4 * words * (hasMask ? 2 : 1));
  writer.u32(w0);
  if (family === 6) {
    writer.u32(w1);
    writer.u32(w2);
    writer.u32(w3);
  }
  for (let word = 0; hasMask && word < words; word++) writer.u32(maskWord(length - 32 * word));
}

/** Nothing if the field is not a prefix, as when its mask has gaps. */
function readPrefix(reader: Reader, family: 4 | 6, hasMask: boolean): IpPrefix | undefined {
  const words = family === 4 ? 1 : 4;
  if (reader.left !== 4 * words * (hasMask ? 2 : 1)) return undefined;
  const value = [0, 0, 0, 0];
  for (let word = 0; word < words; word++) value[word] = reader.u32() | 0;
  let length = 0;
  for (let word = 0; word < words; word++) {
    const mask = hasMask ? reader.u32() | 0 : -1;
    if (length === 32 * word) length += Math.clz32(~mask);
    if (mask !== maskWord(length - 32 * word)) return undefined;
    value[word] &= mask;
  }
  return { family, length, w0: value[0], w1: value[1], w2: value[2], w3: value[3] };
}

export function writeFields(writer: Writer, match: Match): void {
  for (const { name, number, bytes, codec } of PLAIN_FIELDS) {
    const value = match[name];
    if (value === undefined) continue;
    writeHeader(writer, number, false, bytes);
    codec.write(writer, value);
  }
  // A mask of all zeros is the same as no field, and switches report it as none.
  if (match.ipSrc && match.ipSrc.length > 0) writePrefix(writer, "ipSrc", match.ipSrc);
  if (match.ipDst && match.ipDst.length > 0) writePrefix(writer, "ipDst", match.ipDst);
  for (const field of match.others ?? []) writer.put(field);
}

export function fieldNumbers(match: Match): number[] {
  const writer = new Writer();
  writeFields(writer, match);
  const bytes = writer.finish();
  const numbers: number[] = [];
  for (let at = 0; at < bytes.length; at += 4 + bytes[at + 3]) numbers.push(bytes[at + 2] >> 1);
  return numbers;
}

export function readField(reader: Reader, match: Mutable<Match>): Match {
  const start = reader.at;
  const header = reader.u32();
  const value = reader.part(header & 0xff);
  const number = header >>> 16 === BASIC_CLASS ? (header >> 9) & 0x7f : -1;
  const hasMask = (header & 0x100) !== 0;
  const plain = FIELD_BY_NUMBER.get(number);
  const field = PREFIX_BY_NUMBER.get(number);
  const prefix = field && readPrefix(value, field.family, hasMask);
  if (prefix) match[field.name] = prefix;
  else if (plain && !hasMask && value.left === plain.bytes) match[plain.name] = plain.codec.read(value);
  else match.others = [...(match.others ?? []), Buffer.from(reader.bytes.subarray(start, reader.at))];
  return match;
}

export const match: Codec<Match> = {
  read(reader) {
    if (reader.u16() !== OXM_MATCH) throw new DecodeError("a match is not of the extensible type");
    const length = reader.u16();
    const fields = reader.part(length - 4);
    reader.skip(-length & 7);
    const value: Match = {};
    while (fields.left > 0) readField(fields, value);
    return value;
  },
  write(writer, value) {
    const start = writer.at;
    writer.u32(OXM_MATCH << 16);
    writeFields(writer, value);
    writer.closeLength(start + 2, start);
    writer.align(start);
  },
};
