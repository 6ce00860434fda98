import { stringify } from "yaml";
import { equip } from "../topology/equip.js";
import { loadTopology } from "../topology/files.js";
import type { TopologyOptions } from "../topology/formats/options.js";
import { topologyDocument } from "../topology/formats/yaml.js";
import { Graph } from "../topology/graph.js";
import { print, printJson, table, warn } from "./output.js";

export async function topology(
  source: string,
  options: TopologyOptions & { json?: boolean; yaml?: boolean; equip?: boolean },
): Promise<void> {
  const bare = await loadTopology(source, { costs: options.costs, warn });
  const loaded = options.equip ? equip(bare) : bare;
  const document = topologyDocument(loaded);
  const graph = Graph.of(loaded);
  const islands = graph.islands();
  if (islands.length > 1)
    warn(`the topology falls into ${islands.length} islands; the largest has ${islands[0].length} switches`);
  if (options.json) return printJson(document);
  if (options.yaml) return print(stringify(document).trimEnd());
  const named = (list: { name: string; switch: string }[], at: string): string =>
    list.flatMap((own) => (own.switch === at ? own.name : [])).join(", ");
  const rows = document.switches.map(({ name, dpid }, at) => [
    name,
    dpid,
    String(graph.arcs[at].length),
    named(document.exits, name),
    named(document.hosts, name),
  ]);
  const total = `${rows.length} switches, ${document.links.length} links, ${document.exits.length} exits, ${document.hosts.length} host subnets.`;
  print(table([["Switch", "Datapath id", "Neighbours", "Exits", "Hosts"], ...rows]), "", total);
}
