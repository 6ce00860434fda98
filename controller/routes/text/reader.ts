import { AddressError } from "../../ip/text.js";
import { InputError, locating } from "../../support/errors.js";
import { isFiller } from "../../support/fields.js";
import { COMMENTS, type FileSummary, type Format, NO_ROUTES, type Parser, Reading } from "../reading.js";
import type { RouteSink } from "../route.js";
import { bgpdump } from "./bgpdump.js";
import { bgpkit } from "./bgpkit.js";
import { bgpreader } from "./bgpreader.js";
import { bird } from "./bird.js";
import { bsdNetstat } from "./bsd-netstat.js";
import { commandOf } from "./command.js";
import { foreignRefusal } from "./foreign.js";
import { headed } from "./headed.js";
import { ipRoute } from "./ip-route.js";
import { netstat } from "./netstat.js";
import { nxosRoute } from "./nxos-route.js";
import { parseOutage } from "./outages.js";
import { plain, refuse } from "./plain.js";
import { routePrint } from "./route-print.js";
import { asShown, isPaused, isPrompt, isRule, isTimestamp, tableAskedFor } from "./screen.js";
import { showBgp } from "./show-bgp.js";
import { showRoute } from "./show-route.js";

/** What is copied from a terminal, prompts and all. */
const SCREENS = [bird, ipRoute, nxosRoute, showBgp, showRoute, netstat, bsdNetstat, routePrint];
/** The first to recognise a file reads it, so the least particular come last. */
const FORMATS = [bgpdump, bgpreader, bgpkit, ...SCREENS, plain, headed];
const MOST_TITLE_LINES = 5;
/** What a router prints at login, or a terminal at the top of its log. */
const MOST_BANNER_LINES = 100;
const LONGEST_TITLE = 1000;
const MOST_BARE_PREFIXES = 64;
const BARE_PREFIX = /^[\da-f]*[.:][\da-f.:/]+\s*$/i;

interface Line {
  readonly text: string;
  readonly position: number;
}

/** A title may say anything, so long as it does not look like a mistyped route. */
function mayBeTitle(text: string): boolean {
  const line = text.slice(0, LONGEST_TITLE);
  return (
    !/\d\.\d+\/\d|^["\s]*default\b/.test(line) &&
    !/^["\s]*(\d+\s+)?([AW]\s+)?(\d+\.\d|[\da-f]*:[\da-f:]*[:/]|\S*\d\/\d)/i.test(line)
  );
}

/** Decides a text file's format, once, and has each line read by it. */
class LineReader {
  format: Format<string> | undefined;
  private parser: Parser<string> | undefined;
  private isScreen = false;
  private hasText = false;
  /** The line at which a pager waits, until more of the listing follows. */
  private pause: number | undefined;
  private readonly titles: Line[] = [];
  /** A prefix alone on a line may start a plain list, or a multipath route of `ip route`. */
  private readonly bare: Line[] = [];

  constructor(private readonly reading: Reading) {}

  read(raw: string, line: string): void {
    const { reading } = this;
    if (isPaused(raw)) this.pause = reading.position;
    if (isFiller(line)) return;
    this.hasText = true;
    if ((this.isScreen || !this.parser) && isPrompt(line)) {
      this.readPrompt(line);
      return;
    }
    this.pause = undefined;
    const outage = this.isScreen ? undefined : parseOutage(line);
    if (outage) {
      this.flush();
      if (!this.parser) reading.format = plain.name;
      reading.outage(outage);
    } else if (this.parser) this.parse(this.parser, line);
    else this.decide(line);
  }

  end(): void {
    this.checkPause();
    this.flush();
    if (!this.parser && this.titles.length > 0) this.refuseTitle();
    if (this.hasText && this.reading.format === COMMENTS) throw new InputError(`no routes were found; ${NO_ROUTES}`);
  }

  private readPrompt(line: string): void {
    const { reading } = this;
    this.checkPause();
    this.parser?.flush?.();
    reading.table = tableAskedFor(line);
    reading.command = commandOf(line);
    if (reading.command.filter)
      reading.note(`routes may be missing, as the listing went through ${reading.command.filter}`);
  }

  private checkPause(): void {
    if (this.pause === undefined) return;
    this.reading.at(this.pause, () => {
      throw new InputError(
        'the listing is cut off where the pager asks for more; turn that off, as with "terminal length 0"',
      );
    });
  }

  private flush(): void {
    if (this.bare.length > 0) this.open(plain, this.bare[0].text);
    this.parser?.flush?.();
  }

  private decide(text: string): void {
    const line = { text, position: this.reading.position };
    const foreign = foreignRefusal(text);
    if (foreign) throw new InputError(foreign);
    if (isRule(text) && this.bare.length === 0) return;
    if (BARE_PREFIX.test(text) && plain.recognises(text)) {
      if (this.bare.push(line) > MOST_BARE_PREFIXES) this.flush();
      return;
    }
    const format =
      this.bare.length > 0
        ? (ipRoute.recognises(text) && ipRoute) || plain
        : FORMATS.find((own) => own.recognises(text));
    if (format) this.parse(this.open(format, this.bare[0]?.text ?? text), text);
    else if (!mayBeTitle(text)) refuse(text);
    else if (this.titles.push(line) > MOST_BANNER_LINES) this.refuseTitle();
  }

  private open(format: Format<string>, first: string): Parser<string> {
    const { reading } = this;
    this.format = format;
    this.isScreen = SCREENS.includes(format);
    if (!this.isScreen && this.titles.length > MOST_TITLE_LINES) this.refuseTitle();
    reading.format = format.name;
    const parser = format.open(reading, first);
    this.parser = parser;
    for (const { text, position } of this.titles) {
      if (format.isHeading?.(text)) reading.at(position, () => parser.read(text));
      else if (!isTimestamp(text)) reading.note("took this line for a title", position);
    }
    for (const { text, position } of this.bare.splice(0)) reading.at(position, () => parser.read(text));
    return parser;
  }

  private parse(parser: Parser<string>, line: string): void {
    try {
      parser.read(line);
    } catch (error) {
      const foreign = (error instanceof InputError || error instanceof AddressError) && foreignRefusal(line);
      throw foreign ? new InputError(foreign) : error;
    }
  }

  private refuseTitle(): void {
    const [{ text, position }] = this.titles;
    this.reading.at(position, () =>
      refuse(text, this.titles.length > MOST_TITLE_LINES ? "" : "no routes were found: "),
    );
  }
}

/** Feeds lines of text to a sink, pausing after each batch. */
export async function* readRouteLines(
  path: string,
  batches: AsyncIterable<string[]>,
  sink: RouteSink,
): AsyncGenerator<void, FileSummary> {
  const reading = new Reading(path, sink);
  const reader = new LineReader(reading);
  let isBlank = true;
  for await (const lines of batches) {
    locating(reading.where, () => {
      for (const raw of lines) {
        reading.position++;
        const line = asShown(raw);
        reader.read(raw, line);
        isBlank &&= /^[\s,;|"]*$|^sep=.$/.test(line);
      }
    });
    yield;
  }
  if (isBlank) throw new InputError(`the file is empty; ${NO_ROUTES}`, path);
  return locating(reading.where, () => {
    reader.end();
    return reading.finish(reader.format?.mayBeQuiet);
  });
}
