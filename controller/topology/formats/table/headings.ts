import { headingKey, type Separator } from "../../../support/fields.js";
import type { Line } from "../format.js";
import { fieldsOf, isNumber } from "./layout.js";

/** The words that head the columns of a link's two ends. */

export type Ends = readonly [from: number, to: number];

const THING = "node|switch|router|device|site|host|pop|city|location|vertex|endpoint|point|end|side|asn?";
const NOUNS = `(${THING}|name|id){0,2}`;
const FROM = "from|source|src|origin|start|begin|local|left|first|head|tail|parent|von|quelle|origen|a|u|1";
const TO =
  "to|target|destination|dest|dst|end|finish|remote|neighbou?r|peer|right|second|head|tail|child|nach|ziel|destino|b|z|v|2";

const whole = (pattern: string): RegExp => new RegExp(`^(${pattern})$`);
const PLAIN = [[whole("from|source|src")], [whole("to|target|destination|dst")]];
/** For each end, from the surest to the least sure. */
const LIKELY = [
  [...PLAIN[0], whole(`${NOUNS}(${FROM})${NOUNS}`), whole(`(${THING})(name|id)?`)],
  [...PLAIN[1], whole(`${NOUNS}(${TO})${NOUNS}`)],
];

function endsBy(patterns: readonly RegExp[][], headings: readonly string[]): Ends | undefined {
  if (headings.some(isNumber)) return undefined;
  const keys = headings.map(headingKey);
  const column = (end: number, taken?: number): number | undefined =>
    patterns[end]
      .map((pattern) => keys.findIndex((key, at) => at !== taken && pattern.test(key)))
      .find((at) => at >= 0);
  const from = column(0);
  const to = column(1, from);
  return from === undefined || to === undefined ? undefined : [from, to];
}

/** The ends, under headings that nobody would give a switch as its name. */
export const plainEnds = (headings: readonly string[]): Ends | undefined => endsBy(PLAIN, headings);

/** The ends, under headings such as `node1` and `node2`, which could also be a link. */
export const likelyEnds = (headings: readonly string[]): Ends | undefined => endsBy(LIKELY, headings);

/** Where spaces separate the columns, they may also stand inside a heading: `Node A  Node B  OSPF cost`. */
export function headingsOf(line: Line, separator: Separator, width: number): string[] {
  const fields = fieldsOf(line, separator);
  if (separator !== " " || fields.length <= width) return fields;
  const gaps = [/\s{2,}/, /\s+(?![ABZ12]\b|[([]|(?:cost|metric|weight)\b(?<=(?:ospf|is-?is|igp|link) \w+))/i];
  const joined = gaps.map((gap) => line.text.trim().split(gap));
  return joined.find((headings) => headings.length === width && likelyEnds(headings)) ?? fields;
}
