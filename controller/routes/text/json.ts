import { AddressError } from "../../ip/text.js";
import { InputError, messageOf } from "../../support/errors.js";
import { LIMITS } from "../../support/limits.js";
import type { RouteEvent, RouteSink } from "../route.js";
import { type Fields, meaningOf, toEvent } from "./columns.js";
import { kernelRouteEvent } from "./ip-route.js";

function scalar(value: unknown): string | undefined {
  return typeof value === "string" || typeof value === "number" ? String(value).trim() : undefined;
}

function eventOf(item: Record<string, unknown>, ordinal: number): RouteEvent | undefined {
  // The output of `ip -json route`.
  if (typeof item.dst === "string" && Array.isArray(item.flags)) {
    const hop: Record<string, unknown> = (Array.isArray(item.nexthops) && item.nexthops[0]) || item;
    const destination = item.dst === "default" && "pref" in item ? "::/0" : item.dst;
    const route = { type: scalar(item.type), destination, gateway: scalar(hop.gateway), device: scalar(hop.dev) };
    return kernelRouteEvent({ ...route, metric: Number(item.metric) || 0 }, ordinal);
  }
  const fields: Fields = {};
  for (const [key, value] of Object.entries(item)) {
    const meaning = meaningOf(key);
    if (meaning) fields[meaning] ??= scalar(value);
  }
  return toEvent(fields);
}

/** The outermost objects that are routes: those of a list, of a {"routes": [...]} wrapper, or of one a line. */
function* routeObjects(
  text: string,
  fail: (line: number, cause: string) => never,
): Generator<[line: number, json: string]> {
  const wrapper = /^\s*\{\s*"routes"\s*:\s*\[/i.test(text);
  const itemDepth = wrapper ? 2 : Number(/^\s*\[/.test(text));
  let line = 1;
  let depth = 0;
  let start = 0;
  let startLine = 1;
  let listEnded = false;
  for (let at = 0, inString = false; at < text.length; at++) {
    const character = text[at];
    if (character === "\n") line++;
    if (inString) {
      if (character === "\\") at++;
      else if (character === '"') inString = false;
    } else if (character === "{" || character === "[") {
      if (depth++ === itemDepth) [start, startLine] = [at, line];
      if (depth > LIMITS.nesting) fail(line, `nests over ${LIMITS.nesting} deep`);
    } else if (character === "}" || character === "]") {
      if (--depth < 0) fail(line, `there is a stray ${character}`);
      if (depth === itemDepth && !listEnded) yield [startLine, text.slice(start, at + 1)];
      listEnded ||= wrapper && depth < itemDepth;
    } else {
      inString = character === '"';
      const isLoose = wrapper ? depth === itemDepth && !listEnded : depth <= itemDepth;
      if (isLoose && !/[\s,]/.test(character))
        fail(line, 'a route must be an object such as {"prefix": "192.0.2.0/24", "exit": "denver"}');
    }
  }
  if (depth > 0) fail(line, "the JSON is cut off");
}

/** Feeds the routes of a JSON text to a sink, pausing now and then. */
export function* readJsonRoutes(path: string, text: string, sink: RouteSink): Generator<void> {
  const fail = (line: number, cause: string): never => {
    throw new InputError(cause, `${path}:${line}`);
  };
  let ordinal = 0;
  for (const [line, json] of routeObjects(text, fail)) {
    try {
      const event = eventOf(JSON.parse(json), ordinal++);
      if (event) sink.route(event);
    } catch (error) {
      if (!(error instanceof InputError || error instanceof AddressError || error instanceof SyntaxError)) throw error;
      fail(line, messageOf(error));
    }
    if (ordinal % 2048 === 0) yield;
  }
}
