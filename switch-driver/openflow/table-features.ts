/** What a table says that it supports, and what a flow asks of it, both as the numbers of the specification. */
import { type Action, actionCode, instructionCode } from "./actions.js";
import type { Flow } from "./flows.js";
import { fieldNumbers } from "./match.js";
import { Reader, Writer } from "./wire.js";

const PROPERTIES = { instructions: 0, nextTables: 2, actions: 6, matches: 8, setFields: 14 } as const;
type Property = keyof typeof PROPERTIES;

/** A list is absent if the switch does not give it. */
export type TableSupport = Partial<Record<Property, readonly number[]>>;

/** Write-actions, wildcards and write-set-field, which a switch must list too. */
const OTHER_PROPERTIES = [4, 10, 12];
/** By field number. */
const FIELD_BYTES = [
  4, 4, 8, 6, 6, 2, 2, 1, 1, 1, 1, 4, 4, 2, 2, 2, 2, 2, 2, 1, 1, 2, 4, 4, 6, 6, 16, 16, 4, 1, 1, 16, 6, 6, 4, 1, 1, 3,
  8, 2,
];
const BASIC_CLASS = 0x8000;
const EXPERIMENTER_CLASS = 0xffff;
const NAMES = Object.keys(PROPERTIES) as Property[];

function readIds(property: Property, reader: Reader): number[] {
  if (property === "nextTables") return [...reader.take()];
  const ids: number[] = [];
  while (reader.left >= 4) {
    const [high, low] = [reader.u16(), reader.u16()];
    const isField = property === "matches" || property === "setFields";
    if (!isField) ids.push(high);
    else if (high === BASIC_CLASS) ids.push(low >> 9);
    const more = isField ? (high === EXPERIMENTER_CLASS ? 4 : 0) : low - 4;
    reader.skip(Math.max(0, Math.min(more, reader.left)));
  }
  return ids;
}

/** Reads the properties of one table's features, as far as they are whole. */
export function readSupport(properties: Buffer): TableSupport {
  const support: TableSupport = {};
  for (const reader = new Reader(properties); reader.left >= 4; ) {
    const [type, length] = [reader.u16(), reader.u16()];
    if (length < 4 || length - 4 > reader.left) break;
    const body = reader.part(length - 4);
    reader.skip(Math.min(reader.left, -length & 7));
    const property = NAMES.find((name) => PROPERTIES[name] === type);
    if (property) support[property] = readIds(property, body);
  }
  return support;
}

export function writeSupport(support: TableSupport): Buffer {
  const writer = new Writer();
  for (const property of NAMES.filter((name) => support[name])) {
    const start = writer.at;
    writer.u32(PROPERTIES[property] << 16);
    for (const id of support[property] ?? []) {
      if (property === "nextTables") writer.u8(id);
      else if (property === "matches" || property === "setFields")
        writer.u32((BASIC_CLASS << 16) | (id << 9) | FIELD_BYTES[id]);
      else writer.u32((id << 16) | 4);
    }
    writer.closeLength(start + 2, start);
    writer.align(start);
  }
  for (const type of OTHER_PROPERTIES) writer.put(Buffer.of(0, type, 0, 4, 0, 0, 0, 0));
  return writer.finish();
}

export function actionsOf({ instructions }: Pick<Flow, "instructions">): Action[] {
  return instructions.flatMap((instruction) => (instruction.type === "apply" ? instruction.actions : []));
}

export function supports(support: TableSupport, flow: Flow): boolean {
  const actions = actionsOf(flow);
  const asked: Required<TableSupport> = {
    instructions: flow.instructions.map(instructionCode),
    nextTables: flow.instructions.flatMap((instruction) => (instruction.type === "goto" ? instruction.table : [])),
    actions: actions.map(actionCode),
    matches: fieldNumbers(flow.match),
    setFields: actions.flatMap((action) => (action.type === "setField" ? fieldNumbers(action.field) : [])),
  };
  return NAMES.every((name) => asked[name].every((id) => support[name]?.includes(id) ?? true));
}
