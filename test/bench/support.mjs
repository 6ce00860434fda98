import { execFile, execFileSync, fork, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { gunzipSync } from "node:zlib";

export const MAIN = resolve("dist/controller/cli/main.js");
export const RUNS = Number(process.env.RUNS ?? 5);

const folder = mkdtempSync(join(tmpdir(), "nsfib-bench-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
let files = 0;

export function scratchFile(content) {
  const path = join(folder, `file${++files}`);
  if (content !== undefined) writeFileSync(path, content);
  return path;
}

export function shared(path) {
  if (existsSync("../shared")) return resolve("../shared", path);
  console.error("This needs the data and tools in ../shared, which is absent. See docs/contributing.md.");
  process.exit(1);
}

export const rocketfuel = (as) => shared(`data/topologies/rocketfuel/${as}.weights.intra`);
export const linesOf = (path) =>
  gunzipSync(readFileSync(shared(path)))
    .toString()
    .trim()
    .split("\n");

/** A workload with its exits placed on a Rocketfuel map. */
export function placed(as, name) {
  const args = [shared("tools/place-exits.mjs"), rocketfuel(as), shared(`data/workloads/${name}.gz`)];
  return scratchFile(execFileSync(process.execPath, args, { maxBuffer: 2 ** 30 }));
}

export async function run(program, ...args) {
  return (await promisify(execFile)(program, args.map(String), { maxBuffer: 2 ** 30 })).stdout;
}

/** The folder of a build of an earlier commit. */
export async function built(commit) {
  const [archive, cwd] = [scratchFile(), scratchFile()];
  mkdirSync(cwd);
  await run("git", "archive", "--output", archive, commit);
  await run("tar", "-xf", archive, "-C", cwd);
  symlinkSync(resolve("node_modules"), join(cwd, "node_modules"));
  await promisify(execFile)(process.execPath, ["scripts/build.mjs"], { cwd });
  return cwd;
}

/** The command's JSON, with its peak memory. */
export async function nsfib(...args) {
  const report = 'data:text/javascript,process.on("exit",()=>console.error("peak",process.resourceUsage().maxRSS))';
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [
    "--import",
    report,
    MAIN,
    ...args.map(String),
    "--json",
  ]);
  return { ...JSON.parse(stdout), peakMb: Number(/peak (\d+)/.exec(stderr)[1]) / 1024 };
}

export async function timed(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/** Milliseconds that a program takes with its output thrown away. */
export function timeProgram(program, ...args) {
  return timed(async () => {
    if ((await once(spawn(program, args, { stdio: "ignore" }), "exit"))[0] !== 0) throw new Error(`${program} failed`);
  });
}

export async function until(condition, everyMs = 10) {
  while (!(await condition())) await sleep(everyMs);
}

export function quantile(values, share = 0.5) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(share * values.length))];
}

export async function repeated(measure, runs = RUNS) {
  const results = [];
  while (results.length < runs) results.push(await measure());
  return results;
}

/** Emulated switches in a process of their own, so that they count in neither our memory nor our event loop. */
export function emulate(topology, ...ports) {
  const child = fork(new URL("switches.mjs", import.meta.url), [topology, ...ports], {
    execArgv: ["--max-old-space-size=12000"],
  });
  process.on("exit", () => child.kill());
  return child;
}

/** Prints a figure beside its target. A miss makes the run fail. */
export function report(name, value, { atMost = Infinity, atLeast = 0, detail = "" } = {}) {
  const isMet = value <= atMost && value >= atLeast;
  const target = atMost < Infinity ? `at most ${Number(atMost.toFixed(2))}` : atLeast > 0 ? `at least ${atLeast}` : "";
  console.log(
    `${name.padEnd(58)} ${value.toFixed(value < 10 ? 2 : 0).padStart(7)}  ${target.padEnd(12)} ${(target && (isMet ? "ok" : "MISSED")).padEnd(6)} ${detail}`,
  );
  if (!isMet) process.exitCode = 1;
}

/** Reports the median ratio of some `[ours, peer]` times. */
export function reportRatio(name, pairs, target) {
  const [ours, peer] = [0, 1].map((side) => quantile(pairs.map((pair) => pair[side])).toFixed(0));
  const ratios = pairs.map(([a, b]) => (target.atLeast ? b / a : a / b));
  report(name, quantile(ratios), { ...target, detail: `${ours} ms against ${peer} ms` });
}
