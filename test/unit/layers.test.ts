import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { ROOT } from "../support/machine.js";

const BASE = ["ip", "support"];
const PLANNING = [...BASE, "routes", "topology", "fib", "engine", "network", "switch-driver", "planning"];
const MAY_IMPORT = {
  "switch-driver": [],
  ip: [],
  support: ["ip"],
  routes: BASE,
  topology: BASE,
  fib: [...BASE, "topology"],
  engine: [...BASE, "routes", "topology", "fib", "switch-driver"],
  network: [...BASE, "topology", "fib", "engine", "switch-driver"],
  planning: PLANNING,
  core: PLANNING,
  lab: PLANNING,
  web: [...PLANNING, "core", "api"],
  api: [...PLANNING, "core", "web"],
  cli: [...PLANNING, "core", "web", "api", "lab"],
  "index.ts": PLANNING,
};

const layerOf = (path) => path.replace(/^controller\//, "").split("/")[0];
const IMPORTS = ["controller", "switch-driver"]
  .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name)))
  .filter((file) => file.endsWith(".ts"))
  .flatMap((file) =>
    [
      ...readFileSync(join(ROOT, file), "utf8").matchAll(
        /(?:^(?:import|export) (type )?[^;]*?from |import\()"([^"]+)"/gm,
      ),
    ].map(([, isType, name]) => ({
      file,
      isType,
      from: layerOf(file),
      isOurs: name.startsWith("."),
      target: name.startsWith(".") ? join(dirname(file), name) : name,
    })),
  );

it("each folder imports only from those beneath it", () => {
  const ours = IMPORTS.filter(({ isOurs }) => isOurs);
  expect(ours.length).toBeGreaterThan(100);
  expect(ours.filter(({ from, target }) => ![from, ...MAY_IMPORT[from]].includes(layerOf(target)))).toEqual([]);
});

/** A file, and all of ours that it loads when it runs. */
function reachedFrom(file, reached = new Set()) {
  if (reached.size === reached.add(file).size) return reached;
  for (const own of IMPORTS)
    if (own.file === file && own.isOurs && !own.isType) reachedFrom(own.target.replace(/js$/, "ts"), reached);
  return reached;
}

it("the engine and all that it loads touch no I/O, no clock and no chance", () => {
  const reached = [...reachedFrom("controller/engine/engine.ts")];
  expect(reached.length).toBeGreaterThan(50);
  expect(
    IMPORTS.filter(({ file, isOurs, isType }) => reached.includes(file) && !isOurs && !isType).map(
      ({ target }) => target,
    ),
  ).toEqual(["fastest-levenshtein"]);
  const impure = /\b(performance|process|Date|setTimeout|setInterval|setImmediate|async|await|Math\.random)\b/;
  const code = (file) => readFileSync(join(ROOT, file), "utf8").replace(/\/\*[\s\S]*?\*\/|\/\/.*/g, "");
  expect(reached.filter((file) => impure.test(code(file)))).toEqual([]);
});

it("the network knows no HTTP", () => {
  expect(IMPORTS.filter(({ from, target }) => from === "network" && /http|fastify|^ws$/.test(target))).toEqual([]);
});
