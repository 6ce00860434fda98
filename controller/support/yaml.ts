import { type Document, isMap, isNode, isScalar, LineCounter, parseDocument } from "yaml";
import { z } from "zod";
import { InputError, messageOf } from "./errors.js";
import { LIMITS } from "./limits.js";
import { didYouMean } from "./suggest.js";

export type KeyPath = readonly PropertyKey[];

/** A validated YAML file that still knows on which line each value stood. */
export interface Located<T> {
  readonly value: T;
  where(keys: KeyPath): string;
}

const MOST_PROBLEMS = 20;

function offsetOf(document: Document, keys: KeyPath): number {
  for (let depth = keys.length; depth > 0; depth--) {
    const parent = document.getIn(keys.slice(0, depth - 1), true);
    const node = isMap(parent)
      ? parent.items.find(({ key }) => isScalar(key) && String(key.value) === String(keys[depth - 1]))?.key
      : document.getIn(keys.slice(0, depth), true);
    if (isNode(node) && node.range) return node.range[0];
  }
  return 0;
}

/** The keys that a schema allows in the mapping at a path. */
function keysAt(schema: unknown, keys: KeyPath): string[] {
  if (schema instanceof z.ZodUnion) return schema.options.flatMap((option) => keysAt(option, keys));
  if (schema instanceof z.ZodPipe) return [...keysAt(schema.in, keys), ...keysAt(schema.out, keys)];
  if (schema instanceof z.ZodArray) return keysAt(schema.element, keys.slice(1));
  if (schema instanceof z.ZodRecord) return keysAt(schema.valueType, keys.slice(1));
  if (schema instanceof z.ZodObject) {
    return keys.length === 0 ? Object.keys(schema.shape) : keysAt(schema.shape[String(keys[0])], keys.slice(1));
  }
  return schema instanceof z.ZodType && "innerType" in schema.def ? keysAt(schema.def.innerType, keys) : [];
}

function problemsOf(schema: z.ZodType, issue: z.core.$ZodIssue, parent: KeyPath = []): [KeyPath, string][] {
  const keys = [...parent, ...issue.path];
  if (issue.code === "unrecognized_keys") {
    return issue.keys.map((key) => [[...keys, key], `unknown key${didYouMean(key, keysAt(schema, keys))}`]);
  }
  if (issue.code === "invalid_union") {
    const isOtherType = ({ code, path }: z.core.$ZodIssue): boolean =>
      path.length === 0 && ["invalid_type", "invalid_value", "invalid_union"].includes(code);
    const meant = issue.errors.find((errors) => !errors.some(isOtherType));
    if (meant) return meant.flatMap((inner) => problemsOf(schema, inner, keys));
  }
  return [
    [
      keys,
      issue.message.replace(/^Invalid input: (.*, received undefined$)?/, (_, missing) =>
        missing ? "is required" : "",
      ),
    ],
  ];
}

function refuseDeepNesting(path: string, text: string): void {
  let depth = 0;
  const indents: number[] = [];
  text.split("\n").forEach((whole, index) => {
    const line = whole.replace(/(^|\s)#.*/, "").trimEnd();
    if (line === "") return;
    const indent = line.length - line.trimStart().length;
    while ((indents.at(-1) ?? -1) >= indent) indents.pop();
    const blocks = indents.push(indent) + (line.trimStart().match(/[-?:] +/gy)?.length ?? 0);
    for (const character of line) {
      if ("[{".includes(character)) depth++;
      if ("]}".includes(character)) depth = Math.max(0, depth - 1);
      if (blocks + depth > LIMITS.nesting)
        throw new InputError(`nests over ${LIMITS.nesting} deep`, `${path}:${index + 1}`);
    }
  });
}

/** Parses and validates YAML (and so JSON), reporting each problem with its line. */
export function parseYaml<T>(path: string, text: string, schema: z.ZodType<T>): Located<T> {
  if (text.length > LIMITS.yamlBytes) {
    throw new InputError(`is larger than the limit of ${LIMITS.yamlBytes / 2 ** 20} MiB`, path);
  }
  refuseDeepNesting(path, text);
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false, intAsBigInt: true, logLevel: "error" });
  const at = (offset: number): string => `${path}:${lineCounter.linePos(offset).line}`;
  const [syntax] = document.errors;
  if (syntax) throw new InputError(syntax.message, at(syntax.pos[0]));

  let data: unknown;
  try {
    // Integers too large for a double, such as datapath ids, stay exact as text.
    const reviver = (_: unknown, value: unknown): unknown => {
      if (typeof value !== "bigint") return value;
      return Number.isSafeInteger(Number(value)) ? Number(value) : value.toString();
    };
    data = document.toJS({ reviver });
  } catch (error) {
    throw new InputError(messageOf(error), path);
  }
  const where = (keys: KeyPath): string => at(offsetOf(document, keys));
  const result = schema.safeParse(data ?? {});
  if (result.success) return { value: result.data, where };
  const problems = result.error.issues.flatMap((issue) => problemsOf(schema, issue)).slice(0, MOST_PROBLEMS);
  const describe = ([keys, cause]: [KeyPath, string]): string =>
    [where(keys), keys.join("."), cause].filter(Boolean).join(": ");
  const first = where(problems[0][0]);
  throw new InputError(problems.map(describe).join("\n").slice(`${first}: `.length), first);
}
