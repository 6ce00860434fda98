import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { SCHEME_NAMES } from "../../controller/fib/schemes/index.js";
import { range } from "../../controller/support/arrays.js";
import { csvRow } from "../../controller/support/fields.js";
import { bytes, u16, u32 } from "../support/bgp.js";
import { describeWith, scratch } from "../support/machine.js";
import { execute, MAIN, nsfib, nsfibJson } from "../support/processes.js";

const { write, path } = scratch();
const TOPOLOGY = write("a b 1\nb c 1\n");
const INPUTS = ["--topology", TOPOLOGY, "--routes", write("10.0.0.0/9 c\n10.128.0.0/9 c\n2001:db8::/32 a\n")];
const UPDATES = write("0 A 10.1.0.0/16 a\n5 W 2001:db8::/32\n");
const TABLES =
  "a\t10.0.0.0/8\tvia:b\na\t2001:db8::/32\texit:a\nb\t10.0.0.0/8\tvia:c\nb\t2001:db8::/32\tvia:a\nc\t10.0.0.0/8\texit:c\nc\t2001:db8::/32\tvia:b\n";
const number = expect.any(Number);

it("plan keeps to its contract", async () => {
  const tables = path();
  expect(await nsfibJson("plan", ...INPUTS, "--tables", tables)).toMatchObject({
    routes: 3,
    entries: 6,
    switches: ["a", "b", "c"].map((name) => ({ name, entries: 2 })),
    timings: { loadMs: number, aggregateMs: number },
  });
  expect(readFileSync(tables, "utf8")).toBe(TABLES);
  expect(await nsfib("plan", ...INPUTS)).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("3 routes on 3 switches, optimal: 6 entries."),
    stderr: "",
  });
});

describeWith(["script"], "on a terminal", () => {
  it("plan shows a progress bar", async () => {
    const { stdout } = await execute("script", [
      "-qec",
      [process.execPath, MAIN, "plan", ...INPUTS].join(" "),
      "/dev/null",
    ]);
    expect(stdout).toMatch(/\[#+ *\] aggregating/);
  });
});

it("replay, routes and topology keep to theirs", async () => {
  expect(await nsfibJson("replay", ...INPUTS, "--updates", UPDATES, "--window", 0)).toMatchObject({
    updates: 2,
    flowMods: 6,
    unaggregatedFlowMods: 6,
    entries: 6,
    timings: { replayMs: number },
  });
  expect((await nsfib("routes", UPDATES, "--events")).stdout).toBe("A 10.1.0.0/16 a\nW 2001:db8::/32\n");
  expect(await nsfibJson("topology", TOPOLOGY)).toMatchObject({ switches: { length: 3 }, links: { length: 2 } });
});

it("topology --yaml writes a file that means the same", async () => {
  const { stdout } = await nsfib("topology", TOPOLOGY, "--equip", "--yaml");
  expect(await nsfibJson("topology", write(stdout))).toEqual(await nsfibJson("topology", TOPOLOGY, "--equip"));
});

it("compare checks every scheme, as JSON, CSV and one page", async () => {
  const page = path();
  const { schemes } = await nsfibJson("compare", ...INPUTS, "--updates", UPDATES, "--html", page);
  expect(schemes).toMatchObject(
    [...SCHEME_NAMES, "edge"].map((algorithm) => ({
      algorithm,
      verified: true,
      flowMods: number,
      isDefault: algorithm === "optimal",
    })),
  );
  expect([schemes[0].entries, schemes.at(-2).entries]).toEqual([9, 6]);
  expect(readFileSync(page, "utf8")).toMatch(/nsfib \(paper\).*optimal \(default\).*edge \(optimal\).*Li et al/s);
  expect(readFileSync(page, "utf8")).toContain("<svg");
  expect(readFileSync(page, "utf8")).not.toMatch(/<script|(src|href)="(?!data:)/);
  expect((await nsfib("compare", ...INPUTS, "--csv")).stdout).toMatch(/^algorithm,.*\nnone,strong,9,/);
});

it("plan says what dropping at the edge would save, and compare's edge row saves that", async () => {
  // Only c needs an entry for each of the three, and the others one for all.
  const inputs = ["--topology", TOPOLOGY, "--routes", write("10.0.0.0/16 c\n10.2.0.0/16 c\n10.4.0.0/16 c\n")];
  expect((await nsfib("plan", ...inputs)).stdout).toContain(
    "--unrouted edge would save 44.4%: 5 entries, the largest table 3.",
  );
  expect((await nsfib("plan", ...inputs, "--unrouted", "drop")).stdout).not.toContain("would save");
  const { schemes } = await nsfibJson("compare", ...inputs, "--algorithms", "optimal,edge");
  expect(schemes.map(({ entries }) => entries)).toEqual([9, 5]);
});

it("every flag has its help", async () => {
  const { stdout } = await nsfib("replay", "--help");
  expect(stdout).toMatch(/--rate <N> +The most flow-mods/);
  expect(stdout).not.toMatch(/undefined|> +\(default/);
});

it("CSV cells cannot start a formula", () => {
  expect(csvRow(["=1+1", "@a", "-x,y", -3, 'say "hi"'])).toBe(`'=1+1,'@a,"'-x,y",-3,"say ""hi"""`);
});

it.each([
  ["b\t10.1.0.0/16\tvia:a", "loops"],
  ["b\t10.1.0.0/16\tdrop", "is dropped"],
  ["b\t10.1.0.0/16\texit:b", "wrong exit"],
  ["a\t10.1.0.0/16\tvia:c", "link that is not there"],
  ["c\t11.0.0.0/8\texit:c", "should be dropped"],
])("verify finds the fault in %j", async (entry, fault) => {
  expect(await nsfib("verify", ...INPUTS, "--tables", write(TABLES + entry))).toMatchObject({
    status: 1,
    stdout: expect.stringContaining(fault),
  });
});

it("verify passes sound tables, and holds them to the stretch bound", async () => {
  const triangle = ["--topology", write("a b 1\nb c 1\na c 1\n"), ...INPUTS.slice(2), "--tables", write(TABLES)];
  expect(await nsfibJson("verify", ...triangle, "--max-stretch", 2)).toMatchObject({ ok: true, worstStretch: 2 });
  expect((await nsfib("verify", ...triangle)).status).toBe(1);
});

it("plan says who is over and what would do", async () => {
  const routes = write(
    range(300)
      .map((index) => `10.${index >> 4}.${index & 15}.0/24 ${"ac"[index % 2]}`)
      .join("\n"),
  );
  const { status, stdout, stderr } = await nsfib(
    "plan",
    "--topology",
    TOPOLOGY,
    "--routes",
    routes,
    "--capacity",
    100,
    "--max-stretch",
    1.25,
  );
  expect(status).toBe(1);
  expect(stdout).toMatch(/Over by\n[abc] +\d+ +\d+/);
  expect(stderr).toMatch(/would with a capacity of \d+/);
});

it("check names what the flat pipeline rules out", async () => {
  const { status, stdout } = await nsfib("check", "--config", write(`topology: ${TOPOLOGY}\npipeline: flat`));
  expect([status, stdout]).toEqual([0, expect.stringMatching(/virtual aggregation.*link protection.*is valid/s)]);
});

it.each([
  [["plan"], "--topology is required"],
  [["plan", ...INPUTS, "--max-stretch", 0.5], "--max-stretch"],
  [["plan", ...INPUTS, "--routes", "missing.txt"], "missing.txt: no such file"],
  [["paln"], "Did you mean plan?"],
])("bad usage exits with 2: %#", async (args, cause) => {
  expect(await nsfib(...args)).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining(cause) });
});

describe("with a heap of 200 MB", () => {
  const bomb = (text, megabytes) => bytes(range(megabytes).fill(gzipSync(text.repeat(2 ** 20 / text.length))));
  it.each([
    ["routes", "an endless line", () => bomb("a", 2000), "longer than 65536"],
    ["routes", "a file that expands a thousandfold", () => bomb(`#${"-".repeat(32766)}\n`, 2000), "expands to over"],
    ["routes", "deep JSON", () => "[".repeat(1e6), "nests over 32"],
    [
      "routes",
      "an MRT record of 4 GB",
      () => bytes(u32(1.7e9), u16(13), u16(2), u32(2 ** 32 - 1), Buffer.alloc(600)),
      /damaged|binary/,
    ],
    ["topology", "deep YAML", () => `switches: ${"[".repeat(1e5)}`, "nests over 32"],
    ["topology", "deep YAML blocks", () => `switches:\n${"- ".repeat(1e5)}a`, "nests over 32"],
    [
      "topology",
      "YAML aliases that multiply",
      () =>
        `switches:\n${range(12)
          .map((at) => `  - &a${at} [${at ? `*a${at - 1},`.repeat(9) : "x"}]\n`)
          .join("")}`,
      "alias",
    ],
    ["topology", "huge YAML", () => `switches:\n${"  - a\n".repeat(1e6)}`, "larger than the limit"],
    ["topology", "deep GML", () => "graph [ ".repeat(1e5), "nests over 32"],
    ["topology", "deep XML", () => `${"<a>".repeat(1e5)}${"</a>".repeat(1e5)}`, /nest/i],
    [
      "topology",
      "too many switches",
      () =>
        range(6000)
          .map((at) => `s${at} s${at + 1} 1`)
          .join("\n"),
      "limit of 5000 switches",
    ],
  ])("%s refuses %s", async (command, _, content, cause) => {
    expect(
      await execute(process.execPath, ["--max-old-space-size=200", MAIN, command, write(content())]),
    ).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) });
  });
});
