const not = (what: string, instead: string): string => `this is ${what}, which nsfib does not read; ${instead}`;
const AS_PLAIN = 'write each route as a prefix and a next hop, such as "192.0.2.0/24 198.51.100.1"';

export const CEF_REFUSAL = not('"show ip cef"', 'give it the output of "show ip route" or "show ipv6 route"');

/** The start of a route's detail, or of a path in it: some versions of FRR leave the prefix out. */
export const BGP_DETAIL = /^BGP routing table entry for |^\s+[\da-f]*[.:]\S+ (\S.{0,40} )?from \S+ \([\d.]+\)/;
export const BGP_DETAIL_REFUSAL = not(
  "the detail of a BGP route",
  'give it the output of "show ip bgp", without "detail"',
);

/** Listings of routes that are not read, each by a line that only it has. */
const FOREIGN: readonly [line: RegExp, refusal: string][] = [
  [
    /^\s+(attached to \S|receive( for \S+)?\s*$|no route\s*$|nexthop [\da-f]*[.:]\S+ [A-Z])|^\S+, epoch \d/i,
    CEF_REFUSAL,
  ],
  [/^TIME: \d\d\/\d\d\/\d\d /, not("the long output of bgpdump", 'use "bgpdump -m", or the MRT file itself')],
  [/^(BGP4MP|TABLE_DUMP)\w*\|(\d+\|)?\d\d\/\d\d\//, not('"bgpdump -M"', 'use "bgpdump -m", or the MRT file itself')],
  [BGP_DETAIL, BGP_DETAIL_REFUSAL],
  [/^Routing entry for /, not("the detail of a route", 'give it the output of "show ip route"')],
  [/^\S+\.\d+: \d+ destinations, \d+ routes|^Routing table: \S+\.inet/, not('Junos\'s "show route"', AS_PLAIN)],
  [/^Route Flags: R - relay|^Destination\/Mask\s+Proto/, not('"display ip routing-table"', AS_PLAIN)],
  [/^Flags: [XD] - (disabled|dynamic)/i, not("RouterOS's list of routes", AS_PLAIN)],
  [/^\s*(ID\s+)?Network\s+Next Hop\s+AS_PATH/, not('"gobgp global rib"', "have GoBGP write an MRT dump")],
  [/^flags\s+(\w+\s+)?destination\s+gateway\s+lpref/, not('"bgpctl show rib"', "have OpenBGPD write an MRT dump")],
  [
    /^Iface\s+Destination\s+Gateway\s+Flags\s+RefCnt|^[\da-f]{32} [\da-f]{2} /,
    not("a table from /proc/net", 'use "ip route"'),
  ],
  [
    /^\s*Destination(\/Mask)? +(Mask +)?Gateway +(Flags +Ref +Use +I|(Device|If) +(MTU|Mxfrg|PMTU) .*\bFlg|If +\S+ +Ref +Flags)/,
    not("the netstat of Solaris", `take the masks from "netstat -rnv", and ${AS_PLAIN}`),
  ],
  [
    /^\s*\d+\.{3}([\da-f]{2} ){6}|^\s*1\.{20,}Software Loopback|^(IPv[46] (Table de routage|Tabla de enrutamiento|Tabella route|таблица маршрута|路由表|ルート テーブル)|Tabela de rotas IPv[46]|Itinéraires actifs\s?:|Rutas activas:)\s*$/,
    not('"route print" in a language other than English or German', AS_PLAIN),
  ],
  [/^Kernel IP routing cache/, not("the routing cache", 'use "ip route" or "route -n"')],
  [
    /^\s*(ip|ipv6|ip -[46]) route (add |replace |vrf \S+ )?(default|[\da-f]*[.:])|^\s*route [\da-f]*[.:]\S+ .*;\s*$/i,
    not("a command that configures a route", `give it the table that results, or ${AS_PLAIN}`),
  ],
  [/^\s*<(!doctype html|html)/i, not("a web page", "a download may have failed")],
  [/^\s*<(\?xml|rpc-reply)/, not("XML", AS_PLAIN)],
];

/** What a line that cannot be read is from, and what to do about it. */
export function foreignRefusal(line: string): string | undefined {
  return FOREIGN.find(([pattern]) => pattern.test(line))?.[1];
}
