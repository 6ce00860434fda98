import { InputError } from "../../support/errors.js";
import { BgpError } from "../bgp/errors.js";
import type { RouteSink } from "../route.js";
import { SessionReader } from "./bgp4mp.js";
import { MRT_TYPE, type MrtRecord, recordBatches, recordPlace } from "./records.js";
import { TableDumpReader } from "./table-dump.js";

/** Feeds an MRT stream to a sink, pausing after each chunk. Any damage is an error: a table is whole or refused. */
export async function* readMrt(path: string, chunks: AsyncIterable<Buffer>, sink: RouteSink): AsyncGenerator<void> {
  let skipped = 0;
  let malformed = 0;
  let firstMalformed = "";
  const tables = new TableDumpReader(sink);
  const sessions = new SessionReader(sink, ({ offset }, cause) => {
    if (malformed++ === 0) firstMalformed = `${recordPlace(path, offset)}: ${cause}`;
  });

  function read(record: MrtRecord): boolean {
    if (record.type === MRT_TYPE.tableDump) return tables.readVersion1(record);
    if (record.type === MRT_TYPE.tableDumpV2) return tables.readVersion2(record);
    return (record.type === MRT_TYPE.bgp4mp || record.type === MRT_TYPE.bgp4mpTimed) && sessions.read(record);
  }

  for await (const records of recordBatches(path, chunks)) {
    for (const record of records) {
      try {
        if (!read(record)) skipped++;
      } catch (error) {
        if (!(error instanceof InputError || error instanceof BgpError)) throw error;
        throw new InputError(error.message, recordPlace(path, record.offset));
      }
    }
    yield;
  }
  if (skipped > 0) sink.warn?.(`${path}: skipped ${skipped} MRT records that hold no received IP unicast routes`);
  if (malformed > 0) sink.warn?.(`${firstMalformed}; ${malformed} such UPDATEs were treated as withdrawals`);
}
