import { InputError, messageOf, quoted } from "../../support/errors.js";
import { LIMITS } from "../../support/limits.js";
import type { Reading } from "../reading.js";
import { wordsOf } from "../text/values.js";

/** A value that stands for a route, or for the routes of one prefix. */
export interface Item {
  /** The keys and indexes that lead to it. */
  readonly keys: readonly string[];
  readonly value: unknown;
  readonly text: string;
}

export type JsonObject = Readonly<Record<string, unknown>>;

export const NOT_A_ROUTE = 'a route must be an object such as {"prefix": "192.0.2.0/24", "exit": "denver"}';
const PREFIX_KEY = /^[\da-f]*[.:][\da-f.:]*\/\d/i;
/** Only a document that has one of these near its start is more than a list of routes. */
const NESTED = /"(routes|vrfs)"\s*:\s*[[{]|"[\da-f]*[.:][\da-f.:]*\/\d[^"]{0,60}"\s*:/i;
const LOOKAHEAD = 65_536;
/** What routers say of a table as a whole. */
const HARMLESS = new Set(
  wordsOf(`vrfId vrfName vrf tableVersion routerId defaultLocPrf localAS asn totalRoutes totalPaths numRoutes numPaths
    routingDisabled allRoutesProgrammedHardware allRoutesProgrammedKernel defaultRouteState jsonrpc id`),
);

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function scalar(value: unknown): string | undefined {
  return ["string", "number", "boolean"].includes(typeof value) ? String(value).trim() : undefined;
}

/** An object, whose keys beyond the known ones are noted. */
export function objectOf(value: unknown, known: ReadonlySet<string>, reading: Reading): JsonObject {
  if (!isObject(value))
    throw new InputError(`${quoted(JSON.stringify(value) ?? "")} is not an object of ${reading.format}`);
  for (const key in value) if (!known.has(key)) reading.note(`the key ${quoted(key)} is not used`);
  return value;
}

export function objectsOf(value: unknown, known: ReadonlySet<string>, reading: Reading): JsonObject[] {
  if (!Array.isArray(value)) throw new InputError(`a list that ${reading.format} has here is missing`);
  return value.map((own) => objectOf(own, known, reading));
}

export function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new InputError(messageOf(error));
  }
}

/** Walks a document, and parses one item at a time: a large one takes little memory, and an error has its line. */
export class ItemScanner {
  private at = 0;
  private line = 1;
  private readonly isNested: boolean;

  constructor(
    private readonly text: string,
    private readonly reading: Reading,
  ) {
    this.isNested = NESTED.test(text.slice(0, LOOKAHEAD));
  }

  /** A file may have several documents, such as one a line. */
  *items(): Generator<Item> {
    for (let next = this.peek(); next; next = this.peek()) yield* this.visit([], false);
  }

  /** Passes over spaces and commas, and returns the next character. */
  private peek(): string {
    for (; /[\s,]/.test(this.text.charAt(this.at)); this.at++) if (this.text[this.at] === "\n") this.line++;
    this.reading.position = this.line;
    return this.text.charAt(this.at);
  }

  private *visit(keys: readonly string[], isInList: boolean): Generator<Item> {
    const first = this.peek();
    if (keys.length >= LIMITS.nesting) throw new InputError(`nests over ${LIMITS.nesting} deep`);
    const isListed = this.isNested ? isInList && /^routes$/i.test(keys.at(-2) ?? "") : isInList || first !== "[";
    if (isListed || PREFIX_KEY.test(keys.at(-1) ?? "")) {
      const text = this.skipValue(keys.length);
      if (isListed && first !== "{") throw new InputError(NOT_A_ROUTE);
      yield { keys, value: parse(text), text };
    } else if (first === "{" || first === "[") yield* this.visitMembers(keys, first === "[");
    else {
      if (keys.length === 0) throw new InputError(NOT_A_ROUTE);
      parse(this.skipValue(keys.length));
      const key = keys.findLast((own) => !/^\d+$/.test(own)) ?? "";
      if (!HARMLESS.has(key)) this.reading.note(`the key ${quoted(key)} is not used`);
    }
  }

  private *visitMembers(keys: readonly string[], isList: boolean): Generator<Item> {
    this.at++;
    for (let index = 0; this.peek() !== (isList ? "]" : "}"); index++)
      yield* this.visit([...keys, isList ? String(index) : this.readKey()], isList);
    this.at++;
  }

  private readKey(): string {
    const key = parse(this.skipValue(0));
    const next = this.peek();
    if (typeof key !== "string" || next !== ":")
      throw new InputError(next ? "a key is expected" : "the JSON is cut off");
    this.at++;
    return key;
  }

  /** Returns the text of the value that starts here. */
  private skipValue(depthAbove: number): string {
    const { text, at: start } = this;
    const refuse = (cause: string): never => {
      this.reading.position = this.line;
      throw new InputError(cause);
    };
    if (/[\]}:]/.test(text.charAt(start))) refuse(`there is a stray ${text[start]}`);
    let [at, depth, inString] = [start, 0, false];
    do {
      const character = text[at++] ?? refuse("the JSON is cut off");
      if (character === "\n") this.line++;
      if (inString && character === "\\") at++;
      else if (character === '"') inString = !inString;
      else if (!inString && (character === "{" || character === "[")) {
        if (++depth + depthAbove > LIMITS.nesting) refuse(`nests over ${LIMITS.nesting} deep`);
      } else if (!inString && (character === "}" || character === "]")) depth--;
    } while (depth > 0 || inString || (/[\w.+-]/.test(text[at - 1]) && /[\w.+-]/.test(text.charAt(at))));
    this.at = at;
    return text.slice(start, at);
  }
}
