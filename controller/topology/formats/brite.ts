import { InputError, locating, quoted } from "../../support/errors.js";
import { isFiller } from "../../support/fields.js";
import { TopologyBuilder } from "../builder.js";
import type { Topology } from "../topology.js";
import type { TopologyOptions } from "./options.js";

const SMALLEST_COST = 1e-3;
const REFERENCE_BANDWIDTH = 1000;

function numberIn(field = ""): number {
  if (field === "" || !Number.isFinite(Number(field))) throw new InputError(`${quoted(field)} is not a number`);
  return Number(field);
}

/** Reads BRITE output. A link's cost is its length, to which BRITE's delay is proportional. */
export function parseBrite(path: string, text: string, { costs, warn }: TopologyOptions): Topology {
  const builder = new TopologyBuilder();
  const missing = { nodes: 1, edges: 1 };
  let section: "nodes" | "edges" | undefined;

  function read(line: string, number: number): void {
    const heading = /^\s*(Nodes|Edges):\s*\(\s*(\d+)\s*\)/i.exec(line);
    if (heading) {
      section = heading[1].toLowerCase() === "nodes" ? "nodes" : "edges";
      missing[section] = Number(heading[2]);
      return;
    }
    if (!section || isFiller(line)) return;
    missing[section]--;
    const fields = line.trim().split(/\s+/);
    if (section === "nodes") {
      builder.addSwitch(fields[0], { position: [numberIn(fields[1]), numberIn(fields[2])] });
      return;
    }
    const [length, bandwidth] = [numberIn(fields[3]), numberIn(fields[5])];
    const cost = { distance: length, speed: REFERENCE_BANDWIDTH / bandwidth, hops: 1 }[costs ?? "distance"];
    const [from, to] = [builder.find(fields[1]), builder.find(fields[2])];
    if (from === to) warn?.(`${path}:${number}: left out a link from a switch to itself`);
    else
      builder.addLink(from, to, {
        cost: cost < 0 ? cost : Math.max(cost, SMALLEST_COST),
        reverseCost: fields[9] === "D" ? Infinity : undefined,
      });
  }

  text.split("\n").forEach((line, index) => {
    locating(
      () => `${path}:${index + 1}`,
      () => read(line, index + 1),
    );
  });
  for (const [kind, count] of Object.entries(missing)) {
    if (count !== 0)
      throw new InputError(`the ${kind} are not as many as their heading says; is the file cut off?`, path);
  }
  return builder.build();
}
