import { InputError, quoted } from "../../support/errors.js";
import type { Format } from "../reading.js";
import { bgpAttributes, parseQuantity, peerNamed, receivedPrefix } from "./values.js";

const START = /^[AW]\|\d+(\.\d+)?\|[\da-f.:]+\|\d+\|[^|]+\|/i;
const HEADER =
  /^type\|timestamp\|peer_ip\|peer_asn\|prefix\|as_path\|(origin_asns\|)?origin\|next_hop\|local_pref\|med\|/;
const ORIGIN = /^(IGP|EGP|INCOMPLETE)$/i;
const PSV_FIELDS = 16;

/** The lines of bgpkit-parser and monocle, with or without `--psv`. */
export const bgpkit: Format<string> = {
  name: "bgpkit-parser",
  recognises: (line) => START.test(line) || HEADER.test(line),
  open(reading) {
    let originAt: number | undefined;
    return {
      read(line) {
        if (HEADER.test(line)) return;
        const fields = line.split("|");
        const [kind, seconds, peer, , prefix, asPath] = fields;
        const isWithdrawal = kind.toUpperCase() === "W";
        // --psv has the origin's AS numbers after the AS path.
        if (!isWithdrawal)
          originAt ??= !ORIGIN.test(fields[6]) && (ORIGIN.test(fields[7]) || fields.length >= PSV_FIELDS) ? 7 : 6;
        const [origin, nextHop, localPref, med] = fields.slice(originAt);
        if (!START.test(line) || (!isWithdrawal && med === undefined))
          throw new InputError(`${quoted(line)} is not a whole line of bgpkit-parser`);
        reading.route({
          time: parseQuantity(seconds, "a time in seconds"),
          prefix: receivedPrefix(prefix),
          source: peerNamed(peer),
          pathId: 0,
          attributes: isWithdrawal ? undefined : bgpAttributes({ nextHop, asPath, origin, localPref, med }),
        });
      },
    };
  },
};
