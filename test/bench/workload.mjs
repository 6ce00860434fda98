// What the benchmarks run on: our own workloads, or the table and updates that are named on the command line.
import { existsSync } from "node:fs";
import { basename, resolve } from "node:path";
import { parseArgs } from "node:util";
import { formatPrefix } from "../../dist/controller/ip/text.js";
import { loadInputs } from "../../dist/controller/planning/inputs.js";
import { Rib } from "../../dist/controller/routes/rib.js";
import { placed, rocketfuel, shared } from "./support.mjs";

export function refuse(message) {
  console.error(`${message}\nusage: npm run bench -- [STAGE...] [--table FILE [--updates FILE] [--topology FILE]]`);
  process.exit(2);
}

function readFlags() {
  const file = { type: "string" };
  try {
    return parseArgs({ options: { table: file, updates: file, topology: file }, allowPositionals: true });
  } catch (error) {
    return refuse(error.message);
  }
}

const { values, positionals } = readFlags();
/** npm runs a script in the project's folder, wherever it was called from. */
const located = (path) => resolve(process.env.INIT_CWD ?? ".", path);
for (const [name, path] of Object.entries(values)) {
  if (!values.table) refuse(`--${name} needs --table`);
  if (existsSync(located(path))) values[name] = located(path);
  else if (name !== "topology" || !path.includes(":")) refuse(`${path}: there is no such file`);
}
export const named = values;
export const stagesNamed = positionals;

const own = (name, table, updates) => ({
  name,
  topology: rocketfuel(3967),
  routes: placed(3967, `${table}.routes`),
  updates: updates && placed(3967, `${updates}.updates`),
  settings: {},
});

/** A named table's next hops are spread over the exits. */
const theirs = () => ({
  name: basename(named.table),
  topology: named.topology ?? "topologies/abilene.yaml",
  routes: named.table,
  updates: named.updates,
  settings: { spread: 1 },
});

export const mrtTable = () => named.table ?? shared("data/tables/pch-as3856-fulltable-20151023.mrt.gz");
export const usualWorkload = () => (named.table ? theirs() : own("pch2015", "pch2015", "rv2013"));
export const tables = () => (named.table ? [theirs()] : ["pch2015", "ris2010"].map((name) => own(name, name)));
export const streams = () =>
  named.table ? [theirs()] : ["as1853-2002", "as7018-2013", "as1668-2013"].map((name) => own(name, name, name));

export function flagsOf({ topology, routes, settings }) {
  return [
    "--topology",
    topology,
    "--routes",
    routes,
    ...Object.entries(settings).flatMap(([key, value]) => [`--${key}`, value]),
  ];
}

/** A workload's inputs, with only some of its routes. */
export async function inputsOf({ topology, routes }, isKept = () => true) {
  const inputs = await loadInputs({ topology, routes: [routes] });
  const rib = new Rib();
  for (const { prefix, paths } of [...inputs.rib.routes()].filter(isKept))
    for (const { source, pathId, attributes } of paths) rib.announce(prefix, source, pathId, attributes);
  return { ...inputs, rib };
}

export async function firstPrefixes(count) {
  const { rib } = await inputsOf(usualWorkload(), ({ prefix }) => prefix.family === 4 && prefix.length > 0);
  return [...rib.routes()].slice(0, count).map(({ prefix }) => formatPrefix(prefix));
}
