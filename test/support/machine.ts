import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { afterAll, describe, it } from "vitest";

export const ROOT = resolve(import.meta.dirname, "../..");
export const SHARED = resolve(ROOT, "../shared");
/** LONG=1 adds the checks that are too slow for every run. */
export const LONG = Boolean(process.env.LONG);
/** Left out of a short run, not skipped, so that a skip always means that something is missing. */
export const itIfLong = LONG ? it : Object.assign(() => {}, { each: () => () => {} });
export const LAB = ["root", "ovs-vswitchd", "mn", "ethtool", "traceroute", "ping"];

export const data = (path) => join(SHARED, "data", path);

export function pathOf(tool) {
  return spawnSync("sh", ["-c", `command -v ${tool}`])
    .stdout.toString()
    .trim();
}

/** What no installer can supply: the shared data, and a commit that a copy without history lacks. */
const mayBeMissing = (need) => need === "shared" || need.startsWith("commit ");

function has(need) {
  if (need === "shared") return existsSync(SHARED);
  if (need.startsWith("commit "))
    return spawnSync("git", ["cat-file", "-e", need.split(" ")[1]], { cwd: ROOT }).status === 0;
  return need === "root" ? process.getuid() === 0 : pathOf(need) !== "";
}

/** A suite that needs tools, root, the shared data or a commit. In CI only the last two may be missing. */
export function describeWith(needs, name, body) {
  const missing = needs.filter((need) => !has(need));
  if (missing.length === 0) return describe(name, body);
  const reason = `${name}: needs ${missing.join(", ").replace("shared", "the data in ../shared")}`;
  if (process.env.CI && !missing.every(mayBeMissing)) {
    return it(name, () => {
      throw new Error(reason);
    });
  }
  console.warn(`Skipped ${reason}`);
  return it.skip(reason);
}

/** A folder that is removed after the file's tests, and a way to write into it. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "nsfib-test-"));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  let count = 0;
  const path = (name = `file${++count}`) => join(folder, name);
  const write = (content, name?) => {
    const file = path(name);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, content);
    return file;
  };
  return { folder, path, write };
}
