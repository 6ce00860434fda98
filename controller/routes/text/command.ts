import { InputError, quoted } from "../../support/errors.js";
import type { Reading } from "../reading.js";

/** Pipes that lose no route. */
const KEEPS_ALL = /^((no-?)?more|less|cat|tee|column|b(e|eg|egin)? +"?\^?(Gateway|Network|Codes))\b/;
/** Pipes that keep a run of lines, so that each still follows its own. */
const KEEPS_RUN = /^(b|be|beg|begin|head|tail|last|sec|section)\b/;
const WHOLE_TABLE = /[#>]\s*(do +)?sh\w* +ip(v6)? +ro\w*( +vrf +\S+)?\s*$/;

/** What the command after a prompt tells of the output below it. */
export interface Command {
  /** The pipe that has dropped some of the output. */
  readonly filter?: string;
  /** Whether that may have dropped any line, and not only the start or the end. */
  readonly picksLines?: boolean;
  /** Whether it asks a router for all routes, and not for those of one protocol or network. */
  readonly isWholeTable?: boolean;
}

export function commandOf(prompt: string): Command {
  const [command, ...pipes] = prompt.split("|").map((part) => part.trim());
  const filters = pipes.filter((pipe) => !KEEPS_ALL.test(pipe));
  if (filters.length === 0) return { isWholeTable: WHOLE_TABLE.test(command) };
  return { filter: quoted(`| ${pipes.join("|")}`), picksLines: filters.some((pipe) => !KEEPS_RUN.test(pipe)) };
}

export function lostToFilter(what: string, { filter }: Command): InputError {
  return new InputError(`${what} cannot be known, as ${filter} may have dropped its line; list the routes unfiltered`);
}

/** For a line that leaves its prefix to a line above. */
export function checkFollowsItsPrefix({ command }: Reading): void {
  if (command.picksLines) throw lostToFilter("the prefix of this next hop", command);
}

/** For the count that ends a listing. */
export function checkCount(announced: number, found: number, what: string, { command }: Reading): void {
  if (found < announced && !command.filter)
    throw new InputError(`the listing is cut off: it counts ${announced} ${what}, but has ${found}`);
}
