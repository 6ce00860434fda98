import protobuf from "protobufjs";
import { z } from "zod";
import type { RouteChange } from "../core/store.js";
import { parsePrefix } from "../ip/text.js";
import { DISCARD_NAMES } from "../routes/route.js";
import { normalNextHop } from "../routes/text/values.js";
import { InputError, locating, messageOf } from "../support/errors.js";
import { packageFile } from "../support/package.js";
import { inSlices } from "../support/slices.js";
import { forEachOf } from "../support/work.js";

export const PROTOBUF = "application/x-protobuf";
const MOST_ROUTES = 2_000_000;
const MOST_EXITS_A_ROUTE = 1000;

const proto = protobuf.loadSync(packageFile("controller/api/nsfib.proto"));

export function encodeProtobuf(type: "Event" | "RoutePage", value: object): Buffer {
  const bytes = proto.lookupType(`nsfib.v1.${type}`).encode(value).finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function decodeBatch(bytes: Buffer): unknown {
  const type = proto.lookupType("nsfib.v1.RouteBatch");
  try {
    return type.toObject(type.decode(bytes), { arrays: true });
  } catch (error) {
    throw new InputError(`the body is not a RouteBatch: ${messageOf(error)}`);
  }
}

/** A list that is checked only as far as its first fault. Describing a million faults would stall the controller. */
function longList<T extends z.ZodType>(item: T) {
  const upToFault = (list: unknown): unknown => {
    const fault = Array.isArray(list) ? list.findIndex((value) => !item.safeParse(value).success) : -1;
    return fault < 0 ? list : (list as unknown[]).slice(0, fault + 1);
  };
  return z.preprocess(upToFault, z.array(item).max(MOST_ROUTES));
}

const exitName = z.string().min(1).max(200);
const announcement = z.strictObject({
  prefix: z.string().max(100),
  exit: exitName,
  exits: z
    .array(exitName)
    .max(MOST_EXITS_A_ROUTE)
    .optional()
    .describe("Exits that are as good. They may include exit."),
});

function changeOf(prefix: string, given: readonly string[]): RouteChange {
  const [exit, ...further] = new Set(given.map(normalNextHop));
  if (further.length === 0) return { prefix: parsePrefix(prefix), exit };
  if ([exit, ...further].some((name) => DISCARD_NAMES.includes(name)))
    throw new InputError("a route cannot both discard and have an exit");
  return { prefix: parsePrefix(prefix), exit, further };
}

export const batchSchema = z.strictObject({
  announce: longList(announcement).default([]),
  withdraw: longList(z.string().max(100))
    .default([])
    .describe("Prefixes given through the API. They go before the announcements."),
  id: z.int().min(0).max(0xffffffff).optional().describe("On the stream: returned in the ack."),
});

/** Checks every route of a batch before any is applied. */
export async function changesOf({
  announce,
  withdraw,
}: Omit<z.output<typeof batchSchema>, "id">): Promise<RouteChange[]> {
  const changes: RouteChange[] = [];
  const where = (): string =>
    changes.length < withdraw.length ? `withdraw.${changes.length}` : `announce.${changes.length - withdraw.length}`;
  const add = (prefix: string, exits: readonly string[]): void =>
    void locating(where, () => changes.push(changeOf(prefix, exits)));
  await inSlices(forEachOf(withdraw, (prefix) => add(prefix, [])));
  await inSlices(forEachOf(announce, ({ prefix, exit, exits = [] }) => add(prefix, [exit, ...exits])));
  return changes;
}
