import { InputError, quoted } from "../../support/errors.js";
import type { Format } from "../reading.js";
import { bgpAttributes, parseQuantity, peerNamed, receivedPrefix } from "./values.js";

const START = /^(R|U|rib|update)\|[RAWSBME]\|\d+(\.\d+)?\|[^|]*\|[^|]*\|/;
/** The fields of an element from the peer's AS on, as far as the AS path. */
const LEAST_FIELDS = 5;

/** The elements that BGPStream prints: bgpreader 1 and 2, and PyBGPStream. */
export const bgpreader: Format<string> = {
  name: "bgpreader",
  recognises: (line) => START.test(line),
  mayBeQuiet: true,
  open(reading) {
    let peerAsAt: number | undefined;
    return {
      read(line) {
        const refuse = (): never => {
          throw new InputError(`${quoted(line)} is not a whole line of bgpreader`);
        };
        if (!START.test(line)) refuse();
        const fields = line.split("|").map((field) => (field === "None" ? "" : field.trim()));
        const [, kind, seconds] = fields;
        // The beginning, middle or end of a dump, with the record's status.
        if ("BME".includes(kind)) {
          if (/^[RS]$/.test(fields.at(-2) ?? "")) reading.note("bgpreader met a corrupted record or dump");
          return;
        }
        // Version 2 has the router's name and address before the peer.
        peerAsAt ??= /^\d+$/.test(fields[7]) ? 7 : 5;
        if (fields.length < peerAsAt + LEAST_FIELDS + Number(kind !== "W")) refuse();
        const [peer, prefix, nextHop, asPath] = fields.slice(peerAsAt + 1);
        const time = parseQuantity(seconds, "a time in seconds");
        const source = peerNamed(peer);
        if (kind === "S") {
          const [before, after] = fields.slice(-2);
          // A live stream does not know the state before.
          if (/^(established|unknown|)$/i.test(before) && !/^established$/i.test(after))
            reading.sourceDown(source, time);
          return;
        }
        const attributes = kind === "W" ? undefined : bgpAttributes({ nextHop, asPath });
        reading.route({ time, prefix: receivedPrefix(prefix), source, pathId: 0, attributes });
      },
    };
  },
};
