import { ALL_TABLES, ANY_GROUP, PORT } from "./constants.js";
import { flowStats, group } from "./flows.js";
import { match } from "./match.js";
import {
  type Codec,
  listOf,
  mac,
  padding,
  rest,
  sized,
  struct,
  text,
  u8,
  u32,
  u64,
  type ValueOf,
  type VariantCodec,
  variants,
} from "./wire.js";

export const port = struct({
  number: u32,
  _1: padding(4),
  mac,
  _2: padding(2),
  name: text(16),
  config: u32,
  state: u32,
  _features: padding(16),
  speed: u32,
  maxSpeed: u32,
});
export type Port = ValueOf<typeof port>;

/** Up unless it is switched off or has no link. */
export function isPortUp({ config, state }: Port): boolean {
  return ((config | state) & 1) === 0;
}

const nothing = struct({});
const flowFilter = struct({
  table: u8,
  _1: padding(3),
  outPort: u32,
  outGroup: u32,
  _2: padding(4),
  cookie: u64,
  cookieMask: u64,
  match,
});
const tableStats = struct({ table: u8, _: padding(3), entries: u32, lookups: u64, matches: u64 });
const portStats = struct({
  port: u32,
  _1: padding(4),
  rxPackets: u64,
  txPackets: u64,
  rxBytes: u64,
  txBytes: u64,
  _errors: padding(64),
  seconds: u32,
  nanoseconds: u32,
});
const groupStats = sized(
  struct({
    _1: padding(2),
    id: u32,
    references: u32,
    _2: padding(4),
    packets: u64,
    bytes: u64,
    seconds: u32,
    nanoseconds: u32,
    buckets: listOf(struct({ packets: u64, bytes: u64 })),
  }),
);
const tableFeatures = sized(
  struct({
    table: u8,
    _1: padding(5),
    name: text(32),
    metadataMatch: u64,
    metadataWrite: u64,
    config: u32,
    maxEntries: u32,
    properties: rest,
  }),
);

const requests = variants("kind", {
  description: [0, nothing],
  flows: [1, flowFilter],
  aggregate: [2, flowFilter],
  tables: [3, nothing],
  portStats: [4, struct({ port: u32, _: padding(4) })],
  groupStats: [6, struct({ id: u32, _: padding(4) })],
  groups: [7, nothing],
  groupFeatures: [8, nothing],
  tableFeatures: [12, nothing],
  ports: [13, nothing],
});

const replies = variants("kind", {
  description: [
    0,
    struct({ maker: text(256), hardware: text(256), software: text(256), serial: text(32), datapath: text(256) }),
  ],
  flows: [1, struct({ items: listOf(flowStats) })],
  aggregate: [2, struct({ packets: u64, bytes: u64, flows: u32, _: padding(4) })],
  tables: [3, struct({ items: listOf(tableStats) })],
  portStats: [4, struct({ items: listOf(portStats) })],
  groupStats: [6, struct({ items: listOf(groupStats) })],
  groups: [7, struct({ items: listOf(sized(group)) })],
  groupFeatures: [8, struct({ kinds: u32, capabilities: u32, limitsAndActions: listOf(u32) })],
  tableFeatures: [12, struct({ items: listOf(tableFeatures) })],
  ports: [13, struct({ items: listOf(port) })],
});

function multipart<T>(parts: VariantCodec<T>): Codec<{ readonly part: T; readonly more: boolean }> {
  return {
    read(reader) {
      const code = reader.u16();
      const more = (reader.u16() & 1) === 1;
      reader.skip(4);
      return { more, part: parts.read(code, reader) };
    },
    write(writer, { part, more }) {
      writer.u16(parts.codeOf(part));
      writer.u16(Number(more));
      writer.pad(4);
      parts.write(writer, part);
    },
  };
}

export const multipartRequest = multipart(requests);
export const multipartReply = multipart(replies);
export type RequestPart = ValueOf<typeof multipartRequest>["part"];
export type ReplyPart = ValueOf<typeof multipartReply>["part"];

/** Asks for the flows of a table, or of all, whose cookies have some bits. */
export function flowsRequest(table = ALL_TABLES, cookie = 0n, cookieMask = 0n): RequestPart & { kind: "flows" } {
  return { kind: "flows", table, outPort: PORT.any, outGroup: ANY_GROUP, cookie, cookieMask, match: {} };
}
