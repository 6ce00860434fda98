import { describe, expect, it } from "vitest";
import { range } from "../../controller/support/arrays.js";
import { scratch } from "../support/machine.js";
import { readTable } from "../support/route-files.js";
import { JSON_SAMPLES, TEXT_SAMPLES } from "../support/route-samples.js";

const { write } = scratch();
const read = (content) => readTable(write(content, "routes"));

describe.each(Object.entries({ ...TEXT_SAMPLES, ...JSON_SAMPLES }))("%s", (_, sample) => {
  const { format, text, events, best = expect.anything(), warns = [] } = sample;
  it("gives the routes that are in use, and warns of the rest", async () => {
    for (const content of [
      text,
      Buffer.from(
        `\uFEFF${text.replaceAll(" ", format.match(/json/i) ? " " : "\u00a0").replaceAll("\n", "\r\n")}`,
        "utf16le",
      ),
    ]) {
      const result = await read(content);
      expect(result).toMatchObject({
        format,
        events: events.split(/;\s+/),
        warnings: warns.map((pattern) => expect.stringMatching(pattern)),
      });
      expect(result.best).toEqual(best);
    }
  });
});

it.each([
  ["Destination,Network Mask,Gateway\n10.0.0.0,255.0.0.0,a", { mask: "Network Mask" }],
  ["Destination Network Mask Gateway\n10.0.0.0 255.0.0.0 a", { mask: "Network Mask" }],
  ["Network Mask Gateway\n10.0.0.0 255.0.0.0 a", { prefix: "Network", mask: "Mask" }],
  ["Network,Prefix,Gateway\n10.0.0.0,8,a", { prefix: "Network", mask: "Prefix" }],
  ["Destination,Subnet,Gateway\n10.0.0.0,255.0.0.0,a", { prefix: "Destination", mask: "Subnet" }],
  ["Route,Destination,Maske,Cost,Gateway\nr1,10.0.0.0,/8,1,a", { prefix: "Destination", mask: "Maske" }],
  ["start,stop,exit\n10.0.0.0,10.255.255.255,a", { last: "stop" }],
  ["Switch,Site,Prefix,Next Hop IPv4\nx,y,10.0.0.0/8,a", { exit: "Next Hop IPv4" }],
  ["Egress,Prefix,Gateway\nx,10.0.0.0/8,a", { exit: "Gateway" }],
  ["prefix,upstream\n10.0.0.0/8,a", { exit: "upstream" }],
  ["prefix,length,exit\n10.0.0.0/8,3,a", { exit: "exit" }],
  ["Network, west\nprefix,exit\n10.0.0.0/8,a", { exit: "exit" }],
  ["VRF red:\n10.0.0.0/8 a", {}],
  ["Route Table\n10.0.0.0/8 a", {}],
  ["| Prefix | Exit |\n|---|---|\n| 10.0.0.0/8 | a |", { exit: "Exit" }],
  ["prefix,exit,what\n11.0.0.0/8,a,announce\n10.0.0.0/8,a,announce\n11.0.0.0/8,,withdraw", { type: "what" }],
  ["prefix,exit,withdrawn\n11.0.0.0/8,a,no\n10.0.0.0/8,a,no\n11.0.0.0/8,a,yes", { withdrawn: "withdrawn" }],
])("finds the columns of %j", async (content, columns) => {
  const result = await read(content);
  expect(result.best).toEqual({ "10.0.0.0/8": "a" });
  expect(result.columns).toMatchObject(columns);
});

const A_AND_ALL = { "10.0.0.0/8": "a", "0.0.0.0/0": "b" };
const ONLY_A = { "10.0.0.0/8": "a" };
const TWO_UNUSED = /not in use \(2 times/;

it.each([
  ["network,wildcard,exit\n0.0.0.0,255.255.255.255,b\n10.1.1.1,0.0.0.0,c", { "0.0.0.0/0": "b", "10.1.1.1/32": "c" }],
  ["network,mask,exit\n0.0.0.0,255.255.255.255,b\n10.0.0.0,0.255.255.255,a", A_AND_ALL],
  ["network,mask,exit\n0.0.0.0,0.0.0.0,b\n10.0.0.0,255.0.0.0,a", A_AND_ALL],
  ["10.0.0.0 0.255.255.255 a\n0.0.0.0 255.255.255.255 b", A_AND_ALL],
  ['[{"network": "128.0.0.0", "wildcard": "127.255.255.255", "exit": "a"}]', { "128.0.0.0/1": "a" }],
  ["prefix,nexthop,protocol\n10.0.0.0/8,,blackhole", { "10.0.0.0/8": "blackhole" }],
  ["prefix,exit,Enabled\n10.0.0.0/8,a,\n11.0.0.0/8,a,FALSE\n12.0.0.0/8,a,0", ONLY_A, TWO_UNUSED],
  ["prefix,exit,disabled\n10.0.0.0/8,a,no\n11.0.0.0/8,a,yes\n12.0.0.0/8,a,true", ONLY_A, TWO_UNUSED],
  [
    '[{"prefix": "10.0.0.0/8", "exit": "a"}, {"prefix": "11.0.0.0/8", "exit": "a", "active": false}]',
    ONLY_A,
    /not in use/,
  ],
  ["kind,prefix,exit,active\nA,10.0.0.0/8,a,1\nA,11.0.0.0/8,a,1\nW,11.0.0.0/8,,0", ONLY_A],
  ["ifIndex,DestinationPrefix,NextHop,RouteMetric\n4,10.0.0.0/8,a,256", ONLY_A],
  // These are no link or switch events, and no prompts.
  ["id,note,prefix,exit\n1,switch,10.0.0.0/8,a\n2,link-b,0.0.0.0/0,b", A_AND_ALL],
  ["10.0.0.0/8 # route to the west\n0.0.0.0/0 b", { "10.0.0.0/8": "", "0.0.0.0/0": "b" }],
])("reads %j", async (content, best, ...warns) => {
  const result = await read(content);
  expect(result.best).toEqual(best);
  expect(result.warnings).toEqual(warns.map((pattern) => expect.stringMatching(pattern)));
});

it("chooses by the attributes where a BGP table marks no path as the best", async () => {
  const { best, warnings } = await read(`   Network          Next Hop            Metric LocPrf Weight Path
*  10.0.0.0/8       192.0.2.1              200             0 1 2 i
*                   192.0.2.2                     200      0 3 4 5 i
*  11.0.0.0/8       192.0.2.1                              0 1 2 i
*                   192.0.2.2                              0 3 i
*  12.0.0.0/8       192.0.2.1                              0 1 i
*                   192.0.2.2                              9 3 4 i
`);
  expect(Object.values(best)).toEqual(["192.0.2.2", "192.0.2.2", "192.0.2.2"]);
  expect(warnings[0]).toMatch(/no path is marked as the best.*3 times/);
});

it("settles the keys of JSON again when a new one turns up late", async () => {
  const early = range(300).map((at) => ({ prefix: `10.${at >> 8}.${at & 255}.0/24`, exit: "a" }));
  const { best } = await read(JSON.stringify([...early, { type: "withdraw", prefix: "10.0.0.0/24" }]));
  expect([Object.keys(best).length, best["10.0.0.0/24"]]).toEqual([299, undefined]);
});

const LATE = `prefix,exit,what\n${"10.0.0.0/8,a,\n".repeat(300)}10.0.0.0/8,,withdrawn`;
const BGP_HEADER = "   Network          Next Hop            Metric LocPrf Weight Path\n";
const BGP_ROW = "*> 10.0.0.0/8       192.0.2.2                              0 64500 i\n";
const IOS_ROW = "S        10.0.0.0 [1/0] via 192.0.2.2\n";
const ONE_OF_TWO = `      10.0.0.0/24 is subnetted, 2 subnets\n${IOS_ROW}`;
const NXOS_ROUTE = "10.0.0.0/8, ubest/mbest: 2/0\n";
const NXOS_HOP = "    *via 192.0.2.2, [1/0], 1w2d, static\n";
const BIRD_ROUTE = "10.0.0.0/8 via 192.0.2.2 on eth0 [s1 10:11:12] * (200)\n";

it.each([
  ["network,wildcard,exit\n10.0.0.0,255.0.0.0,a", /:2: 255.0.0.0 is a netmask/],
  ["0.0.0.0 255.255.255.255 b\n10.0.0.0 0.0.0.255 a", /:2: 0.0.0.255 is a wildcard mask/],
  ["prefix,exit,active\n10.0.0.0/8,a,yes\n11.0.0.0/8,a,soon", /:3: .*"soon"; write true or false/],
  ["prefix,exit,metric\n10.0.0.0/8,a,2\n10.0.0.0/8,b,1", /:3: .*goes to b here/],
  [`r1#sh ip ro | i via\n${IOS_ROW}`, /:2: the length of 10.0.0.0 cannot be known/],
  [
    "r1#sh ip ro | i via\nS  10.0.0.0/8 [1/0] via 192.0.2.2\n    [1/0] via 192.0.2.3",
    /:3: the prefix .* cannot be known/,
  ],
  [`r1#show ip bgp | include >\n${BGP_ROW}${BGP_ROW.replace("10.0.0.0/8", " ".repeat(10))}`, /:3: the prefix/],
  ["$ ip route | grep via\ndefault via 192.0.2.2 dev a\n\tnexthop via 192.0.2.3 dev a", /:3: the prefix/],
  [`r1# show ip route | grep 192\n${NXOS_ROUTE}${NXOS_HOP.repeat(3)}`, /:5: the prefix/],
  [`$ birdc show route | grep via\n${BIRD_ROUTE}${BIRD_ROUTE.replace("10.0.0.0/8", " ")}`, /:3: the prefix/],
  [`${IOS_ROW} --More-- \n`, /:2: the listing is cut off/],
  [`${BGP_ROW}<--- More --->\nr1#`, /:2: the listing is cut off/],
  [`r1#show ip route\n${ONE_OF_TWO}`, /:2: the listing is cut off/],
  [`${BGP_ROW}Displayed  2 routes and 2 total paths`, /:2: the listing is cut off/],
  [`${BGP_ROW}Total number of prefixes 2`, /:2: the listing is cut off/],
  [`${NXOS_ROUTE}${NXOS_HOP}`, /:1: the listing is cut off/],
  [`${BIRD_ROUTE}2 of 2 routes for 2 networks`, /:2: the listing is cut off/],
  [`${BGP_HEADER}  Local\n    0.0.0.0 from 0.0.0.0 (192.0.2.1)\n`, /:3: this is the detail of a BGP route/],
  ["Routing Table: IPv4\n  Destination    Gateway    Flags  Ref   Use   Interface\n", /:2: .*Solaris/],
  ["IPv4 Table de routage\n", /"route print" in a language/],
  ["prefix,exit\n", /no routes/],
  ["# exported today\nprefix,exit\n", /no routes/],
  ["Our routes\n", /:1: no routes/],
  [" \n\n", /the file is empty/],
  ["{}", /no routes/],
  ["{}", /no routes/],
  ["r1#show ip route\nr1#", /no routes/],
  ["BIRD 2.0.12 ready.\n", /no routes/],
  [BGP_HEADER, /no routes/],
  ["default from 2001:db8::/48 dev a metric 1\n", /no routes.*\n.*:1: .*source/],
  [
    "default via 192.0.2.1 dev a table 1\ndefault via 192.0.2.2 dev a table 2",
    /no main table, but table "1", table "2"/,
  ],
  ["192.0.2.0 - 192.0.2.99 a", /:1: the range .* is not one prefix/],
  ["192.0.2.0,192.0.2.255", /:1: .*may be a range/],
  ["192.0.2.0 24", /:1: 24 may be the length/],
  ["192.0.2.0 192.0.2.99", /may be a range/],
  ["192.0.2.1,10.0.0.0/8", /put the prefix first/],
  ["network,size,exit\n192.0.2.0,256,a", /:2: the column "size" holds "256"/],
  ["network,mask,exit\n192.0.2.0,,a", /:2: the mask of 192.0.2.0 is missing/],
  ["network,a,b,exit\n192.0.2.0,24,25,a", /:1: "a" or "b" could hold the prefix length/],
  ["prefix,mask,exit\n10.0.0.0/8,255.255.0.0,a", /:2: .*another length/],
  [LATE, /:302: the column "what" holds "withdrawn"/],
  ["prefix,exit\n10.0.0.0/8,a\n10.0.0.0/8,b", /:3: .*goes to b here/],
  ["prefix exit\n10.0.0.0/8 192.0.2.1\n           192.0.2.2", /:3: .*further next hop/],
  ["10.0.0.0/8 a\n11.0.0.0/8 via 192.0.2.1 dev e", /:2: .*more than an exit/],
  ["10.0.0.0/8 via 192.0.2.1 dev e\n11.0.0.0/8 denver", /:2: .*not a line of ip route/],
  ["10.0.0.0/8 via 192.0.2.1 dev e\n11.0.0.0/8 via", /:2: .*cut off/],
  ["S    10.0.0.0/8 [1/0] via 192.0.", /:1: "192.0." is not an IP address/],
  ["S        10.1.1.0 [1/0] via 192.0.2.2", /:1: 10.1.1.0 has no length/],
  ["S   2001:DB8::/32 [1/0]\n", /:1: .*no next hop/],
  ["S>* 10.0.0.0/8 [1/0] via 192.0.2.2, e\n11.0.0.0/8 denver", /:2: .*not a line of show ip route/],
  [`${BGP_HEADER}*> 10.0.0.0/8       192.0.2.`, /cut off/],
  ["Table master4:\n10.0.0.0/8 unicast [s4 01:45:02] * (200)\n", /:2: .*cut off/],
  [`10.0.0.0/8\n${"\tnexthop via 192.0.2.1 dev e\n".repeat(10_001)}`, /over 10000 paths/],
  ['[{"prefix": "10.0.0.0/8"},\n3]', /:2: a route must be an object/],
  ['{"vrfs": {"default": {"routes": {', /cut off/],
  ["Prefix    Next Hop    Interface\n0.0.0.0/32    receive\n", /:2: this is "show ip cef".*show ip route/],
  ["2001:db8::/32\n  nexthop FE80::1 GigabitEthernet0/0\n", /show ip cef/],
  ["TIME: 02/11/17 08:40:00\nTYPE: TABLE_DUMP_V2/IPV4_UNICAST\n", /bgpdump -m/],
  ["inet.0: 3 destinations, 3 routes (3 active, 0 holddown, 0 hidden)\n", /Junos/],
  ["ip route 10.0.0.0 255.0.0.0 Null0\n", /configures a route/],
  ['{"type": "ris_message", "data": {}}', /RIS Live.*jq/],
  [Buffer.from("28b52ffd0458", "hex"), /zstd -dc/],
  [Buffer.from("fd377a585a000004", "hex"), /xz -dc/],
  [Buffer.from("504b03041400", "hex"), /unzip -p/],
])("refusal %# names its cause", (content, cause) => expect(read(content)).rejects.toThrow(cause));
