import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./machine.js";
import { output } from "./processes.js";

/** Builds an earlier commit in a scratch folder, and returns its command. */
export async function buildRelease(files, commit) {
  const folder = files.path();
  mkdirSync(folder);
  await output("git", ["archive", "--output", join(folder, "source.tar"), commit], { cwd: ROOT });
  await output("tar", ["-xf", "source.tar"], { cwd: folder });
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  await output(process.execPath, ["scripts/build.mjs"], { cwd: folder });
  return join(folder, "dist/controller/cli/main.js");
}
