import { InputError, quoted } from "../../support/errors.js";
import { normalName, separatorsIn, splitFields } from "../../support/fields.js";
import { isDestination } from "../columns/fields.js";
import type { Outage } from "../route.js";
import { parseQuantity } from "./values.js";

const START = /^["\s]*(?:\d+(?:[.,]\d+)?["\s,;|]+)?(?:link|switch)(?:["\s,;|]|$)/i;
const STATE = /^(down|up)$/i;
const FORM = 'write "SECONDS link down|up SWITCH SWITCH" or "SECONDS switch down|up SWITCH"';

/** The link or switch event on a line, if it is meant as one. */
export function parseOutage(line: string): Outage | undefined {
  // Without a time, a header such as "switch,prefix" starts the same way.
  if (!START.test(line) || !/^\W*\d|^\W*\w+\W+(down|up)\b/i.test(line)) return undefined;
  const rows = separatorsIn(line).map((separator) => splitFields(line, separator));
  const [time, kind = "", state = "", ...names] = rows.find((row) => /^(link|switch)$/i.test(row[1])) ?? [];
  // A table's row may start with a number and such a word too. Only a switch may be named by an address.
  const isRoute = (field: string): boolean => isDestination(field) && (field.includes("/") || !STATE.test(state));
  if (rows.flat().some(isRoute)) return undefined;
  const isLink = kind.toLowerCase() === "link";
  if (!STATE.test(state) || names.length === 0 || names.length > (isLink ? 2 : 1))
    throw new InputError(`${quoted(line)} is not an event; ${FORM}, with quotes round a name that has spaces`);
  return {
    time: parseQuantity(time, "a time in seconds"),
    kind: isLink ? "link" : "switch",
    isUp: state.toLowerCase() === "up",
    names: names.map(normalName),
  };
}
