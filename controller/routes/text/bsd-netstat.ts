import type { Prefix } from "../../ip/prefix.js";
import { parsePrefix } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import type { Format } from "../reading.js";
import { BLACKHOLE, STATIC_SOURCE } from "../route.js";
import { gatewayOf } from "./netstat.js";
import { passOver, withoutZone } from "./screen.js";
import { attributesFor, parseQuantity, wordsOf } from "./values.js";

const TITLE = /^Routing tables\b/;
const HEADER = /^Destination\s+Gateway\s+Flags\s.*\b(Netif|Use\s.*\b(Iface|Interface))\b/;
const SECTION = /^Internet(6?):\s*$/;

/** macOS and OpenBSD drop a network's trailing zeros, and macOS also a length that the numbers left imply. */
function prefixOf(destination: string, isIpv6: boolean): Prefix {
  if (destination === "default") return parsePrefix(isIpv6 ? "::/0" : "0.0.0.0/0");
  if (destination.includes(":")) return parsePrefix(withoutZone(destination));
  if (!/^\d+(\.\d+){0,3}(\/|$)/.test(destination))
    throw new InputError(`${quoted(destination)} is a name, not an address; list the routes with -n`);
  const [address, length] = destination.split("/");
  const numbers = address.split(".");
  return parsePrefix(`${[...numbers, 0, 0, 0].slice(0, 4).join(".")}/${length ?? 8 * numbers.length}`);
}

/** `netstat -rn` on the BSDs and macOS. Of a prefix's routes the first wins, or on OpenBSD that of the lowest Prio. */
export const bsdNetstat: Format<string> = {
  name: "netstat -r of BSD",
  recognises: (line) => HEADER.test(line),
  isHeading: (line) => TITLE.test(line) || SECTION.test(line),
  open(reading) {
    let headings: string[] = [];
    let isIpv6: boolean | undefined;
    let pathId = 0;
    return {
      read(line) {
        if (TITLE.test(line)) return;
        const words = wordsOf(line);
        const [destination, gateway, flags] = words;
        if (SECTION.test(line)) isIpv6 = line.includes("6");
        else if (HEADER.test(line)) headings = words;
        else if (headings.length === 0 || words.length < 4 || !/^[A-Za-z\d]+$/.test(flags)) {
          passOver(line, reading);
        } else if (/[WL]/.test(flags)) reading.note("left out an entry of the neighbour cache");
        else if (flags.includes("I")) reading.note("left out a route that serves only sockets bound to its interface");
        else if (!flags.includes("U")) reading.note("left out a route that is not up");
        else {
          // A lone L marks a locked MTU.
          const at = words.findIndex((word, column) => column > 2 && /^[a-z]./i.test(word));
          const device = words[at] ?? "";
          const med = headings.includes("Prio") ? parseQuantity(words[at - 1] ?? "", "a priority") : 0;
          const onLink = !flags.includes("G") || gateway.startsWith("link#");
          const nextHop = /[BR]/.test(flags) ? BLACKHOLE : gatewayOf(withoutZone(gateway), onLink, device, reading);
          const prefix = prefixOf(destination, isIpv6 ?? gateway.includes(":"));
          reading.route({
            time: 0,
            prefix,
            source: STATIC_SOURCE,
            pathId: pathId++,
            attributes: { ...attributesFor(nextHop), med },
          });
        }
      },
    };
  },
};
