import { InputError, quoted } from "../../support/errors.js";
import { ENCAPSULATED, HARMLESS_FLAGS, type KernelHop, type KernelRoute, KernelTable, ROUTE_TYPES } from "../kernel.js";
import { type Format, hold, type Parser, type Reading } from "../reading.js";
import { checkFollowsItsPrefix } from "./command.js";
import { parseQuantity, wordsOf } from "./values.js";

const DESTINATION = String.raw`(default|[\da-f]*[.:][\da-f.:/]+)`;
const KEYWORD = String.raw`(via|dev|proto|metric|nhid|from|tos|dsfield|table|scope|encap|\\)\s`;
const START = new RegExp(
  String.raw`^\s*((\d+\s+)?${DESTINATION}\s+${KEYWORD}|(${ROUTE_TYPES.join("|")})\s+${DESTINATION}(\s|$)|default\s*$|nexthop\s+(via|dev|encap)\s)`,
  "i",
);
const FIELDS = new Map<string, "table" | "from" | "tos" | "nhid" | "source" | "scope" | "preference">([
  ["table", "table"],
  ["from", "from"],
  ["tos", "tos"],
  ["dsfield", "tos"],
  ["nhid", "nhid"],
  ["src", "source"],
  ["scope", "scope"],
  ["pref", "preference"],
]);
/** Each has a value, and none changes where a packet goes. */
const HARMLESS_KEYWORDS = new Set(
  wordsOf(`proto protocol weight expires error realm realms mtu advmss window rtt rttvar rto_min ssthresh cwnd initcwnd
    initrwnd reordering hoplimit features quickack congctl fastopen_no_cookie ttl-propagate uid users used age id group`),
);

function isKnown(word: string): boolean {
  const key = word.toLowerCase();
  return (
    /^(via|dev|dead|metric|encap|nexthop)$/.test(key) ||
    [FIELDS, HARMLESS_FLAGS, HARMLESS_KEYWORDS].some((own) => own.has(key))
  );
}

class IpRouteParser implements Parser<string> {
  private readonly table: KernelTable;
  private route: KernelRoute | undefined;

  constructor(private readonly reading: Reading) {
    this.table = new KernelTable(reading);
  }

  read(line: string): void {
    // `ip -oneline` has a backslash for each line end.
    if (/[#\\]/.test(line)) for (const part of line.replace(/\s#.*/, "").split("\\")) this.readPart(wordsOf(part));
    else this.readPart(wordsOf(line));
  }

  flush(): void {
    this.endRoute();
    this.table.flush();
  }

  private endRoute(): void {
    if (this.route) this.table.add(this.route);
    this.route = undefined;
  }

  private readPart(words: string[]): void {
    const [first] = words;
    if (first === undefined || first === "cache") return;
    if (first === "nexthop" || first === "nh_info") {
      const { route } = this;
      if (!route) throw new InputError(`a ${first} line has no route above it`);
      checkFollowsItsPrefix(this.reading);
      // The route above already says that it is a blackhole.
      const hop = this.hopOf(
        words.slice(1).filter((word) => word !== "blackhole"),
        { ...route },
      );
      if (first === "nexthop" && !hop.gateway && !hop.device) throw new InputError("a nexthop line is cut off");
      if (first === "nexthop") hold(route.hops, hop);
      else if (!route.hops[0].device) route.hops[0] = hop;
      return;
    }
    this.endRoute();
    const type = ROUTE_TYPES.includes(first) || /^\d+$/.test(first) ? words.shift() : undefined;
    const [destination = "", ...rest] = words;
    if (rest.length > 0 && !isKnown(rest[0]) && !rest.includes("dev"))
      throw new InputError(`${quoted(words.join(" "))} is not a line of ip route, as the first was`);
    const route: KernelRoute = { position: this.reading.position, type, destination, hops: [] };
    hold(route.hops, this.hopOf(rest, route));
    this.route = route;
  }

  /** Reads keywords and their values: those of the next hop, which it returns, and those of the route. */
  private hopOf(words: readonly string[], route: KernelRoute): KernelHop {
    const hop: KernelHop = {};
    for (let at = 0; at < words.length; ) {
      const word = words[at++].toLowerCase();
      const value = (): string => {
        if (words[at] === "lock") at++;
        if (at >= words.length) throw new InputError(`the line is cut off after ${quoted(word)}`);
        return words[at++];
      };
      const field = FIELDS.get(word);
      if (field) route[field] = value();
      else if (word === "via") {
        hop.isForeign = /^inet6?$/.test(words[at]) && Boolean(value());
        hop.gateway = value();
      } else if (word === "dev") hop.device = value();
      else if (word === "dead") hop.isDead = true;
      else if (word === "metric")
        route.metric = words[at] === "-1" ? Number(value()) : parseQuantity(value(), "a metric");
      else if (word === "encap") {
        // It has a source and a tos of its own.
        while (at < words.length && !/^(via|dev)$/.test(words[at])) at++;
        this.reading.note(ENCAPSULATED);
      } else if (word === "nexthop") {
        hold(route.hops, this.hopOf(words.slice(at, nextIndex(words, at)), route));
        at = nextIndex(words, at);
      } else if (HARMLESS_KEYWORDS.has(word)) value();
      else if (!HARMLESS_FLAGS.has(word)) this.reading.note(`the word ${quoted(word)} is not known, and not used`);
    }
    return hop;
  }
}

/** Where the next `nexthop` starts, in a route that has lost its line ends. */
function nextIndex(words: readonly string[], from: number): number {
  const at = words.indexOf("nexthop", from);
  return at < 0 ? words.length : at;
}

/** The output of `ip route` and `ip -6 route`, from iproute2 or BusyBox. */
export const ipRoute: Format<string> = {
  name: "ip route",
  recognises: (line) => START.test(line),
  open: (reading) => new IpRouteParser(reading),
};
