import { stripVTControlCharacters } from "node:util";
import { InputError, quoted } from "../../support/errors.js";
import { type Reading, vrfNamed } from "../reading.js";

const PROMPT =
  /^\s{0,8}(\$|\[[^\]]{1,80}\] ?[#$]|[/~]\S{0,80} #|\w[\w.@:~/()\\-]{1,80} ?[#>$])\s*($|(sudo|busybox|sh|sho|show|do|net|ip|route|netstat|birdc6?|vtysh|term|terminal|en|enable|exit|quit)(\s|$))/;
const ADDRESS = /\d\.\d{1,3}\.\d{1,3}\.\d|[\da-f]::|::[\da-f/]|(:[\da-f]{1,4}){7}/i;
/** Lines that explain the codes of a listing, or give the time of day. */
const LEGEND =
  /codes:|^\s{6,}\S{1,2} [\w -]{1,30},|(^|\s)\S{1,12} +- +\S|^\s*(Mon|Tue|Wed|Thu|Fri|Sat|Sun) [A-Z][a-z]{2} +\d/i;

/** A line without the colours of `ip -color route`, what a pager has rubbed out, or a web page's no-break spaces. */
export function asShown(line: string): string {
  if (!line.includes("\x1b") && !line.includes("\xa0") && !line.includes("--More--")) return line;
  return stripVTControlCharacters(line)
    .replaceAll("\xa0", " ")
    .replace(/^ ?--More-- ?([\b]+ +[\b]+)?/, "");
}

/** Whether this is the prompt of a shell or a router, as a copy from a terminal has them. */
export function isPrompt(line: string): boolean {
  return PROMPT.test(line);
}

/** Whether a line is only drawn, as under a header. */
export function isRule(line: string): boolean {
  return /^[\s|+:]*[-=]{3}[-=\s|+:]*$/.test(line);
}

/** The table that a command asks for. The output often does not repeat it. */
export function tableAskedFor(prompt: string): string | undefined {
  const [, word, name] = /\s(table|vrf)\s+([\w.:-]+)/.exec(prompt) ?? [];
  if (!name || /^(all|main|254|master[46]?)$/.test(name)) return undefined;
  return word === "vrf" ? vrfNamed(name) : `table ${quoted(name)}`;
}

/** An address without the interface or VRF that follows its percent sign. */
export function withoutZone(text: string): string {
  return text.replace(/%[^/]*/, "");
}

/** For a line of a program's output that is no route. One that has an address may be a route after all. */
export function passOver(line: string, reading: Reading): void {
  if (ADDRESS.test(line)) throw new InputError(`${quoted(line.trim())} is not a line of ${reading.format}`);
  if (!LEGEND.test(line) && !isRule(line)) reading.note(`passed over ${quoted(line.trim())}`);
}
