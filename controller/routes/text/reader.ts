import { stripVTControlCharacters } from "node:util";
import { InputError, locating } from "../../support/errors.js";
import { isFiller } from "../../support/fields.js";
import type { RouteSink } from "../route.js";
import { bgpdumpParser } from "./bgpdump.js";
import { headedParser, type LineParser, positionalParser, refuse } from "./columns.js";
import { ipRouteParser } from "./ip-route.js";
import { parseOutage } from "./outages.js";

const MOST_TITLE_LINES = 5;

/** A title may say anything, so long as it does not look like a mistyped route. */
function mayBeTitle(line: string): boolean {
  return (
    !/\d\.\d+\/\d|^\s*default\svia/.test(line) &&
    !/^["\s]*(\d+\s+)?([AW]\s+)?(\d+\.\d|[\da-f]*:[\da-f:]*[:/]|\S*\d\/\d)/i.test(line)
  );
}

/** Feeds lines of text to a sink, pausing after each batch. The first line that holds data tells the format. */
export async function* readRouteLines(
  path: string,
  batches: AsyncIterable<string[]>,
  sink: RouteSink,
): AsyncGenerator<void> {
  let parse: LineParser | undefined;
  let number = 0;
  const titles: { number: number; line: string }[] = [];

  function read(line: string): void {
    const outage = parseOutage(line);
    if (outage) {
      if (!sink.outage) throw new InputError(`a ${outage.kind} can go down or up only in an offline replay or compare`);
      sink.outage(outage);
      return;
    }
    if (!parse) {
      parse = bgpdumpParser(line, sink) ?? ipRouteParser(line) ?? positionalParser(line) ?? headedParser(line);
      if (!parse) {
        if (!mayBeTitle(line)) refuse(line);
        titles.push({ number, line });
        if (titles.length > MOST_TITLE_LINES) refuseTitle();
        return;
      }
      for (const title of titles) sink.warn?.(`${path}:${title.number}: took this line for a title`);
    }
    const event = parse(line);
    if (event) sink.route(event);
  }

  function refuseTitle(): void {
    number = titles[0].number;
    refuse(titles[0].line);
  }

  const where = (): string => `${path}:${number}`;
  for await (const lines of batches) {
    locating(where, () => {
      for (const line of lines) {
        number++;
        // `ip -color route` leaves its colours in a file.
        if (!isFiller(line)) read(line.includes("\x1b") ? stripVTControlCharacters(line) : line);
      }
    });
    yield;
  }
  if (!parse && titles.length > 0) locating(where, refuseTitle);
}
