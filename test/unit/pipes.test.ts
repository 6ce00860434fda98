import { expect, it } from "vitest";
import { summaryPrinter } from "../../controller/cli/out-file.js";
import { scratch } from "../support/machine.js";
import { daemon, execute, MAIN } from "../support/processes.js";

const { write, folder } = scratch();
write("a b 1\nb c 1\n", "map");
write("10.0.0.0/9 c\n10.128.0.0/9 c\n", "table");
write("0 A 10.1.0.0/16 a\n", "updates");
write("10.0.0.0/9 7\n", "traffic");

const shell = (script) =>
  execute("bash", ["-c", `nsfib() { "${process.execPath}" "${MAIN}" "$@"; }\n${script}`], { cwd: folder });

it("routes reads compressed standard input, and says how it read it", async () => {
  const table = "printf 'Net;Bits;Gateway\\n10.0.0.0;8;a\\n' | gzip";
  const [json, text] = await Promise.all([
    shell(`${table} | nsfib routes - --json`),
    shell(`${table} | nsfib routes -`),
  ]);
  expect(JSON.parse(json.stdout)).toMatchObject({
    prefixes: 1,
    format: "a table with a header",
    columns: { prefix: "Net", mask: "Bits", exit: "Gateway" },
  });
  expect(text.stdout).toContain(
    'Read as a table with a header: prefix from "Net", mask from "Bits", exit from "Gateway".',
  );
  expect(text.stderr).toContain('standard input:1: took "Bits"');
});

it.concurrent.each([
  ["plan --tables -", /^(\w\t\S+\t\S+\n)+$/, "2 routes on 3 switches"],
  ["replay --updates updates --tables -", /^(\w\t\S+\t\S+\n)+$/, "Flow-mods"],
  ["compare --html -", /^<!doctype html>.*<\/html>\s*$/is, "Entries"],
])("%s writes to standard output, and its summary to standard error", async (command, written, summary) => {
  const { stdout, stderr } = await shell(`nsfib ${command} --topology map --routes table`);
  expect(stdout).toMatch(written);
  expect(stderr).toContain(summary);
});

it.each(["json", "csv"])("standard output cannot take both a file and --%s", (flag) => {
  expect(() => summaryPrinter("--html", "-", { [flag]: true })).toThrow(`--html - and --${flag} both need`);
});

it("every file of plan and verify may be a pipe", async () => {
  const inputs = "--topology <(cat map) --routes <(cat table) --traffic <(cat traffic) --popular <(cat table)";
  const { stdout } = await shell(
    `nsfib plan ${inputs} --tables out >&2 && cat out | nsfib verify ${inputs} --tables - --json`,
  );
  expect(JSON.parse(stdout)).toMatchObject({ ok: true });
});

it("compare reads its pipes once for all schemes", async () => {
  const { stdout } = await shell(
    "mkfifo fifo; cat updates > fifo & cat table | nsfib compare --topology map --routes - --updates fifo --algorithms none,optimal --json",
  );
  // Three switches, with two routes each or their aggregate, and then one more route.
  expect(JSON.parse(stdout).schemes).toMatchObject([
    { entries: 6, finalEntries: 9 },
    { entries: 3, finalEntries: 6 },
  ]);
});

it("one pipe cannot be two files", async () => {
  const [input, named] = await Promise.all([
    shell("nsfib replay --topology map --routes - --updates /dev/stdin < table"),
    shell("mkfifo twice; nsfib plan --topology twice --routes twice"),
  ]);
  expect(input).toMatchObject({ status: 2, stderr: expect.stringContaining("- is given twice") });
  expect(named).toMatchObject({ status: 2, stderr: expect.stringContaining("twice: this pipe is given twice") });
});

it("a refusal does not wait for the writer of a pipe", async () => {
  const reader = daemon(process.execPath, [MAIN, "routes", "-"], { stdio: "pipe" });
  reader.child.stdin.write(`10.0.0.1/8 a\n${"#\n".repeat(300)}`);
  expect((await reader.exited)[0]).toBe(2);
  await reader.says(/standard input:1: .*host bits/);
});
