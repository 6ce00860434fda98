import { parsePrefix } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { CONDITIONAL, forwardBy, NOT_CHOSEN } from "../chosen.js";
import { type Format, hold, type Parser, type Reading } from "../reading.js";
import { BLACKHOLE } from "../route.js";
import { checkCount, checkFollowsItsPrefix } from "./command.js";
import { passOver } from "./screen.js";
import { discards, wordsOf } from "./values.js";

const GREETING = /^(0001 )?BIRD v?\d\S* ready\./;
const TABLE = /^Table (\S+):\s*$/;
/** What follows a route's network and destination: its protocol and age, whether it is the best, and its preference. */
const SOURCE = /\[([^\s[\]]+ [^[\]]*)\] +(?:([*!]) +)?(?:[A-Z][A-Z\d]? +)?\(\d/;
const DESTINATION = /(?:^|\s)(via (\S+) on \S+|dev (\S+)|unicast|multipath|blackhole|unreachable|prohibit(?:ed)?)\s*$/;
const NEXT_HOP = /^\s+(?:via (\S+)(?: on \S+)?|dev (\S+))(?:\s|$)/;
/** The attributes that `show route all` adds, and the counts of `show route stats`. */
const HARMLESS =
  /^\s+[A-Za-z][\w. [\]]{0,40}:(\s|$)|^\s*\t\t|^\s+\(\d+, ?\d|^(Total: )?\d+ of \d+ routes|^Access restricted/;
const COUNT = /^(\d+) of \d+ routes/;

interface Entry {
  readonly isBest: boolean;
  readonly nextHops: string[];
  readonly position: number;
}

class BirdParser implements Parser<string> {
  private network: string[] = [];
  private entries: Entry[] = [];
  /** `birdc -v` and the control socket start a line with a code, or with as many spaces. */
  private hasCodes = false;
  /** How many routes there have been since the last count. */
  private listed = 0;

  constructor(private readonly reading: Reading) {}

  read(coded: string): void {
    this.hasCodes ||= /^\d{4}[- ]/.test(coded) && !/^\d+ of /.test(coded);
    const line = this.hasCodes ? coded.replace(/^\d{4}[- ]?/, "") : coded;
    const table = TABLE.exec(line.trimStart());
    const source = SOURCE.exec(line);
    const nextHop = NEXT_HOP.exec(line);
    const count = COUNT.exec(line.trimStart());
    if (table) {
      this.flush();
      this.reading.table = /^master[46]?$/.test(table[1]) ? undefined : `table ${quoted(table[1])}`;
    } else if (source) this.readEntry(line.slice(0, source.index), source[1], Boolean(source[2]));
    else if (nextHop) {
      const entry = this.entries.at(-1);
      if (!entry) throw new InputError("a next hop has no route above it");
      checkFollowsItsPrefix(this.reading);
      hold(entry.nextHops, nextHop[1] ?? nextHop[2]);
    } else if (count) {
      // `show route count` lists none.
      if (this.listed > 0) checkCount(Number(count[1]), this.listed, "routes", this.reading);
      this.listed = 0;
    } else if (line.trim() && !GREETING.test(line) && !HARMLESS.test(line)) passOver(line, this.reading);
  }

  flush(): void {
    const { reading, network, entries } = this;
    this.entries = [];
    if (entries.length === 0) return;
    // A listing of one protocol's routes may lack the best.
    const { isBest, nextHops, position } = entries.find((entry) => entry.isBest) ?? entries[0];
    reading.at(position, () => {
      if (network[1] === "from" && network[2] !== "::/0") return reading.note(CONDITIONAL);
      if (network.length > 1 && network[1] !== "from") return reading.note("left out an entry that is not an IP route");
      if (nextHops.length === 0) throw new InputError("the route is cut off before its next hop");
      if (!isBest) reading.note("no route is marked as the best, so the first is taken");
      if (entries.length > 1) reading.note(NOT_CHOSEN, position, entries.length - 1);
      forwardBy(reading, parsePrefix(network[0]), nextHops);
    });
  }

  private readEntry(start: string, protocol: string, isBest: boolean): void {
    const destination = DESTINATION.exec(start);
    const network = wordsOf(start.slice(0, destination?.index));
    if (network.length > 0) {
      this.flush();
      this.network = network;
    } else if (this.entries.length === 0) throw new InputError("a route has no network above it");
    else checkFollowsItsPrefix(this.reading);
    this.listed++;
    const [, kind = "", gateway, device] = destination ?? [];
    if (kind === "unreachable" && isBest && protocol.includes(" from "))
      this.reading.note(
        "BIRD cannot reach a peer's next hop, so the route discards; an MRT dump would have the next hop",
      );
    const nextHop = discards(kind) ? BLACKHOLE : (gateway ?? device);
    hold(this.entries, { isBest, nextHops: nextHop ? [nextHop] : [], position: this.reading.position });
  }
}

/** `birdc show route`, with or without `all`, from BIRD 1, 2 and 3. */
export const bird: Format<string> = {
  name: "birdc show route",
  recognises: (line) => GREETING.test(line) || /^(1007-)?Table master[46]?:/.test(line) || SOURCE.test(line),
  open: (reading) => new BirdParser(reading),
};
