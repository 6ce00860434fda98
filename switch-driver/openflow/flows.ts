import { actions, type Instruction, instructions } from "./actions.js";
import { ANY_GROUP, NO_BUFFER, PORT } from "./constants.js";
import { type Match, match } from "./match.js";
import { type Codec, listOf, named, padding, sized, struct, u8, u16, u32, type ValueOf, Writer } from "./wire.js";

export interface Flow {
  readonly table: number;
  readonly priority: number;
  readonly cookie: bigint;
  readonly match: Match;
  readonly instructions: readonly Instruction[];
}

export interface FlowMod {
  readonly command: ValueOf<typeof command>;
  readonly flow: Flow;
  /** For changes and deletes: the bits of the cookie that a flow must share. */
  readonly cookieMask?: bigint;
}

const command = named(u8, ["add", "modify", "modifyStrict", "delete", "deleteStrict"]);

/** Many flows share one list of instructions, so its bytes are made once. */
const encodedInstructions = new WeakMap<readonly Instruction[], Buffer>();

function encoded<T>(codec: Codec<T>, value: T): Buffer {
  const writer = new Writer();
  codec.write(writer, value);
  return writer.finish();
}

export function instructionBytes(list: readonly Instruction[]): Buffer {
  let bytes = encodedInstructions.get(list);
  if (!bytes) {
    bytes = encoded(instructions, list);
    encodedInstructions.set(list, bytes);
  }
  return bytes;
}

/** A flow that is replaced starts its age again, so its counters must too if they are to give a rate. */
const RESET_COUNTS = 4;

/** Written out by hand, since a full table is millions of these. Our flows have no timeouts. */
export const flowMod: Codec<FlowMod> = {
  read(reader) {
    const cookie = reader.u64();
    const cookieMask = reader.u64();
    const table = reader.u8();
    const verb = command.read(reader);
    reader.skip(4); // timeouts
    const priority = reader.u16();
    reader.skip(16); // buffer, output filters and flags
    const flow = { table, priority, cookie, match: match.read(reader), instructions: instructions.read(reader) };
    return { command: verb, flow, cookieMask };
  },
  write(writer, { command: verb, flow, cookieMask }) {
    writer.u64(flow.cookie);
    if (cookieMask) writer.u64(cookieMask);
    else writer.pad(8);
    writer.u8(flow.table);
    command.write(writer, verb);
    writer.pad(4);
    writer.u16(flow.priority);
    writer.u32(NO_BUFFER);
    writer.u32(PORT.any);
    writer.u32(ANY_GROUP);
    writer.u32(verb === "add" ? RESET_COUNTS << 16 : 0);
    match.write(writer, flow.match);
    writer.put(instructionBytes(flow.instructions));
  },
};

export interface FlowStats extends Flow {
  readonly seconds: number;
  readonly nanoseconds: number;
  readonly idleTimeout: number;
  readonly hardTimeout: number;
  readonly flags: number;
  readonly packets: bigint;
  readonly bytes: bigint;
}

/** By hand too, since every audit reads a whole table. */
export const flowStats: Codec<FlowStats> = sized({
  read: (reader) => ({
    table: reader.u16() >> 8,
    seconds: reader.u32(),
    nanoseconds: reader.u32(),
    priority: reader.u16(),
    idleTimeout: reader.u16(),
    hardTimeout: reader.u16(),
    flags: reader.part(6).u16(),
    cookie: reader.u64(),
    packets: reader.u64(),
    bytes: reader.u64(),
    match: match.read(reader),
    instructions: instructions.read(reader),
  }),
  write(writer, flow) {
    writer.u16(flow.table << 8);
    writer.u32(flow.seconds);
    writer.u32(flow.nanoseconds);
    writer.u16(flow.priority);
    writer.u16(flow.idleTimeout);
    writer.u16(flow.hardTimeout);
    writer.u16(flow.flags);
    writer.pad(4);
    writer.u64(flow.cookie);
    writer.u64(flow.packets);
    writer.u64(flow.bytes);
    match.write(writer, flow.match);
    writer.put(instructionBytes(flow.instructions));
  },
});

const bucket = sized(struct({ weight: u16, watchPort: u32, watchGroup: u32, _: padding(4), actions }));
export type Bucket = ValueOf<typeof bucket>;

export const group = struct({
  kind: named(u8, ["all", "select", "indirect", "fastFailover"]),
  _: padding(1),
  id: u32,
  buckets: listOf(bucket),
});
export type Group = ValueOf<typeof group>;

/** The groups to which a group passes packets on. */
export function chainedTo({ buckets }: Group): number[] {
  return buckets.flatMap(({ actions }) => actions.flatMap((action) => (action.type === "group" ? action.id : [])));
}

const flowKeys = new WeakMap<Flow, string>();

/** What identifies a flow in a switch: adding one with the same key replaces it. */
export function flowKey(flow: Flow): string {
  let key = flowKeys.get(flow);
  if (key === undefined) {
    key = `${flow.table} ${flow.priority} ${encoded(match, flow.match).toString("latin1")}`;
    flowKeys.set(flow, key);
  }
  return key;
}

export function sameEffect(a: Flow, b: Flow): boolean {
  return a.cookie === b.cookie && instructionBytes(a.instructions).equals(instructionBytes(b.instructions));
}

export function sameGroup(a: Group, b: Group): boolean {
  return encoded(group, a).equals(encoded(group, b));
}
