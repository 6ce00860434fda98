import { stringify } from "yaml";
import { equip } from "../topology/equip.js";
import { loadDescribed } from "../topology/files.js";
import type { TopologyOptions } from "../topology/formats/options.js";
import { topologyDocument } from "../topology/formats/yaml.js";
import { Graph } from "../topology/graph.js";
import type { Topology } from "../topology/topology.js";
import { print, printJson, say, table, warn } from "./output.js";

interface Output {
  readonly json?: boolean;
  readonly yaml?: boolean;
}

export async function topology(source: string, options: TopologyOptions & Output & { equip?: boolean }): Promise<void> {
  const { topology: bare, format, taken } = await loadDescribed(source, { costs: options.costs, warn });
  const account = `Read as ${format}${taken.length > 0 ? `: ${taken.join("; ")}` : ""}.`;
  // Under --json and --yaml, standard output is a topology file and nothing else.
  if (options.json || options.yaml) say(account);
  else print(account, "");
  printTopology(options.equip ? equip(bare) : bare, options);
}

/** Prints a topology as a table of its switches, or as a topology file. */
export function printTopology(loaded: Topology, { json, yaml }: Output): void {
  const document = topologyDocument(loaded);
  const graph = Graph.of(loaded);
  const islands = graph.islands();
  if (islands.length > 1)
    warn(`the topology falls into ${islands.length} islands; the largest has ${islands[0].length} switches`);
  if (json) printJson(document);
  else if (yaml) print(stringify(document).trimEnd());
  else printSwitches(document, graph);
}

function printSwitches(document: ReturnType<typeof topologyDocument>, graph: Graph): void {
  const named = (list: { name: string; switch: string }[], at: string): string =>
    list.flatMap((own) => (own.switch === at ? own.name : [])).join(", ");
  const rows = document.switches.map(({ name, dpid }, at) => [
    name,
    dpid,
    String(graph.arcs[at].length),
    named(document.exits, name),
    named(document.hosts, name),
  ]);
  const speakers = (document.speakers ?? []).map(
    (own) => `Speaker ${own.name} on ${own.switch} peers at ${own.exits.join(", ")}.`,
  );
  const total = `${rows.length} switches, ${document.links.length} links, ${document.exits.length} exits, ${document.hosts.length} host subnets.`;
  print(table([["Switch", "Datapath id", "Neighbours", "Exits", "Hosts"], ...rows]), "", total, ...speakers);
}
