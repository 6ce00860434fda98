import { type Action, actions } from "./actions.js";
import { HEADER_BYTES, NO_BUFFER, ONF, OPENFLOW_1_3 } from "./constants.js";
import { flowMod, group } from "./flows.js";
import { match } from "./match.js";
import { multipartReply, multipartRequest, port } from "./multipart.js";
import {
  type Codec,
  DecodeError,
  listOf,
  named,
  padding,
  Reader,
  rest,
  struct,
  u8,
  u16,
  u32,
  u64,
  type ValueOf,
  variants,
  Writer,
} from "./wire.js";

const VERSION_BITMAP = 1;
export const EXPERIMENTER = 4;

/** `versions` is absent if the hello has no version bitmap. */
const hello: Codec<{ readonly versions?: readonly number[] }> = {
  read(reader) {
    while (reader.left >= 4) {
      const [type, length] = [reader.u16(), reader.u16()];
      // Some switches follow their hello with bytes that are no element at all.
      if (length < 4 || length - 4 > reader.left) break;
      const element = reader.part(length - 4);
      reader.skip(Math.min(reader.left, -length & 7));
      if (type !== VERSION_BITMAP || element.left < 4) continue;
      const bitmap = element.u32();
      return { versions: [...Array(32).keys()].filter((version) => (bitmap >>> version) & 1) };
    }
    return {};
  },
  write(writer, { versions }) {
    if (!versions) return;
    writer.u16(VERSION_BITMAP);
    writer.u16(8);
    writer.u32(versions.reduce((bitmap, version) => bitmap | (1 << version), 0));
  },
};

const packetOut: Codec<{ readonly inPort: number; readonly actions: readonly Action[]; readonly data: Buffer }> = {
  read(reader) {
    reader.skip(4); // buffer
    const [inPort, length] = [reader.u32(), reader.u16()];
    reader.skip(6);
    return { inPort, actions: actions.read(reader.part(length)), data: reader.take() };
  },
  write(writer, value) {
    writer.u32(NO_BUFFER);
    writer.u32(value.inPort);
    const lengthField = writer.pad(8);
    actions.write(writer, value.actions);
    writer.closeLength(lengthField, lengthField + 8);
    writer.put(value.data);
  },
};

const nothing = struct({});
const echo = struct({ data: rest });
const config = struct({ flags: u16, missSendLength: u16 });
const role = struct({ role: named(u32, ["noChange", "equal", "master", "slave"]), _: padding(4), generation: u64 });
/** Which packet-in, port-status and flow-removed reasons to report: each as master, then as slave. */
const asyncMasks = struct({ masks: listOf(u32) });

const bodies = variants("type", {
  hello: [0, hello],
  error: [1, struct({ errorType: u16, code: u16, data: rest })],
  echoRequest: [2, echo],
  echoReply: [3, echo],
  experimenter: [EXPERIMENTER, struct({ experimenter: u32, subtype: u32, data: rest })],
  featuresRequest: [5, nothing],
  featuresReply: [
    6,
    struct({ dpid: u64, buffers: u32, tables: u8, auxiliaryId: u8, _1: padding(2), capabilities: u32, _2: padding(4) }),
  ],
  getConfigRequest: [7, nothing],
  getConfigReply: [8, config],
  setConfig: [9, config],
  packetIn: [
    10,
    struct({ buffer: u32, totalLength: u16, reason: u8, table: u8, cookie: u64, match, _: padding(2), data: rest }),
  ],
  flowRemoved: [
    11,
    struct({
      cookie: u64,
      priority: u16,
      reason: u8,
      table: u8,
      seconds: u32,
      nanoseconds: u32,
      idleTimeout: u16,
      hardTimeout: u16,
      packets: u64,
      bytes: u64,
      match,
    }),
  ],
  portStatus: [12, struct({ reason: named(u8, ["add", "delete", "modify"]), _: padding(7), port })],
  packetOut: [13, packetOut],
  flowMod: [14, flowMod],
  groupMod: [15, struct({ command: named(u16, ["add", "modify", "delete"]), group })],
  multipartRequest: [18, multipartRequest],
  multipartReply: [19, multipartReply],
  barrierRequest: [20, nothing],
  barrierReply: [21, nothing],
  roleRequest: [24, role],
  roleReply: [25, role],
  getAsyncRequest: [26, nothing],
  getAsyncReply: [27, asyncMasks],
  setAsync: [28, asyncMasks],
});

const bundleControl = struct({
  bundle: u32,
  verb: named(u16, ["open", "opened", "close", "closed", "commit", "committed", "discard", "discarded"]),
  flags: u16,
});

type Plain = ReturnType<typeof bodies.read>;
export type Message =
  | Plain
  | ({ readonly type: "bundleControl" } & ValueOf<typeof bundleControl>)
  | { readonly type: "bundleAdd"; readonly bundle: number; readonly flags: number; readonly message: Plain };
export type MessageOf<Type extends Message["type"]> = Extract<Message, { type: Type }>;

export interface Envelope {
  readonly version: number;
  readonly xid: number;
  readonly message: Message;
}

export function writeMessage(writer: Writer, message: Message, xid: number, version = OPENFLOW_1_3): void {
  const start = writer.at;
  const isBundle = message.type === "bundleControl" || message.type === "bundleAdd";
  writer.u32((version << 24) | ((isBundle ? EXPERIMENTER : bodies.codeOf(message)) << 16));
  writer.u32(xid);
  if (isBundle) {
    writer.u32(ONF.experimenter);
    writer.u32(message.type === "bundleAdd" ? ONF.bundleAdd : ONF.bundleControl);
    if (message.type === "bundleControl") bundleControl.write(writer, message);
    else {
      writer.u32(message.bundle);
      writer.u32(message.flags);
      writeMessage(writer, message.message, xid);
    }
  } else bodies.write(writer, message);
  writer.closeLength(start + 2, start);
}

export function encode(message: Message, xid = 0, version = OPENFLOW_1_3): Buffer {
  const writer = new Writer();
  writeMessage(writer, message, xid, version);
  return writer.finish();
}

function readBody(code: number, reader: Reader): Message {
  const isOnf = code === EXPERIMENTER && reader.left >= 8 && reader.bytes.readUInt32BE(reader.at) === ONF.experimenter;
  const subtype = isOnf ? reader.bytes.readUInt32BE(reader.at + 4) : 0;
  if (subtype !== ONF.bundleControl && subtype !== ONF.bundleAdd) return bodies.read(code, reader);
  reader.skip(8);
  if (subtype === ONF.bundleControl) return { type: "bundleControl", ...bundleControl.read(reader) };
  const [bundle, flags, header] = [reader.u32(), reader.u32() & 0xffff, reader.u32()];
  reader.skip(4); // the same transaction id
  const message = bodies.read((header >> 16) & 0xff, reader.part((header & 0xffff) - HEADER_BYTES));
  return { type: "bundleAdd", bundle, flags, message };
}

/** Decodes one whole message. Only a hello and an error mean the same in every version. */
export function decode(bytes: Buffer): Envelope {
  const reader = new Reader(bytes);
  const [version, code, length, xid] = [reader.u8(), reader.u8(), reader.u16(), reader.u32()];
  if (length !== bytes.length) throw new DecodeError(`a message of ${bytes.length} bytes claims to have ${length}`);
  if (version !== OPENFLOW_1_3 && code > 1) throw new DecodeError(`a message is of wire version ${version}`);
  return { version, xid, message: readBody(code, reader) };
}
