/** Measures a route table by filling it with flows of our own, for reserved addresses and below all routes in priority. */
import type { Connection } from "../../../switch-driver/connection.js";
import { type Change, deletion } from "../../../switch-driver/difference.js";
import { describeError, isError, type SwitchError } from "../../../switch-driver/openflow/errors.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import { flowsRequest } from "../../../switch-driver/openflow/multipart.js";
import { makePrefix } from "../../ip/prefix.js";
import { range } from "../../support/arrays.js";
import { seconds } from "../../support/clock.js";
import { JobError } from "../../support/errors.js";
import { toAddress } from "../pipeline/actions.js";
import { cookieOf, KIND_MASK, PRIORITY } from "../pipeline/numbering.js";
import { RESERVED, trialFlow } from "./samples.js";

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

/** Removes our flows, also those of a measurement that was cut off. Resolves with how many there were, and how long it took. */
async function clear(connection: Connection, table: number): Promise<{ count: number; others: number; took: number }> {
  const { ours, others } = await read(connection, table);
  const startedAt = seconds();
  for (let first = 0; first < ours.length; first += BATCH)
    await connection.attempt(ours.slice(first, first + BATCH).map((flow) => deletion(flow, KIND_MASK)));
  const took = seconds() - startedAt;
  const left = ours.length > 0 ? (await read(connection, table)).ours.length : 0;
  if (left > 0)
    throw new JobError(
      `the switch has kept ${left} of the probe's flows in table ${table}, with cookie 0x${COOKIE.toString(16)}`,
    );
  return { count: ours.length, others, took };
}

/** `onProgress` may return false to have it stop early. The flows are removed all the same. */
export async function measure(
  connection: Connection,
  table: number,
  most: number,
  onProgress: (share: number) => boolean,
): Promise<Measurement> {
  await clear(connection, table);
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
