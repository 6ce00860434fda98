import { InputError, quoted } from "../../support/errors.js";
import type { Format } from "../reading.js";
import { bgpAttributes, parseQuantity, peerNamed, receivedPrefix } from "./values.js";

const ESTABLISHED = "6";
/** What bgpdump prints for a route that has no next hop. */
const NO_NEXT_HOP = "255.255.255.255";
const LEAST_FIELDS = new Map(Object.entries({ A: 11, B: 11, W: 6, STATE: 7 }));

/** The output of `bgpdump -m`, which `bgpreader -m` also prints. */
export const bgpdump: Format<string> = {
  name: "bgpdump -m",
  recognises: (line) => /^((TABLE_DUMP|BGP4MP)\w*\||BGP(4\+|4PLUS)?\|\d+\|)/.test(line),
  mayBeQuiet: true,
  open(reading, first) {
    // -p puts the number of the record before the time.
    const isNumbered = LEAST_FIELDS.has(first.split("|")[3]);
    return {
      read(line) {
        const fields = line.trimEnd().split("|");
        if (isNumbered) fields.splice(1, 1);
        const [type, seconds, kind, peer] = fields;
        const pathIds = Number(type.endsWith("_AP") && kind !== "STATE");
        if (fields.length < (LEAST_FIELDS.get(kind) ?? Infinity) + pathIds)
          throw new InputError(`${quoted(line)} is not a whole line of bgpdump -m`);
        if (type.includes("_LOCAL")) return reading.note("left out an update that the recording router sent");
        const time = parseQuantity(seconds, "a time in seconds");
        const source = peerNamed(peer);
        if (kind === "STATE") {
          if (fields[5] === ESTABLISHED && fields[6] !== ESTABLISHED) reading.sourceDown(source, time);
          return;
        }
        const pathId = pathIds && parseQuantity(fields[6], "a path id");
        const [asPath, origin, nextHop, localPref, med] = fields.slice(6 + pathIds);
        const attributes =
          kind === "W"
            ? undefined
            : bgpAttributes({ nextHop: nextHop === NO_NEXT_HOP ? "" : nextHop, asPath, origin, localPref, med });
        reading.route({ time, prefix: receivedPrefix(fields[5]), source, pathId, attributes });
      },
    };
  },
};
