import { type Match, readField, writeFields } from "./match.js";
import { type Codec, interned, listOf, padding, struct, tagged, u8, u16, u32, type ValueOf, variants } from "./wire.js";

/** A match with just one field. */
const field: Codec<Match> = { read: (reader) => readField(reader, {}), write: writeFields };

const actionKinds = variants("type", {
  output: [0, struct({ port: u32, maxLength: u16 })],
  setMplsTtl: [15, struct({ ttl: u8 })],
  decMplsTtl: [16, struct({})],
  pushVlan: [17, struct({ ethType: u16 })],
  popVlan: [18, struct({})],
  pushMpls: [19, struct({ ethType: u16 })],
  popMpls: [20, struct({ ethType: u16 })],
  group: [22, struct({ id: u32 })],
  decTtl: [24, struct({})],
  setField: [25, struct({ field })],
});
const action = tagged(actionKinds);

export type Action = ValueOf<typeof action>;
export const actions = listOf(action);
export const actionCode = actionKinds.codeOf;

const instructionKinds = variants("type", {
  goto: [1, struct({ table: u8 })],
  write: [3, struct({ _: padding(4), actions })],
  apply: [4, struct({ _: padding(4), actions })],
});
const instruction = tagged(instructionKinds);

export type Instruction = ValueOf<typeof instruction>;
export const instructions = interned(listOf(instruction));
export const instructionCode = instructionKinds.codeOf;
