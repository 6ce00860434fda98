import type { TopologyOptions } from "../formats/options.js";
import { NUMBER } from "./attributes.js";
import type { MapEdge, NetworkMap } from "./map.js";
import { warnOfAll } from "./report.js";
import { linkRole } from "./roles.js";

/** Costs that are written in the labels of edges, among ports, addresses and speeds. */

const NAMED_COST = /\b(?:cost|metric|weight) ?[:=]? ?(\d(?:[\w./,]*\w)?)/gi;

/** What an edge's label offers as its cost. */
interface Offer {
  readonly figures: readonly string[];
  /** Whether the label calls them costs. */
  readonly isNamed: boolean;
}

function offerOf({ attributes }: MapEdge): Offer {
  const label = attributes.find(([name]) => name.toLowerCase() === "label")?.[1] ?? "";
  const named = [...label.matchAll(NAMED_COST)].map(([, figure]) => figure);
  if (named.length > 0) return { figures: [...new Set(named)], isNamed: true };
  const lines = label.split("\n").map((line) => line.trim());
  // `.1` is the end of an address.
  return { figures: lines.filter((line) => NUMBER.test(line) && !line.startsWith(".")), isNamed: false };
}

const isOneCost = ({ figures }: Offer): boolean =>
  figures.length === 1 && NUMBER.test(figures[0]) && Number(figures[0].replace(",", ".")) > 0;

/** Why the figures cannot be trusted to be costs, if they cannot. */
function doubtOf(offers: readonly Offer[], { isDrawing, separator }: NetworkMap): string | undefined {
  const made = offers.filter(({ figures }) => figures.length > 0);
  if (!made.every(isOneCost)) return "not each is one number above 0";
  const areNamed = made.every(({ isNamed }) => isNamed);
  if (made.length < offers.length && (separator || !areNamed)) return "other links have none";
  return areNamed || isDrawing ? undefined : "they may be names";
}

function statesCosts({ edges, edgeDefaults = [] }: NetworkMap): boolean {
  const entries = [...edgeDefaults, ...edges.flatMap(({ attributes }) => attributes)];
  const names = new Set(entries.flatMap(([name, value]) => (value ? name : [])));
  return [...names].some((name) => linkRole(name) === "cost");
}

/** The map's edges, with the costs that their labels plainly give. Other numbers in labels are reported. */
export function withLabelCosts(map: NetworkMap, options: TopologyOptions): readonly MapEdge[] {
  const offers = map.edges.map(offerOf);
  const labelled = map.edges.filter((_, at) => offers[at].figures.length > 0);
  if (labelled.length === 0 || options.costs) return map.edges;
  const doubt = doubtOf(offers, map);
  if (!doubt) {
    return map.edges.map((edge, at) => ({
      ...edge,
      attributes: [...edge.attributes, ["cost label", offers[at].figures[0] ?? ""]],
    }));
  }
  if (!statesCosts(map)) {
    const advice = map.separator ? 'head the column "cost"' : 'write each as "cost 10"';
    const say = (some: string): string =>
      `did not use the numbers in the labels of ${some}, as ${doubt}; if they are costs, ${advice}`;
    warnOfAll(labelled, "link", say, options);
  }
  return map.edges;
}
