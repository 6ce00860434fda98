import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { ROOT, scratch } from "../support/machine.js";
import { MAIN, output } from "../support/processes.js";

const { folder } = scratch();
const read = (path) => readFileSync(join(ROOT, path), "utf8");

it("the example of aggregation gives the entries in its picture", async () => {
  const [, script] = /```sh\n(cat > square[^`]*)```/.exec(read("docs/algorithms.md"));
  const printed = await output("sh", ["-ec", `nsfib() { "${process.execPath}" "${MAIN}" "$@" >&2; }\n${script}`], {
    cwd: folder,
  });
  expect(printed.trim().split("\n")).toEqual(["a\t10.0.0.0/8\tvia:c", "a\t10.128.0.0/10\tvia:b"]);
});

it("the life of one UPDATE names methods that are in its files", () => {
  const steps = [...read("docs/architecture.md").matchAll(/^\| \d+ +\| `(\S+)` +\| `(\w+)\.(\w+)`/gm)];
  expect(steps.length).toBeGreaterThan(10);
  for (const [, file, type, method] of steps) {
    const source = read(existsSync(join(ROOT, file)) ? file : join("controller", file));
    expect(source, file).toMatch(new RegExp(`class ${type}\\b[^]*\\n  (private )?(async )?\\*?${method}\\(`));
  }
});
