import { InputError, quoted } from "../../support/errors.js";
import { normalName, separatorsIn, splitFields } from "../../support/fields.js";
import { isDestination } from "../columns/fields.js";
import type { Outage } from "../route.js";
import { parseQuantity } from "./values.js";

const START = /^["\s]*(?:\d+(?:[.,]\d+)?["\s,;|]+)?(link|switch|exit|session)(?:["\s,;|]|$)/i;
const STATE = /^(down|up)$/i;
/** What follows the state. */
const FORMS: Record<Outage["kind"], string> = {
  link: "SWITCH SWITCH",
  switch: "SWITCH",
  exit: "EXIT",
  session: "EXIT [SECONDS]",
};

/** The event on a line, if it is meant as one. */
export function parseOutage(line: string): Outage | undefined {
  const kind = START.exec(line)?.[1].toLowerCase() as Outage["kind"] | undefined;
  // Without a time, a header such as "switch,prefix" starts the same way.
  if (!kind || !/^\W*\d|^\W*\w+\W+(down|up)\b/i.test(line)) return undefined;
  const rows = separatorsIn(line).map((separator) => splitFields(line, separator));
  const [time, , state = "", ...rest] = rows.find((row) => row[1]?.toLowerCase() === kind) ?? [];
  // A table's row may start with a number and such a word too. Only a switch or an exit may be named by an address.
  const isRoute = (field: string): boolean => isDestination(field) && (field.includes("/") || !STATE.test(state));
  if (rows.flat().some(isRoute)) return undefined;
  if (!STATE.test(state) || rest.length === 0 || rest.length > FORMS[kind].split(" ").length) {
    const form = `write "SECONDS ${kind} down|up ${FORMS[kind]}"`;
    throw new InputError(`${quoted(line)} is not an event; ${form}, with quotes round a name that has spaces`);
  }
  const [names, seconds] = kind === "session" ? [[rest[0]], rest.at(1)] : [rest];
  return {
    time: parseQuantity(time, "a time in seconds"),
    kind,
    isUp: state.toLowerCase() === "up",
    names: names.map(normalName),
    ...(seconds !== undefined && { seconds: parseQuantity(seconds, "the seconds that the updates take") }),
  };
}
