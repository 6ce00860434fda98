import { memo } from "../../support/arrays.js";
import { InputError } from "../../support/errors.js";
import type { TopologyOptions } from "../formats/options.js";
import type { MapEdge, NetworkMap } from "./map.js";
import { warnOfAll } from "./report.js";

/** An edge, with the switches at its ends. */
export interface Joined {
  readonly edge: MapEdge;
  readonly from: number;
  readonly to: number;
}

export interface Costed extends Joined {
  readonly cost: number;
  readonly reverseCost?: number;
}

const edgesOf = (links: readonly Joined[]): MapEdge[] => links.map(({ edge }) => edge);

/** A table has no parallel links, so a row that comes twice is a slip. */
function withoutRepeats(rows: readonly Costed[], options: TopologyOptions): Costed[] {
  const firsts = new Map<string, Costed>();
  const repeats = rows.filter((row) => {
    const first = memo(firsts, `${row.from} ${row.to}`, () => row);
    if (first.cost === row.cost && first.reverseCost === row.reverseCost) return first !== row;
    const [here, there] = [row, first].map(({ cost, reverseCost }) =>
      reverseCost ? `${cost} and ${reverseCost}` : cost,
    );
    const line = first.edge.where().split(":").at(-1);
    throw new InputError(`this link costs ${here} here, but ${there} on line ${line}`, row.edge.where());
  });
  warnOfAll(edgesOf(repeats), "row", (some) => `left out ${some} already given above`, options);
  return [...firsts.values()];
}

/** The edges that have no opposite. */
export function loneEdges(edges: readonly MapEdge[]): MapEdge[] {
  const arcs = new Set(edges.map(({ source, target }) => `${source}\n${target}`));
  return edges.filter(({ source, target }) => !arcs.has(`${target}\n${source}`));
}

/** Makes links of edges. Two edges that are the two directions of a link become one, in the place of the first. */
export function linksOf(edges: readonly Costed[], map: NetworkMap, options: TopologyOptions): Costed[] {
  const links: Costed[] = [];
  const waiting = new Map<string, { places: number[]; paired: number }>();
  let pairs = 0;
  for (const own of map.separator ? withoutRepeats(edges, options) : edges) {
    const isWhole = own.edge.direction === "undirected" || own.reverseCost !== undefined;
    const opposites = isWhole ? undefined : waiting.get(`${own.to} ${own.from}`);
    if (opposites && opposites.paired < opposites.places.length) {
      const place = opposites.places[opposites.paired++];
      links[place] = { ...links[place], reverseCost: own.cost };
      pairs++;
      continue;
    }
    if (!isWhole) memo(waiting, `${own.from} ${own.to}`, () => ({ places: [], paired: 0 })).places.push(links.length);
    links.push(own);
  }

  const isOneWay = ({ edge, reverseCost }: Costed): boolean => edge.direction === "directed" && !reverseCost;
  const oneWay = edgesOf(links.filter(isOneWay));
  if (map.isDrawing && pairs === 0) {
    const why = "since this editor marks edges as directed unasked, and none has an opposite";
    warnOfAll(oneWay, "directed edge", (some) => `took ${some} to go both ways, ${why}`, options);
    return links;
  }
  warnOfAll(oneWay, "one-way link", (some) => `made ${some}, where a directed edge has no opposite`, options);
  return links.map((link) => (isOneWay(link) ? { ...link, reverseCost: Infinity } : link));
}

/** Puts links in the order of their switches, each from the earlier one unless it is one-way. */
export function sorted(links: readonly Costed[]): Costed[] {
  const turned = ({ edge, from, to, cost, reverseCost = cost }: Costed): Costed =>
    from < to || reverseCost === Infinity
      ? { edge, from, to, cost, reverseCost }
      : { edge, from: to, to: from, cost: reverseCost, reverseCost: cost };
  return links.map(turned).sort((a, b) => a.from - b.from || a.to - b.to || a.cost - b.cost);
}
