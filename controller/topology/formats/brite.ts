import { InputError, locating, quoted } from "../../support/errors.js";
import { TopologyBuilder } from "../builder.js";
import { warnOfAll } from "../maps/report.js";
import type { Line, Reading, TopologyFile, TopologyFormat } from "./format.js";
import type { TopologyOptions } from "./options.js";

const SMALLEST_COST = 1e-3;
const REFERENCE_BANDWIDTH = 1000;
const COLUMNS = { nodes: 7, edges: 10 };
const ORIGINS = { distance: "costs from the lengths", speed: "costs from the bandwidths", hops: "every link costs 1" };

function numberIn(field = ""): number {
  if (field === "" || !Number.isFinite(Number(field))) throw new InputError(`${quoted(field)} is not a number`);
  return Number(field);
}

function readBrite(file: TopologyFile, options: TopologyOptions): Reading {
  const { costs = "distance" } = options;
  const [strays, wide, loops]: Line[][] = [[], [], []];
  const builder = new TopologyBuilder();
  const missing = { nodes: 1, edges: 1 };
  let section: "nodes" | "edges" | undefined;

  function read(line: Line): void {
    const heading = /^\s*(Nodes|Edges):\s*\(\s*(\d+)\s*\)/i.exec(line.text);
    if (heading) {
      section = heading[1].toLowerCase() === "nodes" ? "nodes" : "edges";
      missing[section] = Number(heading[2]);
      return;
    }
    if (!section) {
      if (!/^\s*(Topology:|Model\b)/i.test(line.text)) strays.push(line);
      return;
    }
    missing[section]--;
    const fields = line.text.replace(/\s#.*/, "").trim().split(/\s+/);
    if (fields.length > COLUMNS[section]) wide.push(line);
    if (section === "nodes") {
      builder.addSwitch(fields[0], { position: [numberIn(fields[1]), numberIn(fields[2])] });
      return;
    }
    const [length, bandwidth] = [numberIn(fields[3]), numberIn(fields[5])];
    const cost = { distance: length, speed: REFERENCE_BANDWIDTH / bandwidth, hops: 1 }[costs];
    const [from, to] = [builder.find(fields[1]), builder.find(fields[2])];
    if (from === to) loops.push(line);
    else
      builder.addLink(from, to, {
        cost: cost < 0 ? cost : Math.max(cost, SMALLEST_COST),
        reverseCost: fields[9] === "D" ? Infinity : undefined,
      });
  }

  for (const line of file.lines()) locating(line.where, () => read(line));
  for (const [kind, count] of Object.entries(missing)) {
    if (count !== 0) throw new InputError(`the ${kind} are not as many as their heading says; is the file cut off?`);
  }
  warnOfAll(strays, "line", (some) => `left out ${some} above the nodes`, options);
  warnOfAll(wide, "line", (some) => `did not use the fields beyond BRITE's own on ${some}`, options);
  warnOfAll(loops, "link", (some) => `left out ${some} from a switch to itself`, options);
  return { topology: builder.build(), taken: [ORIGINS[costs]] };
}

/** BRITE's output. A link's cost is its length, to which BRITE's delay is proportional. */
export const brite: TopologyFormat = {
  name: "BRITE",
  recognises: ({ head }) => /^[ \t]*Topology:[ \t]*\(/im.test(head),
  read: readBrite,
};
