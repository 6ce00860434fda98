import { InputError, locating } from "../../support/errors.js";
import { aristaBgp, aristaRoute } from "../json/arista.js";
import { frrBgp } from "../json/frr-bgp.js";
import { frrRoute } from "../json/frr-route.js";
import { ipRouteJson } from "../json/ip-route.js";
import { type Item, ItemScanner, NOT_A_ROUTE } from "../json/items.js";
import { records } from "../json/records.js";
import { EMPTY_LIST, type FileSummary, type Parser, Reading } from "../reading.js";
import type { RouteSink } from "../route.js";
import { isPrompt } from "./screen.js";

/** The first to recognise a file reads it. */
const FORMATS = [ipRouteJson, frrRoute, frrBgp, aristaRoute, aristaBgp, records];
const ITEMS_PER_STEP = 2048;
const FOREIGN: readonly [key: RegExp, what: string][] = [
  [/"ris_message"/, "RIS Live"],
  [/"exabgp"\s*:/, "ExaBGP"],
  [/"nlri"\s*:\s*\{/, "GoBGP"],
  [/"route-information"\s*:/, "Junos"],
  [/"TABLE_vrf"\s*:/, "NX-OS"],
];

/** Blanks the lines before and after a document that are comments, or the prompts of a copy from a terminal. */
function withoutFrame(text: string): string {
  const blanked = (lines: string): string =>
    lines.replace(/.+/g, (line) => (isPrompt(line) || /^\s*(#|\/\/|```)/.test(line) ? "" : line));
  const start = Math.max(0, text.search(/^[ \t]*(\[\s*([{["\]]|$)|\{)/m));
  const end = text.lastIndexOf("\n", text.trimEnd().length - 1) + 1;
  return end > start
    ? blanked(text.slice(0, start)) + text.slice(start, end) + blanked(text.slice(end))
    : blanked(text.slice(0, start)) + text.slice(start);
}

export function looksLikeJson(head: string): boolean {
  return /^\s*(\[\s*([{["\]]|$)|\{)/.test(withoutFrame(head));
}

function parserFor(first: Item, reading: Reading): Parser<Item> {
  const foreign = FOREIGN.find(([key]) => key.test(first.text))?.[1];
  if (foreign)
    throw new InputError(
      `this is the JSON of ${foreign}, which nsfib does not read; convert it with jq: ${NOT_A_ROUTE}`,
    );
  const format = FORMATS.find((own) => own.recognises(first));
  if (!format) throw new InputError(`this JSON is not that of ip, FRR or Arista, so ${NOT_A_ROUTE}`);
  reading.format = format.name;
  return format.open(reading, first);
}

/** Feeds the routes of a JSON text to a sink, pausing now and then. */
export function* readJsonRoutes(path: string, text: string, sink: RouteSink): Generator<void, FileSummary> {
  if (/^\s*(\[\s*\]|\{\s*"routes"\s*:\s*\[\s*\]\s*\})\s*$/.test(text)) {
    sink.warn?.(`${path}: the list is empty, so it has no routes`);
    return { format: EMPTY_LIST, columns: {}, events: 0 };
  }
  const reading = new Reading(path, sink);
  reading.format = records.name;
  const items = new ItemScanner(withoutFrame(text), reading).items();
  let parser: Parser<Item> | undefined;
  function step(): FileSummary | undefined {
    for (let count = 0; count < ITEMS_PER_STEP; count++) {
      const { done, value: item } = items.next();
      if (done) {
        parser?.flush?.();
        return reading.finish();
      }
      // FRR prints this for a table that is empty.
      if (item.keys.length === 0 && /^\{\s*\}$/.test(item.text)) continue;
      parser ??= parserFor(item, reading);
      parser.read(item);
    }
    return undefined;
  }
  for (;;) {
    const summary = locating(reading.where, step);
    if (summary) return summary;
    yield;
  }
}
