import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { memo } from "../../controller/support/arrays.js";
import { data, LONG, SHARED } from "./machine.js";
import { nsfibJson, output } from "./processes.js";

const tool = (name, ...args) => output(process.execPath, [join(SHARED, "tools", name), ...args]);

/** The referee reads the tables as one string, for which the largest are too long under the switches' own names. */
function withShortNames(text) {
  const names = new Map();
  const short = (name) => memo(names, name, () => `s${names.size}`);
  return text.replace(/^(\S+) (\S+)/gm, (_, from, to) => `${short(from)} ${short(to)}`);
}

/** A Rocketfuel map with real routes on it, for `plan` or `replay` and for the independent referee. */
export async function workload(files, as, table = "pch2015", choose = (lines) => lines) {
  const map = data(`topologies/rocketfuel/${as}.weights.intra`);
  const topology = table === "ris2010" ? files.write(withShortNames(readFileSync(map, "utf8"))) : map;
  const placed = async (name) => files.write(await tool("place-exits.mjs", topology, data(`workloads/${name}.gz`)));
  const lines = choose(
    readFileSync(await placed(`${table}.routes`), "utf8")
      .trim()
      .split("\n"),
  );
  const inputs = ["--topology", topology, "--routes", files.write(lines.join("\n"))];
  const tables = files.path();
  return {
    placed,
    lines,
    run: (command, ...flags) => nsfibJson(command, ...inputs, ...flags),
    /** Plans, and has every address followed: by the product's own checker and, in a long run, by the referee too. */
    async checked(flags, refereeFlags = []) {
      const [row] = (await nsfibJson("compare", ...inputs, ...flags, "--algorithms", "optimal")).schemes;
      expect(row).toMatchObject({ verified: true, fits: true });
      if (LONG) {
        await this.write(flags.includes("--updates") ? "replay" : "plan", ...flags);
        expect((await this.referee(...refereeFlags)).entries).toBe(row.finalEntries ?? row.entries);
      }
      return row;
    },
    /** Like `run`, keeping the tables for the referee. */
    write: (command, ...flags) => nsfibJson(command, ...inputs, ...flags, "--tables", tables),
    referee: async (...flags) => JSON.parse(await tool("referee.mjs", ...inputs, "--tables", tables, ...flags)),
  };
}
