// Lints all code and type-checks the sources. Outside CI, a Python tool that is not installed is passed over.
import { spawnSync } from "node:child_process";

const CHECKS = [
  ["biome", "check", "--error-on-warnings", "."],
  ["tsc", "--noEmit"],
  ["tsc", "--project", "controller/web/page"],
  ["flake8", "topologies", "test"],
  ["mypy"],
];

for (const [tool, ...args] of CHECKS) {
  const { status, error } = spawnSync(tool, args, { stdio: "inherit" });
  if (error) console.error(`${tool} is not installed, so its check was not run.`);
  if (error ? process.env.CI : status !== 0) process.exitCode = 1;
}
