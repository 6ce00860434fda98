import { type Match, readField, writeFields } from "./match.js";
import { type Codec, interned, listOf, padding, struct, tagged, u8, u16, u32, type ValueOf, variants } from "./wire.js";

/** A match with just one field. */
const field: Codec<Match> = { read: (reader) => readField(reader, {}), write: writeFields };

const action = tagged(
  variants("type", {
    output: [0, struct({ port: u32, maxLength: u16 })],
    setMplsTtl: [15, struct({ ttl: u8 })],
    decMplsTtl: [16, struct({})],
    pushMpls: [19, struct({ ethType: u16 })],
    popMpls: [20, struct({ ethType: u16 })],
    group: [22, struct({ id: u32 })],
    decTtl: [24, struct({})],
    setField: [25, struct({ field })],
  }),
);

export type Action = ValueOf<typeof action>;
export const actions = listOf(action);

/**
 * A switch never sends a packet back where it came from, which tunnels and detours must. This makes it forget where
 * that was. The standard field is read-only, so it zeroes NXM_OF_IN_PORT, an extension of Open vSwitch.
 */
export const FORGET_IN_PORT: Action = { type: "setField", field: { others: [Buffer.of(0, 0, 0, 2, 0, 0)] } };

const instruction = tagged(
  variants("type", {
    goto: [1, struct({ table: u8 })],
    write: [3, struct({ _: padding(4), actions })],
    apply: [4, struct({ _: padding(4), actions })],
  }),
);

export type Instruction = ValueOf<typeof instruction>;
export const instructions = interned(listOf(instruction));
