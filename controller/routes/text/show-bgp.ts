import type { Prefix } from "../../ip/prefix.js";
import { looksLikeAddress } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { type BgpPath, chooseAmong } from "../chosen.js";
import { type Format, hold, type Parser, type Reading, vrfNamed } from "../reading.js";
import { BLACKHOLE } from "../route.js";
import { checkCount, checkFollowsItsPrefix } from "./command.js";
import { BGP_DETAIL, BGP_DETAIL_REFUSAL } from "./foreign.js";
import { passOver, withoutZone } from "./screen.js";
import { bgpAttributes, classfulPrefix } from "./values.js";

const HEADER = /^\s*Network\s+Next Hop\s+Metric\s.*\bWeight\s+Path\s*$/;
const START =
  /^\s*(BGP table version is|BGP routing table information for|BGP router identifier|(Route s|S)tatus codes:|Status: s-suppressed|For address family:|Instance \S+:\s*$)/;
const ROW = /^\s{0,2}[VIN]?[*sdhr][ >=mb]{0,3}i? *[\da-f]*[.:]\S+ +[\da-f]*[.:]\S+ .* [ie?]\s*$/i;
const AROUND_TABLE =
  /^\s*(BGP |Router identifier|Default local pref|Displayed +\d|Total number of|Processed \d|No BGP prefixes|Non-stop routing|Table ID:|VRF ID:|Status( codes)?:|Path type:|AS Path Attributes:|Originating default network)/;
const COUNT = /^\s*(?:Displayed|Processed|Total number of prefixes) +(\d+)/;
const VRF =
  /^\s*(?:Instance (\S+):\s*$|BGP routing table information for VRF ([^\s,]+)|VRF: (\S+)\s*$|BGP VRF ([^\s,]+),)/;
const FAMILY = /(?:^For address family:|, address family) (.*\S)/;
const STATUS = /^[\s*>=#%|&a-fhil-nq-txEILNRSUV]*$/;
const ORIGIN = /^[ie?]$/;
const USUAL_NETWORK_COLUMN = 5;

/** One path, which may be wrapped after its network, after its next hop, or within its AS path. */
interface Row {
  readonly status: string;
  nextHop?: string;
  /** The words after the next hop, and the column at which each starts. */
  readonly words: { text: string; at: number }[];
  isWhole: boolean;
}

/** FRR adds the host's name or the next hop's VRF, and Arista has a dash for a route of its own. */
function nextHopOf(word: string): string {
  return word === "-"
    ? ""
    : (/\(([\da-f.:]+)\)/i.exec(word)?.[1] ?? withoutZone(word).replace(/(@\w+)?<?(\(\w*\))?$/, ""));
}

class ShowBgpParser implements Parser<string> {
  private header = "";
  private vrf: string | undefined;
  private family: string | undefined;
  /** How many prefixes and paths there have been since the last count. */
  private listed = { prefixes: 0, paths: 0 };
  private group: { network: string; prefix: Prefix; position: number; rows: Row[] } | undefined;

  constructor(private readonly reading: Reading) {}

  read(line: string): void {
    if (HEADER.test(line)) this.header = line;
    else if (this.readSection(line)) return;
    else if (BGP_DETAIL.test(line)) throw new InputError(BGP_DETAIL_REFUSAL);
    else if (AROUND_TABLE.test(line)) this.readAround(line);
    else if (!this.readRow(line)) passOver(line, this.reading);
  }

  flush(): void {
    if (this.group?.rows.at(-1)?.isWhole === false) throw new InputError("the last path is cut off");
    this.endGroup();
  }

  private readAround(line: string): void {
    this.endGroup();
    const count = COUNT.exec(line)?.[1];
    // FRR counts the default route that it originates for a neighbour, but gives it no row.
    if (line.includes("Originating default")) this.listed.paths++;
    if (!count) return;
    // For a neighbour, Cisco counts each path as a prefix, and FRR also what it has filtered.
    const found = line.includes("Total") ? this.listed.paths : this.listed.prefixes;
    if (!line.includes("filtered")) checkCount(Number(count), found, "prefixes", this.reading);
    this.listed = { prefixes: 0, paths: 0 };
  }

  private endGroup(): void {
    const { reading, group } = this;
    this.group = undefined;
    if (!group) return;
    this.listed.prefixes++;
    this.listed.paths += group.rows.length;
    reading.at(group.position, () => {
      const paths = group.rows.map((row) => this.pathOf(row));
      chooseAmong(reading, group.prefix, paths);
    });
  }

  /** Returns whether the line starts the routes of another VRF or address family. */
  private readSection(line: string): boolean {
    const vrf = VRF.exec(line)?.slice(1).find(Boolean);
    const family = FAMILY.exec(line)?.[1];
    const distinguisher = /^\s*Route Distinguisher: (\S+)/.exec(line)?.[1];
    if (!vrf && !family && !distinguisher) return false;
    this.flush();
    if (vrf) this.vrf = vrfNamed(vrf);
    if (family) this.family = /^IPv[46] Unicast$/i.test(family) ? undefined : `address family ${quoted(family)}`;
    this.reading.table = distinguisher ? `route distinguisher ${quoted(distinguisher)}` : (this.family ?? this.vrf);
    return true;
  }

  private statusOf(line: string): string {
    // The last code may touch the network, and only the column tells it from the first digit of an IPv6 address.
    const width = this.header ? this.header.indexOf("Network") : USUAL_NETWORK_COLUMN;
    const letters = this.header ? /^[^\d:f]*/ : /^[^\d:a-f]*/;
    const within = letters.exec(line.slice(0, width))?.[0] ?? "";
    return within + (/^[*>=]*(?:i(?=[\s\d:]|f[c-f]))?/.exec(line.slice(within.length))?.[0] ?? "");
  }

  /** Returns whether the line is a path, or a part of one. */
  private readRow(line: string): boolean {
    const last = this.group?.rows.at(-1);
    const status = this.statusOf(line);
    if (!STATUS.test(status)) return false;
    const words = [...line.slice(status.length).matchAll(/\S+/g)].map((match) => ({
      text: match[0],
      at: status.length + match.index,
    }));
    if (words.length === 0) return false;
    const [{ text, at }, second] = words;
    const isIndented = at > status.length + 2 * USUAL_NETWORK_COLUMN;
    const isAddress = looksLikeAddress(text.split("/")[0]);
    // A classful network has no length to tell it from a next hop, which numbers follow.
    const next = second?.text ?? "";
    const hasNetwork = isAddress && (text.includes("/") || looksLikeAddress(next) || !(isIndented || /^\d/.test(next)));
    const isContinued = last && !last.isWhole && !hasNetwork && status.trim() === "";
    if (hasNetwork) {
      if (text !== this.group?.network) this.endGroup();
      this.group ??= { network: text, prefix: classfulPrefix(text), position: this.reading.position, rows: [] };
      words.shift();
    } else if (!this.group || !(isContinued || isAddress || isIndented)) return false;
    else checkFollowsItsPrefix(this.reading);
    const row: Row = isContinued ? last : { status, words: [], isWhole: false };
    if (!isContinued) hold(this.group?.rows ?? [], row);
    row.nextHop ??= words.shift()?.text;
    for (const word of words) {
      if (!row.isWhole) hold(row.words, word);
      row.isWhole ||= ORIGIN.test(word.text);
    }
    return true;
  }

  private pathOf({ status, nextHop, words, isWhole }: Row): BgpPath {
    if (nextHop === undefined) throw new InputError("a path is cut off before its next hop");
    const { header } = this;
    // A cell may be blank, so only its place under the heading tells what a number is.
    const under = (heading: RegExp): string | undefined => {
      const { index = -1, 0: name = "" } = heading.exec(header) ?? {};
      return words.find(
        ({ text, at }) => /^\d+$/.test(text) && at < index + name.length + 1 && at + text.length > index,
      )?.text;
    };
    const path = words.filter(({ at }) => header && at >= header.lastIndexOf("Path")).map(({ text }) => text);
    const attributes = bgpAttributes({
      // IOS XR's mark for a next hop that discards.
      nextHop: status.includes("N>") ? BLACKHOLE : nextHopOf(nextHop),
      origin: isWhole ? path.pop() : undefined,
      asPath: path.join(" "),
      localPref: under(/LocPre?f/),
      med: under(/Metric/),
    });
    return {
      attributes,
      weight: Number(under(/Weight/) ?? 0),
      isValid: /[*>]/.test(status) && !/[dhR]/.test(status),
      isBest: status.includes(">"),
      isMultipath: /[=m|]|[Ee]c/.test(status),
    };
  }
}

/** `show ip bgp` and `show bgp` of FRR, Quagga, Cisco IOS, IOS XR and NX-OS, and Arista EOS. */
export const showBgp: Format<string> = {
  name: "show ip bgp",
  recognises: (line) => START.test(line) || HEADER.test(line) || ROW.test(line),
  isHeading: (line) => VRF.test(line),
  open: (reading) => new ShowBgpParser(reading),
};
