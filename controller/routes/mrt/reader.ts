import { InputError, locating } from "../../support/errors.js";
import { grouped } from "../../support/format.js";
import { BgpError } from "../bgp/errors.js";
import { type FileSummary, Reading } from "../reading.js";
import type { RouteSink } from "../route.js";
import { SessionReader } from "./bgp4mp.js";
import { MRT_TYPE, type MrtRecord, OLD_TYPES, recordBatches, recordPlace } from "./records.js";
import { isPeerIndex, TableDumpReader } from "./table-dump.js";

/** More odd records than both of these are not oddities but damage. */
const MOST_ODD = 10;
const MOST_ODD_SHARE = 0.1;
const BGP4MP_ENTRY = 2;
const CONVERT = 'convert the file with "bgpdump -m"';

function whySkipped({ type, subtype }: MrtRecord): string {
  const old = type === MRT_TYPE.bgp4mp && subtype === BGP4MP_ENTRY ? "BGP4MP_ENTRY" : OLD_TYPES[type];
  return old
    ? `skipped a record of the old MRT type ${type} (${old}), which nsfib does not read; ${CONVERT}`
    : `skipped a record of MRT type ${type}, subtype ${subtype}, which holds no received IP unicast routes`;
}

/** Feeds an MRT stream to a sink, pausing after each chunk. An odd record is skipped, but a cut-off file refused. */
export async function* readMrt(
  path: string,
  chunks: AsyncIterable<Buffer>,
  sink: RouteSink,
): AsyncGenerator<void, FileSummary> {
  const reading = new Reading(path, sink, (offset) => recordPlace(path, offset));
  reading.format = "MRT";
  const tables = new TableDumpReader(reading);
  const sessions = new SessionReader(reading);
  const counts = { all: 0, sessions: 0, odd: 0 };
  let firstOdd = "";

  function read(record: MrtRecord): boolean {
    if (record.type === MRT_TYPE.tableDump) return tables.readVersion1(record);
    if (record.type === MRT_TYPE.tableDumpV2) return tables.readVersion2(record);
    if (record.type !== MRT_TYPE.bgp4mp && record.type !== MRT_TYPE.bgp4mpTimed) return false;
    tables.endSnapshot();
    const isRead = sessions.read(record);
    if (isRead) counts.sessions++;
    return isRead;
  }

  function readOrSkip(record: MrtRecord): void {
    const passedOn = reading.events;
    reading.position = record.offset;
    counts.all++;
    try {
      if (!read(record)) reading.note(whySkipped(record));
    } catch (error) {
      if (!(error instanceof InputError || error instanceof BgpError)) throw error;
      // A record is decoded before it is passed on, so an error after that is the sink's. All routes need the peer index.
      if (reading.events > passedOn || isPeerIndex(record)) throw new InputError(error.message, reading.where());
      if (counts.odd++ === 0) firstOdd = `${reading.where()}: ${error.message}`;
      reading.note(`skipped an odd record: ${error.message}`);
    }
  }

  for await (const records of recordBatches(path, chunks)) {
    for (const record of records) readOrSkip(record);
    yield;
  }
  if (counts.odd > Math.max(MOST_ODD, MOST_ODD_SHARE * counts.all)) {
    const share = `${grouped(counts.odd)} of its ${grouped(counts.all)} MRT records`;
    throw new InputError(`${share} cannot be read, so the file is damaged\n  ${firstOdd}`, path);
  }
  return locating(reading.where, () => {
    tables.endSnapshot();
    return reading.finish(counts.sessions === counts.all);
  });
}
