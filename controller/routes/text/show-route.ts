import { contains, type Prefix } from "../../ip/prefix.js";
import { parseAddress, parsePrefix } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { CONDITIONAL, forwardBy, NOT_CHOSEN } from "../chosen.js";
import { type Format, hold, type Parser, type Reading, vrfNamed } from "../reading.js";
import { BLACKHOLE } from "../route.js";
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
const SUBNETTED = new RegExp(String.raw`^\s*${NETWORK} is (variably )?subnetted`);
const TABLE =
  /^\s*(?:(?:IPv[46] unicast )?VRF (\S+?)(?: table (\d+))?:|VRF(?: name)?: (\S+)|Routing Table: (\S+)|IPv6 Routing Table - (\S+) - \d+ entries|Routing table for VRF=(\S+))\s*$/i;
const START = /^\s*((Source )?Codes: +[A-Z] - |Source Codes:|Gateway of last resort|IPv6 Routing Table - )/;
const HARMLESS = /^\s*(Gateway of last resort|IPv6 Routing Table|Displaying \d+ of|Default gateway is)/;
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
  const via = /^via (?:VTEP )?([^\s%]+)/.exec(first)?.[1].replace(/^([\da-f]*[.:][\da-f.:]+)\/\d+$/i, "$1");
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
    (isFrr && /[rb]/.test(marks)) || /\binactive\b|\(recursive\)|\(!\)|\[RPR\]|possibly down/.test(text);
  return installed.length > 0 ? installed : hops.filter((hop) => !isUnused(hop));
}

class ShowRouteParser implements Parser<string> {
  /** FRR lists every route that it knows, and Cisco and Arista only those that they use. */
  private isFrr = false;
  /** The classful network whose subnets are being listed without their length. */
  private subnetted: { network: Prefix; length: number } | undefined;
  private group: { network: string; prefix: Prefix; from?: string; position: number; entries: Entry[] } | undefined;

  constructor(private readonly reading: Reading) {}

  read(line: string): void {
    const hops = this.group?.entries.at(-1)?.hops;
    const lastHop = hops?.at(-1);
    const entry = ENTRY.exec(line);
    const further = entry ? null : FURTHER_HOP.exec(line);
    if (entry) this.readEntry(entry);
    else if (further && hops) {
      // A distance alone at the end of a line belongs to the next hop below it.
      if (lastHop && /^\[[\d/]+\](, tag \d+)?\s*$/.test(lastHop.text)) lastHop.text = further[2];
      else hold(hops, { marks: further[1] ?? "", text: further[2] });
    } else if (lastHop && /,\s*$/.test(lastHop.text) && /^\s/.test(line) && !lastHop.isWrapped)
      Object.assign(lastHop, { text: lastHop.text + line, isWrapped: true });
    else this.readOther(line);
  }

  flush(): void {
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
      const nextHops = chosen.flatMap((entry) => usedHops(entry, isFrr).map(({ text }) => nextHopOf(text)));
      forwardBy(reading, prefix, nextHops);
    });
  }

  private readEntry([, codes, address, length, mask, from, hop]: RegExpExecArray): void {
    const network = `${address}/${length ?? mask} ${from}`;
    this.isFrr ||= codes.includes(">") || /, weight \d|\binactive\b/.test(hop ?? "");
    if (network !== this.group?.network) this.flush();
    const { position } = this.reading;
    this.group ??= { network, prefix: this.prefixOf(address, length ?? mask), from, position, entries: [] };
    hold(this.group.entries, { codes, hops: hop ? [{ marks: codes.slice(1), text: hop }] : [] });
  }

  private prefixOf(address: string, length: string | undefined): Prefix {
    const { subnetted } = this;
    const own =
      length ?? (subnetted && contains(subnetted.network, parseAddress(address)) ? subnetted.length : undefined);
    if (own !== undefined) return parsePrefix(`${address}/${own}`);
    return classfulPrefix(address);
  }

  private readOther(line: string): void {
    const { reading } = this;
    const [subnetted, table] = [SUBNETTED.exec(line), TABLE.exec(line)];
    this.isFrr ||= AS_FRR.test(line);
    if (subnetted) {
      const [, address, length, mask, isVariable] = subnetted;
      const own = parsePrefix(`${address}/${length ?? mask ?? 32}`).length;
      this.subnetted = isVariable || !(length ?? mask) ? undefined : { network: majorNetwork(address), length: own };
    } else if (table) {
      this.flush();
      const [name, number = "254"] = table.slice(1).filter(Boolean);
      const vrf = name === "0" ? undefined : vrfNamed(name);
      reading.table = vrf ?? (number === "254" ? undefined : `table ${quoted(number)}`);
      this.subnetted = undefined;
    } else if (!HARMLESS.test(line)) passOver(line, reading);
  }
}

/** `show ip route` and `show ipv6 route` of FRR, Quagga, Cisco IOS, IOS XR and ASA, and Arista EOS. */
export const showRoute: Format<string> = {
  name: "show ip route",
  recognises: (line) => START.test(line) || SUBNETTED.test(line) || /^(\[|is )/.test(ENTRY.exec(line)?.[6] ?? ""),
  isHeading: (line) => TABLE.test(line),
  open: (reading) => new ShowRouteParser(reading),
};
