/** Measures a route table by filling it with flows of our own, for reserved addresses and below all routes in priority. */
import type { Connection } from "../../../switch-driver/connection.js";
import { type Change, deletion } from "../../../switch-driver/difference.js";
import { ALL_TABLES } from "../../../switch-driver/openflow/constants.js";
import { describeError, isError, type SwitchError } from "../../../switch-driver/openflow/errors.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import { flowsRequest } from "../../../switch-driver/openflow/multipart.js";
import { makePrefix } from "../../ip/prefix.js";
import { range } from "../../support/arrays.js";
import { seconds } from "../../support/clock.js";
import { JobError } from "../../support/errors.js";
import { toAddress } from "../pipeline/actions.js";
import { cookieOf, KIND_MASK, PRIORITY } from "../pipeline/numbering.js";
import { RESERVED, TRIAL_GROUP, trialFlow } from "./samples.js";

export interface Measurement {
  readonly table: number;
  /** The flows that it took, and those that it held already. */
  readonly added: number;
  readonly others: number;
  /** If not, it may hold more. */
  readonly isFull: boolean;
  readonly addsPerSecond: number;
  readonly deletesPerSecond: number;
}

/** 240.0.0.0/4 has this many blocks of 256 addresses. The last has the broadcast address. */
export const MOST_MEASURED = 2 ** 20 - 1;
const BATCH = 200;
const COOKIE = cookieOf("trial");

/** Lengths and priorities vary as those of routes do, since a TCAM takes longer over flows that it must reorder for. */
function filler(table: number, index: number): Change {
  const extra = (index * 4) % 9;
  const flow = trialFlow(table, toAddress(makePrefix(4, 24 + extra, RESERVED[4].w0 + 256 * index)));
  return { type: "flowMod", command: "add", flow: { ...flow, priority: PRIORITY.trial + extra } };
}

async function read(connection: Connection, table: number): Promise<{ ours: Flow[]; others: number }> {
  const found = { ours: [] as Flow[], others: 0 };
  await connection.dump(flowsRequest(table), ({ items }) => {
    for (const flow of items.filter((own) => own.table === table)) {
      if (flow.cookie === COOKIE && found.ours.length <= MOST_MEASURED) found.ours.push(flow);
      else found.others++;
    }
  });
  return found;
}

/** The flows and groups of a probe's that a switch still holds. */
export async function leftBehind(connection: Connection): Promise<{ flows: number; groups: number }> {
  const left = { flows: 0, groups: 0 };
  await connection.dump(flowsRequest(ALL_TABLES, COOKIE, KIND_MASK), ({ items }) => {
    left.flows += items.filter(({ cookie }) => cookie === COOKIE).length;
  });
  await connection.tryDump({ kind: "groups" }, ({ items }) => {
    left.groups += items.filter(({ id }) => id === TRIAL_GROUP).length;
  });
  return left;
}

/** Removes our flows, also those of a measurement that was cut off. Resolves with how many there were, and how long it took. */
async function clear(connection: Connection, table: number): Promise<{ count: number; others: number; took: number }> {
  const { ours, others } = await read(connection, table);
  const startedAt = seconds();
  for (let first = 0; first < ours.length; first += BATCH)
    await connection.attempt(ours.slice(first, first + BATCH).map((flow) => deletion(flow, KIND_MASK)));
  return { count: ours.length, others, took: seconds() - startedAt };
}

/** `onProgress` may return false to have it stop early. The flows are removed all the same. A switch that keeps ours is not filled. */
export async function measure(
  connection: Connection,
  table: number,
  most: number,
  onProgress: (share: number) => boolean,
): Promise<Measurement | undefined> {
  await clear(connection, table);
  if ((await leftBehind(connection)).flows > 0) return undefined;
  const startedAt = seconds();
  let [sent, error]: [number, SwitchError?] = [0];
  while (sent < most && !error && onProgress(sent / most)) {
    const batch = range(Math.min(BATCH, most - sent)).map((index) => filler(table, sent + index));
    [error] = (await connection.attempt(batch)).values();
    sent += batch.length;
  }
  const took = seconds() - startedAt;
  // A switch may take a flow without a word and not keep it, so only what is read back counts.
  const cleared = await clear(connection, table);
  if (error && !isError(error, "tableFull") && cleared.count === 0)
    throw new JobError(`the switch refused a route in table ${table} (${describeError(error)})`);
  const perSecond = (time: number): number => (cleared.count === 0 ? 0 : Math.round(cleared.count / time));
  return {
    table,
    added: cleared.count,
    others: cleared.others,
    isFull: cleared.count < sent,
    addsPerSecond: perSecond(took),
    deletesPerSecond: perSecond(cleared.took),
  };
}
