import { execFileSync } from "node:child_process";
import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { formatPrefix } from "../../controller/ip/text.js";
import { bestPath } from "../../controller/routes/best-path.js";
import { loadRoutes } from "../../controller/routes/files.js";
import { Rib } from "../../controller/routes/rib.js";
import { range } from "../../controller/support/arrays.js";
import {
  address,
  asPath,
  attribute,
  bytes,
  message,
  nextHop,
  nlri,
  origin,
  reach,
  record,
  recorded,
  sessionLost,
  u16,
  u32,
  update,
  via,
} from "../support/bgp.js";
import { describeWith, scratch } from "../support/machine.js";
import { readTable } from "../support/route-files.js";

const { write } = scratch();

async function routesIn(content) {
  const rib = new Rib();
  await loadRoutes(write(content, "routes"), rib);
  return Object.fromEntries(
    [...rib.routes()].map(({ prefix, paths }) => [formatPrefix(prefix), bestPath(paths).attributes.nextHop]),
  );
}

const CLEAN = "192.0.2.0/24 São Paulo\n2001:db8::/32 denver\n";
const EXPECTED = { "192.0.2.0/24": "São Paulo", "2001:db8::/32": "denver" };

describe("a route list as people save it", () => {
  it.each(
    Object.entries({
      clean: CLEAN,
      "byte-order mark": `\uFEFF${CLEAN}`,
      "UTF-16": Buffer.from(`\uFEFF${CLEAN}`, "utf16le"),
      "UTF-16, big-endian and unmarked": Buffer.from(CLEAN, "utf16le").swap16(),
      CRLF: CLEAN.replaceAll("\n", "\r\n"),
      "decomposed accents": CLEAN.normalize("NFD"),
      "comments, blanks and a title": `Our routes\n\n# edge\n${CLEAN.replace("denver", "denver # west")}\n`,
      tabs: "192.0.2.0/24\tSão Paulo\n2001:DB8::/32\tdenver",
      "commas and a header": 'PREFIX,Exit\n192.0.2.0/24,"São Paulo"\n2001:db8::/32,denver\n,\n',
      "semicolons in another order": "Next Hop;Note;Network\nSão Paulo;x;192.0.2.0/24\ndenver;;2001:db8::/32\n",
      netmask: CLEAN.replace("/24", " 255.255.255.0"),
      "a repeated line": CLEAN + CLEAN,
      JSON: JSON.stringify(Object.entries(EXPECTED).map(([prefix, exit]) => ({ prefix, exit }))),
      "JSON lines": Object.entries(EXPECTED)
        .map(([prefix, exit]) => JSON.stringify({ prefix, exit }))
        .join("\n"),
      gzip: bytes(gzipSync(CLEAN.slice(0, 9)), gzipSync(CLEAN.slice(9))),
      updates:
        "0 A 192.0.2.0/24 x\n1 A 10.0.0.0/8 x\n1.5 A 192.0.2.0/24 São Paulo\n2 W 10.0.0.0/8\n3 A 2001:db8::/32 denver",
    }),
  )("%s", async (_, content) => expect(await routesIn(content)).toEqual(EXPECTED));

  it.each([
    ["10.0.0.1/8 x", /routes:3: .*host bits/],
    ["010.0.0.0/8 x", /routes:3: .*leading zero/],
    ["192.0.2.0/24 denver", /routes:3: .*goes to denver here, but to São Paulo above/],
    ["nonsense here", /routes:3: /],
    [Buffer.from("10.0.0.0/8 Zürich", "latin1"), /routes:3: .*save the file as UTF-8/],
  ])("%s is refused with its line", (line, cause) =>
    expect(routesIn(bytes(Buffer.from(CLEAN), Buffer.from(line)))).rejects.toThrow(cause),
  );
});

it("reads ip route", async () => {
  const text =
    "default via 192.0.2.9 dev eth0 metric 20\ndefault via 192.0.2.1 dev eth0 metric 10\nblackhole 10.0.0.0/8\n198.51.100.0/24 proto bird\n\tnexthop via 192.0.2.2 dev eth0 weight 1\n\tnexthop via 192.0.2.3 dev eth0 weight 1\ndefault via fe80::1 dev eth0 metric 1024 pref medium\n";
  expect(await routesIn(text)).toEqual({
    "0.0.0.0/0": "192.0.2.1",
    "10.0.0.0/8": "blackhole",
    "198.51.100.0/24": "192.0.2.2",
    "::/0": "fe80::1",
  });
});

it("reads ip route in colour", async () => {
  expect(await routesIn("\x1b[35mdefault\x1b[0m via\u00a0192.0.2.1 dev eth0\n")).toEqual({ "0.0.0.0/0": "192.0.2.1" });
});

it("refuses an empty file, but not one that says it has no routes", async () => {
  for (const content of ["[]", '{ "routes": [] }\n']) expect(await routesIn(content)).toEqual({});
  for (const content of ["", gzipSync("")]) await expect(routesIn(content)).rejects.toThrow("the file is empty");
  expect(await routesIn("# none yet\n")).toEqual({});
});

it("reads bgpdump -m, and takes the shorter AS path", async () => {
  const line = (peer, path) => `TABLE_DUMP2|1|B|${peer}|1|10.0.0.0/8|${path}|IGP|${peer}|0|0||NAG||\n`;
  expect(await routesIn(line("192.0.2.1", "1 2 3") + line("192.0.2.2", "4 3"))).toEqual({ "10.0.0.0/8": "192.0.2.2" });
});

describeWith(["bzip2"], "bzip2", () => {
  const packed = (input) => execFileSync("bzip2", { input });
  it("is read through all its streams", async () =>
    expect(await routesIn(bytes(CLEAN.split(/(?<=\n)/).map(packed)))).toEqual(EXPECTED));
  it("is refused when cut off", () =>
    expect(routesIn(packed(CLEAN).subarray(0, -6))).rejects.toThrow("cut off or damaged"));
});

describe("MRT", () => {
  const announcement = recorded("192.0.2.1", update({ attributes: via("192.0.2.1"), announced: [nlri("10.0.0.0/8")] }));
  const peerIndex = record(13, 1, bytes(u32(1), u16(0), u16(1), 2, u32(1), address("192.0.2.1"), u32(64500)));
  const entry = (subtype, prefix, attributes) =>
    record(13, subtype, bytes(u32(0), nlri(prefix), u16(1), u16(0), u32(0), u16(bytes(attributes).length), attributes));

  it("is refused wherever a record is cut off", async () => {
    const whole = bytes(announcement, announcement);
    expect(await routesIn(whole)).toEqual({ "10.0.0.0/8": "192.0.2.1" });
    for (let end = announcement.length + 1; end < whole.length; end++)
      await expect(routesIn(whole.subarray(0, end))).rejects.toThrow(
        `byte ${announcement.length}: the file is cut off`,
      );
    await expect(routesIn(gzipSync(whole).subarray(0, -4))).rejects.toThrow("cut off or damaged");
  });

  it("has both forms of MP_REACH in table dumps", async () => {
    const hop = address("2001:db8::1");
    const dump = bytes(
      peerIndex,
      entry(4, "2001:db8:1::/48", [origin, asPath(1), attribute(0x80, 14, bytes(16, hop))]),
      entry(4, "2001:db8:2::/48", [origin, asPath(1), reach(hop)]),
    );
    expect(await routesIn(dump)).toEqual({ "2001:db8:1::/48": "2001:db8::1", "2001:db8:2::/48": "2001:db8::1" });
  });

  it("may have attributes without flags in a table dump, as BIRD writes them", async () => {
    expect(
      await routesIn(
        bytes(peerIndex, entry(2, "10.0.0.0/8", [origin, asPath(1), nextHop("192.0.2.1"), attribute(0, 5, u32(100))])),
      ),
    ).toEqual({ "10.0.0.0/8": "192.0.2.1" });
  });

  const read = (...parts) => readTable(write(bytes(...parts), "routes"));
  const announcing = (...announced) => recorded("192.0.2.1", update({ attributes: via("192.0.2.1"), announced }));
  const cutPrefix = announcing(bytes(24, 10));

  it.each([
    ["a cut prefix", cutPrefix, "a prefix is too long or cut off"],
    ["a short body", record(16, 4, bytes(1, 2)), "shorter than its contents"],
    ["an unknown type", record(99, 0, bytes(1, 2)), "type 99"],
    ["an old type", record(5, 1, bytes(1, 2)), "old MRT type 5"],
    ["no peer index", entry(2, "11.0.0.0/8", via("192.0.2.1")), "before any peer index"],
  ])("skips and counts a record with %s, even the first", async (_, odd, cause) => {
    expect(await read(odd, announcement, odd)).toMatchObject({
      events: ["10.0.0.0/8 192.0.2.1"],
      warnings: [expect.stringMatching(`at byte 0: skipped .*${cause}.*2 times`)],
    });
  });

  it("takes nothing from a table's record whose last entry is odd", async () => {
    const path = (peer) => bytes(u16(peer), u32(0), u16(bytes(via("192.0.2.1")).length), via("192.0.2.1"));
    const odd = record(13, 2, bytes(u32(0), nlri("11.0.0.0/8"), u16(2), path(0), path(7)));
    expect((await read(peerIndex, odd, announcement)).events).toEqual(["10.0.0.0/8 192.0.2.1"]);
  });

  const vpn = attribute(0x80, 14, bytes(u16(1), 128, 12, Buffer.alloc(12), 0, 0));
  it.each([
    ["old records", record(5, 1, bytes(1, 2)), /no routes.*old MRT type 5.*bgpdump -m/s],
    ["OSPF", record(11, 0, bytes(1, 2)), /no routes.*type 11/s],
    ["VPN routes", recorded("192.0.2.1", update({ attributes: [origin, asPath(1), vpn] })), /no routes/],
    ["a peer index", peerIndex, /no routes/],
    ["mostly odd records", bytes(announcement, range(11).fill(cutPrefix)), /11 of its 12 MRT records/],
    ["a record and zeros", bytes(announcement, Buffer.alloc(24)), /damaged/],
  ])("refuses a file of %s", (_, content, cause) => expect(read(content)).rejects.toThrow(cause));

  it("takes a recording in which nothing happened for updates, but not for a table", async () => {
    const keepalive = record(16, 4, bytes(announcement.subarray(12, 32), message(4)));
    expect(await read(keepalive)).toMatchObject({ events: [], warnings: [expect.stringContaining("no routes")] });
    await expect(routesIn(keepalive)).rejects.toThrow("has no routes");
  });

  it("finds path ids under an ordinary subtype, and still a true default route", async () => {
    // Only the first tells that the second is not 10.0.0.0/8, 0.0.0.0/1 and 11.0.0.0/8.
    const withIds = [nlri("10.1.2.0/24", 1), nlri("11.0.0.0/8", 0x080a0100)].map((own) => announcing(own));
    const prefixes = async (...parts) => Object.keys((await read(...parts)).best);
    expect(await prefixes(...withIds)).toEqual(["10.1.2.0/24", "11.0.0.0/8"]);
    expect(await prefixes(announcing(nlri("10.1.2.0/24", 0x10001)))).toEqual(["10.1.2.0/24"]);
    const halves = ["0.0.0.0/0", "0.0.0.0/1", "128.0.0.0/1"];
    expect(await prefixes(announcing(...halves.map((prefix) => nlri(prefix))))).toEqual(halves);
    const plain = ["0.0.0.0/0", "10.1.24.0/24", "11.0.0.0/24"];
    expect(await prefixes(announcing(...plain.map((prefix) => nlri(prefix))))).toEqual(plain);
  });

  it("takes the last of appended snapshots, but all of other collectors, families and parts", async () => {
    const [first, second, ipv6] = [
      entry(2, "10.0.0.0/8", via("192.0.2.1")),
      entry(2, "11.0.0.0/8", via("192.0.2.1")),
      entry(4, "2001:db8::/32", [origin, asPath(1), reach(address("2001:db8::1"))]),
    ];
    // The first field of a peer index is the collector, and that of a route its sequence number.
    const numbered = (own) => bytes(own.subarray(0, 12), u32(9), own.subarray(16));
    const prefixes = async (...parts) => Object.keys((await read(peerIndex, first, ...parts)).best);
    expect(await prefixes(peerIndex, second)).toEqual(["11.0.0.0/8"]);
    expect(await prefixes(peerIndex)).toEqual([]);
    expect(await prefixes(numbered(peerIndex), second)).toEqual(["10.0.0.0/8", "11.0.0.0/8"]);
    expect(await prefixes(peerIndex, numbered(second))).toEqual(["10.0.0.0/8", "11.0.0.0/8"]);
    expect(await prefixes(peerIndex, ipv6)).toEqual(["10.0.0.0/8", "2001:db8::/32"]);
  });

  it("leaves out the tables that BIRD dumps after its main one", async () => {
    const table = (name, prefix) => [
      record(13, 1, bytes(u32(1), u16(name.length), Buffer.from(name), peerIndex.subarray(18))),
      entry(2, prefix, via("192.0.2.1")),
    ];
    const dump = (prefix) => [...table("master4", prefix), ...table("t2", "11.0.0.0/8")];
    const { best, warnings } = await read(...dump("10.0.0.0/8"), ...dump("12.0.0.0/8"));
    expect(best).toEqual({ "12.0.0.0/8": "192.0.2.1" });
    expect(warnings.join()).toMatch(/left out a route of table "t2"/);
    expect(warnings.join()).not.toMatch(/merged/);
  });

  it.each(["192.0.2.1", "0.0.0.0"])("loses the routes of a session whose end is recorded for %s", async (peer) => {
    expect(await routesIn(bytes(announcement, sessionLost(peer)))).toEqual({});
  });
});
