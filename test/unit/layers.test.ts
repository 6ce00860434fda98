import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { ROOT } from "../support/machine.js";

const BASE = ["ip", "support"];
const PLANNING = [...BASE, "routes", "topology", "fib", "network", "switch-driver", "planning"];
const MAY_IMPORT = {
  "switch-driver": [],
  ip: [],
  support: ["ip"],
  routes: BASE,
  topology: BASE,
  fib: [...BASE, "topology"],
  network: [...BASE, "topology", "fib", "switch-driver"],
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
    [...readFileSync(join(ROOT, file), "utf8").matchAll(/(?:from |import\()"([^"]+)"/g)].map(([, name]) => ({
      file,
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

it("the algorithms touch no I/O and no clock, and the network no HTTP", () => {
  const isForbidden = ({ from, isOurs, target }) =>
    ["ip", "fib"].includes(from)
      ? !isOurs || /support\/(clock|bytes|text)/.test(target)
      : from === "network" && /http|fastify|^ws$/.test(target);
  expect(IMPORTS.filter(isForbidden)).toEqual([]);
});
