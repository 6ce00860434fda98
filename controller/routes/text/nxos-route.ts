import type { Prefix } from "../../ip/prefix.js";
import { parsePrefix } from "../../ip/text.js";
import { InputError } from "../../support/errors.js";
import { forwardBy, NOT_CHOSEN } from "../chosen.js";
import { type Format, hold, vrfNamed } from "../reading.js";
import { BLACKHOLE } from "../route.js";
import { checkCount, checkFollowsItsPrefix } from "./command.js";
import { passOver } from "./screen.js";
import { discards } from "./values.js";

const TABLE = /^\s*IP(?:v6)? Rout(?:e|ing) Table for VRF "([^"]*)"/;
const ENTRY = /^\s*(\S+\/\d+), ubest\/mbest: (\d+)/;
const NEXT_HOP = /^\s*(\**)via ([^\s,%]+)[^,]*, *([^\s,]*)/;

/** `show ip route` and `show ipv6 route` of Cisco NX-OS. */
export const nxosRoute: Format<string> = {
  name: "show ip route of NX-OS",
  recognises: (line) => TABLE.test(line) || ENTRY.test(line),
  open(reading) {
    let entry: { prefix: Prefix; position: number; best: number; nextHops: string[] } | undefined;
    function flush(): void {
      if (!entry) return;
      const { prefix, position, best, nextHops } = entry;
      entry = undefined;
      reading.at(position, () => {
        if (best > 0 && nextHops.length === 0) throw new InputError("the route is cut off before its next hop");
        checkCount(best, nextHops.length, "best next hops for this prefix", reading);
        forwardBy(reading, prefix, nextHops);
      });
    }
    return {
      read(line) {
        const [table, start, hop] = [TABLE.exec(line), ENTRY.exec(line), NEXT_HOP.exec(line)];
        if (table || start) flush();
        if (table) reading.table = vrfNamed(table[1]);
        else if (start) {
          entry = { prefix: parsePrefix(start[1]), position: reading.position, best: Number(start[2]), nextHops: [] };
        } else if (hop && entry) {
          const [, stars, gateway, device] = hop;
          if (stars === "*" && entry.nextHops.length >= entry.best) checkFollowsItsPrefix(reading);
          // A connected subnet goes "via" the router's own address.
          const nextHop = /, (direct|local|hsrp|vrrp\w*)\b/.test(line) && /^[a-z]/i.test(device) ? device : gateway;
          if (stars !== "*") reading.note(NOT_CHOSEN);
          else hold(entry.nextHops, [gateway, device].some(discards) ? BLACKHOLE : nextHop.replace(/\/(32|128)$/, ""));
        } else if (!/^\s*'.+' (in via output )?denotes /.test(line)) passOver(line, reading);
      },
      flush,
    };
  },
};
