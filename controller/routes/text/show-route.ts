import { contains, type Prefix } from "../../ip/prefix.js";
import { parseAddress, parsePrefix } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { CONDITIONAL, forwardBy, NOT_CHOSEN } from "../chosen.js";
import { type Format, hold, type Parser, type Reading, vrfNamed } from "../reading.js";
import { BLACKHOLE } from "../route.js";
import { checkFollowsItsPrefix, lostToFilter } from "./command.js";
import { passOver } from "./screen.js";
import { classfulPrefix, discards, majorNetwork } from "./values.js";

const ADDRESS = String.raw`(?:\d+\.\d+\.\d+\.\d+|[\da-fA-F]*:[\da-fA-F:.]+)`;
const NETWORK = String.raw`(${ADDRESS})(?:/(\d+)| +(\d+\.\d+\.\d+\.\d+))?`;
const HOP = String.raw`(?:\[\d+(?:/\d+)?\]|via |(?:is )?directly connected|is a summary|is possibly down|unreachable|connected by)`;
/** The codes of a route's protocol and state, its network, and its first next hop unless that is on the next line. */
const ENTRY = new RegExp(
  String.raw`^\s*((?!via )[A-Za-z][\w*>=+%&#^[\] ]{0,11}?)(?:\s+|(?<=[*>]))${NETWORK}(?: from (\S+))?,?(?:\s+(${HOP}.*))?\s*$`,
);
const FURTHER_HOP = new RegExp(String.raw`^\s*(?:([*>=qrbto]{1,3})\s+)?(${HOP}.*)`);
const SUBNETTED = new RegExp(String.raw`^\s*${NETWORK} is (variably )?subnetted(?:, (\d+) subnets)?`);
const TABLE =
  /^\s*(?:(?:IPv[46] unicast )?VRF (\S+?)(?: table (\d+))?:|VRF(?: name)?: (\S+)|Routing Table: (\S+)|IPv6 Routing Table - (\S+) - \d+ entries|Routing table for VRF=(\S+))\s*$/i;
const START = /^\s*((Source )?Codes: +[A-Z] - |Source Codes:|Gateway of last resort|IPv6 Routing Table - )/;
const HARMLESS = /^\s*(Gateway of last resort|IPv6 Routing Table|Displaying \d+ of|Default gateway is)/;
const ENTRIES = /^\s*(?:IPv6 Routing Table - (?:\S+ - )?(\d+) entries|Displaying (\d+) of)/;
/** The next hops that IOS and EOS keep for when the first fails. */
const SPARE = /^\s*(Repair Path:|\[RPR\]|backup via )/;
/** EOS lists, further to the right, the next hops by which it reaches a tunnel's endpoint. */
const ENDPOINT = /\bvia (?:[\da-f]*[.:]\S+ .{0,40}\btunnel index|SR-TE Policy )/i;
/** A tunnel that shows no endpoint, and so goes by those next hops. */
const BARE_TUNNEL = /\bvia [^.:,]{1,40} tunnel index/;
const TUNNELED = /\btunneled\s*$/;
const AS_FRR = /K - kernel route|> - selected route/;

interface Hop {
  readonly marks: string;
  text: string;
  isWrapped?: boolean;
}

interface Entry {
  readonly codes: string;
  readonly hops: Hop[];
}

/** The gateway of a next hop, or else its interface. */
function nextHopOf(text: string): string {
  const fields = text
    .replace(/^\[[\d/]+\],?|\([^()]*\)/g, "")
    .split(",")
    .map((field) => field.trim());
  const [first] = fields;
  const via = /^via (?:VTEP |SR-TE Policy )?([^\s%]+)/
    .exec(first)?.[1]
    .replace(/^([\da-f]*[.:][\da-f.:]+)\/\d+$/i, "$1");
  if (first.startsWith("unreachable") || [via ?? "", ...fields].some(discards)) return BLACKHOLE;
  if (via && !/^(0\.0\.0\.0|::)$/.test(via)) return via;
  const device = fields.slice(1).find((field) => /^[a-z]\S*( onlink| linkdown)*$/i.test(field) && field !== "never");
  if (!device && !via) throw new InputError(`${quoted(text)} names no next hop and no interface`);
  return device?.split(" ")[0] ?? via ?? "";
}

/** FRR marks the next hops that it has installed. Of the rest, some are spares and some only lead to others. */
function usedHops({ hops }: Entry, isFrr: boolean): Hop[] {
  const installed = isFrr ? hops.filter(({ marks }) => marks.includes("*")) : [];
  const isUnused = ({ marks, text }: Hop): boolean =>
    (isFrr && /[rb]/.test(marks)) ||
    /\binactive\b|\(recursive\)|\(!\)|\[RPR\]|possibly down|tunnel index.{1,80}, backup\b/.test(text) ||
    BARE_TUNNEL.test(text);
  return installed.length > 0 ? installed : hops.filter((hop) => !isUnused(hop));
}

class ShowRouteParser implements Parser<string> {
  /** FRR lists every route that it knows, and Cisco and Arista only those that they use. */
  private isFrr = false;
  /** The classful network whose subnets are being listed without their length. */
  private subnetted: { network: Prefix; length: number } | undefined;
  /** How many routes a heading has promised, in a classful network or else in the table, and how many have come. */
  private promise: { count: number; found: number; position: number; network?: Prefix } | undefined;
  /** The column of the tunnel endpoint whose own next hops are being listed. */
  private endpointColumn = Infinity;
  private group: { network: string; prefix: Prefix; from?: string; position: number; entries: Entry[] } | undefined;

  constructor(private readonly reading: Reading) {}

  read(line: string): void {
    if (SPARE.test(line)) return;
    const hops = this.group?.entries.at(-1)?.hops;
    const lastHop = hops?.at(-1);
    const entry = ENTRY.exec(line);
    const further = entry ? null : FURTHER_HOP.exec(line);
    if (further && line.indexOf("via ") > this.endpointColumn) return;
    this.endpointColumn = ENDPOINT.test(line) ? line.indexOf("via ") : Infinity;
    if (entry) this.readEntry(entry);
    else if (further && hops) {
      checkFollowsItsPrefix(this.reading);
      // A distance alone at the end of a line belongs to the next hop below it.
      if (lastHop && /^\[[\d/]+\](, tag \d+)?\s*$/.test(lastHop.text)) lastHop.text = further[2];
      else hold(hops, { marks: further[1] ?? "", text: further[2] });
    } else if (lastHop && /,\s*$/.test(lastHop.text) && /^\s/.test(line) && !lastHop.isWrapped)
      Object.assign(lastHop, { text: lastHop.text + line, isWrapped: true });
    else this.readOther(line);
  }

  flush(): void {
    this.endGroup();
    this.checkPromise(true);
    this.subnetted = undefined;
  }

  /** IOS promises all the routes even where it is asked for those of one protocol. */
  private checkPromise(isLast: boolean): void {
    const { reading, promise } = this;
    this.promise = undefined;
    if (!promise || promise.found >= promise.count || reading.command.filter) return;
    reading.at(promise.position, () => {
      if (isLast && reading.command.isWholeTable)
        throw new InputError(
          `the listing is cut off: this line counts ${promise.count} routes, but has ${promise.found} below it`,
        );
      reading.note("fewer routes follow than this line counts, so the listing is cut off or only a part of the table");
    });
  }

  private expect(count: string | undefined, network?: Prefix): void {
    this.checkPromise(false);
    if (count) this.promise = { count: Number(count), found: 0, position: this.reading.position, network };
  }

  private endGroup(): void {
    const { reading, group, isFrr } = this;
    this.group = undefined;
    if (!group) return;
    reading.at(group.position, () => {
      const { prefix, from, entries } = group;
      if (from) return reading.note(CONDITIONAL);
      const chosen = entries.filter(({ codes }) => !isFrr || codes.includes(">"));
      if (chosen.some(({ hops }) => hops.length === 0))
        throw new InputError("the route is cut off before its next hop");
      if (chosen.length > 0 && chosen.length < entries.length)
        reading.note(NOT_CHOSEN, group.position, entries.length - chosen.length);
      const used = chosen.flatMap((entry) => usedHops(entry, isFrr));
      const nextHops = used.flatMap(({ text }) => (TUNNELED.test(text) ? [] : nextHopOf(text)));
      if (nextHops.length < used.length)
        reading.note("left out a tunneled route, which serves only traffic from a VPN");
      if (nextHops.length > 0 || used.length === 0) forwardBy(reading, prefix, nextHops);
    });
  }

  private readEntry([, codes, address, length, mask, from, hop]: RegExpExecArray): void {
    const network = `${address}/${length ?? mask} ${from}`;
    this.isFrr ||= codes.includes(">") || /, weight \d|\binactive\b/.test(hop ?? "");
    if (network !== this.group?.network) this.endGroup();
    const { position } = this.reading;
    this.group ??= { network, prefix: this.prefixOf(address, length ?? mask), from, position, entries: [] };
    const { promise } = this;
    if (promise?.network && !contains(promise.network, parseAddress(address))) this.checkPromise(false);
    else if (promise) promise.found++;
    hold(this.group.entries, { codes, hops: hop ? [{ marks: codes.slice(1), text: hop }] : [] });
  }

  private prefixOf(address: string, length: string | undefined): Prefix {
    const { subnetted } = this;
    const own =
      length ?? (subnetted && contains(subnetted.network, parseAddress(address)) ? subnetted.length : undefined);
    if (own !== undefined) return parsePrefix(`${address}/${own}`);
    const { command } = this.reading;
    if (command.filter && address !== "0.0.0.0") throw lostToFilter(`the length of ${address}`, command);
    return classfulPrefix(address);
  }

  private readOther(line: string): void {
    const { reading } = this;
    const [subnetted, table] = [SUBNETTED.exec(line), TABLE.exec(line)];
    this.isFrr ||= AS_FRR.test(line);
    if (subnetted) {
      const [, address, length, mask, isVariable, count] = subnetted;
      this.expect(count, majorNetwork(address));
      const own = parsePrefix(`${address}/${length ?? mask ?? 32}`).length;
      this.subnetted = isVariable || !(length ?? mask) ? undefined : { network: majorNetwork(address), length: own };
    } else if (table) {
      this.endGroup();
      this.checkPromise(false);
      const [name, number = "254"] = table.slice(1).filter(Boolean);
      const vrf = name === "0" ? undefined : vrfNamed(name);
      reading.table = vrf ?? (number === "254" ? undefined : `table ${quoted(number)}`);
      this.subnetted = undefined;
    } else if (!HARMLESS.test(line)) passOver(line, reading);
    const entries = ENTRIES.exec(line);
    if (entries) this.expect(entries[1] ?? entries[2]);
  }
}

/** `show ip route` and `show ipv6 route` of FRR, Quagga, Cisco IOS, IOS XR and ASA, and Arista EOS. */
export const showRoute: Format<string> = {
  name: "show ip route",
  recognises: (line) => START.test(line) || SUBNETTED.test(line) || /^(\[|is )/.test(ENTRY.exec(line)?.[6] ?? ""),
  isHeading: (line) => TABLE.test(line),
  open: (reading) => new ShowRouteParser(reading),
};
