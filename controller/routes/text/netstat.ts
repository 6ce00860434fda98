import { isMulticast, type Prefix } from "../../ip/prefix.js";
import { looksLikeAddress, parsePrefix } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { NULL_METRICS } from "../kernel.js";
import type { Format, Reading } from "../reading.js";
import { BLACKHOLE, plainAttributes, STATIC_SOURCE } from "../route.js";
import { passOver } from "./screen.js";
import { normalNextHop, parseQuantity, wordsOf } from "./values.js";

const TITLE = /^\s*Kernel IP(v6)? routing table/;
/** Translations keep the order of the columns, and most keep these words. */
const IPV4_HEADER = /^\s*[^\s,;|]+\s+[^\s,;|]+\s+Genmask\s+\S+\s+(M[eé]tri|MSS)\S*(\s+\S+){3}/;
const IPV6_HEADER = /^\s*Destination\s+Next Hop\s+Flags?\s+Met/;
const IPV4_COLUMNS = 8;
const IPV6_COLUMNS = 7;
/** What is printed without -n for the networks that every system has a name for. */
const NAMED = new Map(
  Object.entries({ default: "0.0.0.0", loopback: "127.0.0.0", "link-local": "169.254.0.0", "[::]": "::" }),
);

function prefixOf(destination: string, mask: string | undefined): Prefix {
  const [name, length = mask] = destination.split("/");
  const address = NAMED.get(name) ?? name;
  if (!looksLikeAddress(address))
    throw new InputError(`${quoted(name)} is a name, not an address; list the routes with -n`);
  return parsePrefix(`${address}/${length}`);
}

/** The next hop of a row of netstat, on any system. `onLink` says that its gateway is only a placeholder. */
export function gatewayOf(gateway: string, onLink: boolean, device: string, reading: Reading): string {
  if (onLink) return device;
  if (!looksLikeAddress(gateway)) reading.note("a gateway is given by its name; with -n it would be an address");
  return normalNextHop(gateway);
}

/** `netstat -rn` and `route -n` on Linux, from net-tools or BusyBox. The lowest metric wins, then the first. */
export const netstat: Format<string> = {
  name: "netstat -r or route",
  recognises: (line) => TITLE.test(line) || IPV4_HEADER.test(line) || IPV6_HEADER.test(line),
  open(reading) {
    let header: { isIpv4: boolean; hasMetric: boolean } | undefined;
    let pathId = 0;
    return {
      read(line) {
        if (TITLE.test(line)) return;
        if (IPV4_HEADER.test(line) || IPV6_HEADER.test(line)) {
          header = { isIpv4: IPV4_HEADER.test(line), hasMetric: /\sM[eé]t/.test(line) };
          return;
        }
        const words = wordsOf(line);
        if (!header || words.length < (header.isIpv4 ? IPV4_COLUMNS : IPV6_COLUMNS)) return passOver(line, reading);
        const mask = header.isIpv4 ? words.splice(2, 1)[0] : undefined;
        const [destination, gateway, flags, metric, , , device] = words;
        // IPv6 is listed with the host's own addresses, multicast, and the entry that stands for having no route.
        if (!header.isIpv4 && (/^U.*n/.test(flags) || NULL_METRICS.includes(Number(metric)))) return;
        const prefix = prefixOf(destination, mask);
        if (!header.isIpv4 && isMulticast(prefix)) return;
        const onLink = /^(0\.0\.0\.0|\*|::|\[::\])$/.test(gateway);
        if (onLink && flags.includes("G")) reading.note('an IPv6 gateway is not shown for IPv4; "ip route" shows it');
        const discards = flags.includes("!") || (onLink && device === "*");
        if (!discards && !flags.includes("U")) return reading.note("left out a route that is not up");
        const nextHop = discards ? BLACKHOLE : gatewayOf(gateway, onLink, device, reading);
        const med = header.hasMetric ? parseQuantity(metric, "a metric") : 0;
        const attributes = { ...plainAttributes(nextHop), med };
        reading.route({ time: 0, prefix, source: STATIC_SOURCE, pathId: pathId++, attributes });
      },
    };
  },
};
