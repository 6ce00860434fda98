import { parsePrefix } from "../../ip/text.js";
import { InputError } from "../../support/errors.js";
import type { Format } from "../reading.js";
import { plainAttributes, STATIC_SOURCE } from "../route.js";
import { passOver } from "./screen.js";
import { normalNextHop } from "./values.js";

const START =
  /^(Interface List|IPv[46] Route Table|Active Routes:|Schnittstellenliste|IPv[46]-Routentabelle|Aktive Routen:)\s*$|^Network Destination +Netmask +Gateway +Interface +Metric|^ *Netzwerkziel +Netzwerkmaske +Gateway +Schnittstelle +Metrik/;
const HEADER =
  /^\s*If +Metri[ck] +(Network Destination|Netzwerkziel)|^(Default Gateway|Standardgateway):|^\s*(None|Keine)\s*$|^\s*(\d+|0x[\da-f]+) ?\.{3}/;
const PERSISTENT = /^(Persistent Routes|St\S+ndige Routen):/;
const IPV4_ROW = /^\s*([\d.]+)\s+([\d.]+)\s+(\S+)\s+([\d.]+)\s+(\d+)\s*$/;
const IPV6_ROW = /^\s*(\d+)\s+(\d+)\s+(\S+\/\d+)(?:\s+(\S+))?\s*$/;

/**
 * `route print` and `netstat -r` on Windows, in English or German. The lowest metric wins.
 * An interface goes by its address or number.
 */
export const routePrint: Format<string> = {
  name: "route print",
  recognises: (line) => START.test(line),
  open(reading) {
    let isPersistent = false;
    /** A row whose long destination has pushed its gateway to the next line. */
    let wrapped = "";
    let pathId = 0;
    function take(destination: string, gateway: string, device: string, metric: string): void {
      const attributes = {
        ...plainAttributes(normalNextHop(/^on-link$/i.test(gateway) ? device : gateway)),
        med: Number(metric),
      };
      reading.route({ time: 0, prefix: parsePrefix(destination), source: STATIC_SOURCE, pathId: pathId++, attributes });
    }
    return {
      read(own) {
        const line = wrapped + own.replace("Auf Verbindung", "On-link");
        wrapped = "";
        // Those that are in use are among the active routes too.
        isPersistent = PERSISTENT.test(line) || (isPersistent && !START.test(line));
        if (isPersistent || START.test(line) || HEADER.test(line)) return;
        const [ipv4, ipv6] = [IPV4_ROW.exec(line), IPV6_ROW.exec(line)];
        if (ipv4) take(`${ipv4[1]}/${ipv4[2]}`, ipv4[3], ipv4[4], ipv4[5]);
        else if (ipv6?.[4]) take(ipv6[3], ipv6[4], `if${ipv6[1]}`, ipv6[2]);
        else if (ipv6) wrapped = `${line} `;
        else passOver(line, reading);
      },
      flush() {
        if (wrapped) throw new InputError("the last route is cut off before its gateway");
      },
    };
  },
};
