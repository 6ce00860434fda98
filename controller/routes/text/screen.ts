import { stripVTControlCharacters } from "node:util";
import { InputError, quoted } from "../../support/errors.js";
import { type Reading, vrfNamed } from "../reading.js";

const PROMPT =
  /^\s{0,8}(\$|\[[^\]]{1,80}\] ?[#$]|[/~]\S{0,80} #|\w[\w.@:~/()\\-]{1,80} ?[#>$])\s*($|(sudo|busybox|sh|sho|show|do|net|ip|route|netstat|birdc6?|vtysh|term|terminal|en|enable|exit|quit)(\s|$))/;
/** A destination and its comment can look like a prompt and its command. */
const COMMENTED = /^\s*(\d+(\.\d+){3}|[\da-f]*:[\da-f]*:[\da-f:.]*)(\/[\d.]+ ?| )#/i;
const PAGER = /^ ?(--More--(\(\d+%\))?|<--- More --->) ?([\b]+ +[\b]+)?/;
/** IOS XR prints the time above every listing, and IOS can be told to. */
const TIMESTAMP = /^\s*((Mon|Tue|Wed|Thu|Fri|Sat|Sun) [A-Z][a-z]{2} +\d|Load for five secs:|(No t|T)ime source)/;
const ADDRESS = /\d\.\d{1,3}\.\d{1,3}\.\d|[\da-f]::|::[\da-f/]|(:[\da-f]{1,4}){7}/i;
/** Lines that explain the codes of a listing. */
const LEGEND = /codes:|^\s{6,}\S{1,2} [\w -]{1,30},|(^|\s)\S{1,12} +- +\S/i;

/** A line without the colours of `ip -color route`, what a pager has rubbed out, or a web page's no-break spaces. */
export function asShown(line: string): string {
  if (!line.includes("\x1b") && !line.includes("\xa0") && !line.includes("More")) return line;
  return stripVTControlCharacters(line).replaceAll("\xa0", " ").replace(PAGER, "");
}

/** Whether a pager stopped at this line to ask for a key. */
export function isPaused(raw: string): boolean {
  return raw.includes("More") && PAGER.test(stripVTControlCharacters(raw).replaceAll("\xa0", " "));
}

export function isTimestamp(line: string): boolean {
  return TIMESTAMP.test(line);
}

/** Whether this is the prompt of a shell or a router, as a copy from a terminal has them. */
export function isPrompt(line: string): boolean {
  return PROMPT.test(line) && !COMMENTED.test(line);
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
  if (!LEGEND.test(line) && !isRule(line) && !isTimestamp(line)) reading.note(`passed over ${quoted(line.trim())}`);
}
