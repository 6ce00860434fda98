import protobuf from "protobufjs";
import { z } from "zod";
import type { RouteChange } from "../core/store.js";
import { parsePrefix } from "../ip/text.js";
import { DISCARD_NAMES } from "../routes/route.js";
import { normalNextHop } from "../routes/text/values.js";
import { InputError, locating, messageOf } from "../support/errors.js";
import { packageFile } from "../support/package.js";
import { inSlices } from "../support/slices.js";
import { finish, forEachOf, type Work } from "../support/work.js";
import { parseJson, parseProtobuf } from "./long-bodies.js";

export const PROTOBUF = "application/x-protobuf";
const MOST_ROUTES = 2_000_000;
const MOST_EXITS_A_ROUTE = 1000;

const proto = protobuf.loadSync(packageFile("controller/api/nsfib.proto"));

export function encodeProtobuf(type: "Event" | "RoutePage", value: object): Buffer {
  const bytes = proto.lookupType(`nsfib.v1.${type}`).encode(value).finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export async function decodeBatch(bytes: Buffer): Promise<unknown> {
  const body = await inSlices(parseProtobuf(bytes, proto.lookupType("nsfib.v1.RouteBatch"))).catch((error) => {
    throw new InputError(`the body is not a RouteBatch: ${messageOf(error)}`);
  });
  return inSlices(checkAhead(body));
}

/** For any JSON that may hold a batch. */
export async function decodeJson(bytes: Buffer, parse: (text: string) => unknown = JSON.parse): Promise<unknown> {
  return inSlices(checkAhead(await inSlices(parseJson(bytes, parse))));
}

type Fault = { readonly path: PropertyKey[]; readonly message: string };

/** A schema runs in one go, so the lists of a body are checked ahead of it, in slices. */
const faultsByList = new WeakMap<unknown[], Fault[]>();

function* checkAhead(body: unknown): Work<unknown> {
  for (const [key, item] of Object.entries(ITEMS)) {
    const list = (body as Record<string, unknown> | null)?.[key];
    if (Array.isArray(list)) faultsByList.set(list, yield* faultsOf(list, item));
  }
  return body;
}

/** Only those of the first faulty item. Describing a million would stall the controller. */
function* faultsOf(list: unknown[], item: z.ZodType): Work<Fault[]> {
  for (let index = 0; index < list.length; index++) {
    const { error } = item.safeParse(list[index]);
    if (error) return error.issues.map(({ path, message }) => ({ path: [index, ...path], message }));
    if (index % 1024 === 1023) yield;
  }
  return list.length > MOST_ROUTES
    ? [{ path: [], message: `Too big: expected array to have <=${MOST_ROUTES} items` }]
    : [];
}

/** The same as an array of such items, which must need no transforming. */
function longList<T extends z.ZodType>(item: T): z.ZodType<z.output<T>[]> {
  const whole = z.array(item).max(MOST_ROUTES);
  const { $schema: _, ...description } = z.toJSONSchema(whole);
  const check = (list: unknown, context: z.RefinementCtx): void => {
    const faults = Array.isArray(list)
      ? (faultsByList.get(list) ?? finish(faultsOf(list, item)))
      : (whole.safeParse(list).error?.issues ?? []);
    for (const { path, message } of faults) context.addIssue({ code: "custom", path: [...path], message });
  };
  return z.unknown().superRefine(check).meta(description) as z.ZodType<z.output<T>[]>;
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

const ITEMS = { announce: announcement, withdraw: z.string().max(100) };

function changeOf(prefix: string, given: readonly string[]): RouteChange {
  if (given.length === 1) return { prefix: parsePrefix(prefix), exit: normalNextHop(given[0]) };
  const [exit, ...further] = new Set(given.map(normalNextHop));
  if (further.length === 0) return { prefix: parsePrefix(prefix), exit };
  if ([exit, ...further].some((name) => DISCARD_NAMES.includes(name)))
    throw new InputError("a route cannot both discard and have an exit");
  return { prefix: parsePrefix(prefix), exit, further };
}

export const batchSchema = z.strictObject({
  announce: longList(ITEMS.announce).default([]),
  withdraw: longList(ITEMS.withdraw)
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
