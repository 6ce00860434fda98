import { InputError, locating, quoted } from "../../../support/errors.js";
import { LIMITS } from "../../../support/limits.js";

/** A JSON or Python value. Numbers, `true` and the like stay as written, so that long ids stay exact. */
export type Literal = string | Literal[] | Mapping;

export class Mapping {
  /** In file order, with any key that is repeated. */
  readonly entries: [key: string, value: Literal][] = [];

  constructor(readonly where: () => string) {}

  get(key: string): Literal | undefined {
    return this.entries.find(([own]) => own === key)?.[1];
  }

  text(key: string): string | undefined {
    const value = this.get(key);
    return value === undefined ? undefined : textOf(value);
  }

  list(key: string): Literal[] {
    const value = this.get(key) || [];
    if (!Array.isArray(value)) throw new InputError(`${quoted(key)} must be a list`, this.where());
    return value;
  }

  /** The keys that are neither used nor harmless. Only the first value of a key is used. */
  otherKeys(used: readonly string[], harmless: readonly string[] = []): string[] {
    const left = new Set(used);
    return this.entries.flatMap(([key]) => {
      if (left.delete(key) || harmless.includes(key)) return [];
      return used.includes(key) ? `${key} (repeated)` : key;
    });
  }

  flag(key: string): boolean | undefined {
    const text = this.text(key);
    return text ? locating(this.where, () => parseFlag(key, text)) : undefined;
  }
}

export function parseFlag(name: string, text: string): boolean {
  if (/^(true|false|[01])$/i.test(text)) return /^[t1]/i.test(text);
  throw new InputError(`${name} must be true or false, not ${quoted(text)}`);
}

const CLOSERS: Record<string, string> = { "{": "}", "[": "]", "(": ")" };
const ESCAPES: Record<string, string> = { n: "\n", t: "\t", r: "\r", b: "\b", f: "\f" };
/** The most values, or XML elements, in a file that is parsed whole. */
export const MOST_VALUES = 25 * LIMITS.links;
const SPACE = /\s*/y;
const WORD = /[\w.+=-]+|<[^<>\n]*>/y;

function unescaped(text: string): string {
  return text.replace(/\\(u[\da-fA-F]{4}|x[\da-fA-F]{2}|.)/g, (_, code: string) =>
    code.length > 1 ? String.fromCharCode(Number.parseInt(code.slice(1), 16)) : (ESCAPES[code] ?? code),
  );
}

/**
 * Parses JSON, or a value as Python prints it. `JSON.parse` would not do: it cannot say on which line an object stood,
 * drops repeated keys unseen, and refuses the NaN that Python writes.
 */
export function parseLiteral(text: string, at: (offset: number) => string, start = 0): Literal {
  let offset = start;
  let values = 0;

  function take(pattern: RegExp): string {
    pattern.lastIndex = offset;
    const found = pattern.exec(text)?.[0] ?? "";
    offset += found.length;
    return found;
  }

  function next(): string {
    take(SPACE);
    return text.charAt(offset);
  }

  function expected(what: string): never {
    const found = text.slice(offset, offset + 20).split("\n")[0];
    throw new InputError(found ? `expected ${what}, not ${quoted(found)}` : `is cut off: expected ${what}`, at(offset));
  }

  function skip(mark: string, what: string): void {
    if (next() !== mark) expected(what);
    offset++;
  }

  function string(quote: string): string {
    const first = ++offset;
    while (offset < text.length && text[offset] !== quote) offset += text[offset] === "\\" ? 2 : 1;
    if (offset >= text.length) throw new InputError("is cut off: a quote is never closed", at(first));
    return unescaped(text.slice(first, offset++));
  }

  function collection(depth: number): Literal[] | Mapping {
    const opening = offset++;
    if (depth === LIMITS.nesting) throw new InputError(`nests over ${LIMITS.nesting} deep`, at(opening));
    const closer = CLOSERS[text[opening]];
    const items: Literal[] | Mapping = closer === "}" ? new Mapping(() => at(opening)) : [];
    while (next() !== closer) {
      const item = value(depth + 1);
      if (items instanceof Mapping) {
        skip(":", "a colon");
        items.entries.push([textOf(item), value(depth + 1)]);
      } else items.push(item);
      if (next() !== closer) skip(",", `a comma or ${closer}`);
    }
    offset++;
    return items;
  }

  function value(depth: number): Literal {
    if (++values > MOST_VALUES) throw new InputError(`over the limit of ${MOST_VALUES} values`, at(offset));
    const first = next();
    if (first === '"' || first === "'") return string(first);
    if (first in CLOSERS) return collection(depth);
    const word = take(WORD) || expected("a value");
    if (word === "u" && text[offset] === "'") return string("'");
    if (text[offset] !== "(") return word === "null" || word === "None" ? "" : word;
    // A wrapped value, such as np.float64(2.5).
    const wrapped = collection(depth) as Literal[];
    return wrapped.length === 1 ? wrapped[0] : wrapped;
  }

  const whole = value(0);
  if (next() !== "") expected("nothing more");
  return whole;
}

/** A list reads as Python prints a tuple, which is how networkx names a grid's nodes in its other formats. */
export function textOf(value: Literal): string {
  if (value instanceof Mapping) return "{...}";
  return typeof value === "string" ? value : `(${value.map(textOf).join(", ")})`;
}

/** A mapping's entries as text, without those that the caller has used. */
export function textEntries(mapping: Literal | undefined, used: readonly string[] = []): [string, string][] {
  if (!(mapping instanceof Mapping)) return [];
  return mapping.entries.filter(([key]) => !used.includes(key)).map(([key, value]) => [key, textOf(value)]);
}
