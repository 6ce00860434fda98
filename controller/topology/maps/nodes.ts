import { InputError, locating, quoted } from "../../support/errors.js";
import { normalName } from "../../support/fields.js";
import type { TopologyBuilder } from "../builder.js";
import type { TopologyOptions } from "../formats/options.js";
import { type Attribute, gather, NUMBER } from "./attributes.js";
import type { NetworkMap } from "./map.js";
import { listed, warnOfAll } from "./report.js";
import { type NodeRole, nodeRole } from "./roles.js";

export type Position = readonly [x: number, y: number];

export interface Places {
  readonly positions: readonly (Position | undefined)[];
  /** The attributes that gave them. */
  readonly origin: string;
  /** Whether they may be no more than a layout for drawing. */
  readonly isLayout: boolean;
}

type NodeAttribute = Attribute<NodeRole>;

/** Ids that a program counted off, or drew at random. */
const SERIAL_ID = /^(n|v|node)?[_-]?\d+(::n\d+)*$|^[\da-f-]{32,36}$/;

function namesOf({ nodes, isDrawing }: NetworkMap, attributes: readonly NodeAttribute[]): string[] {
  const withRole = (role: NodeRole) => attributes.filter((own) => own.role === role);
  // Ids that a person chose are the names by which their other files know the switches.
  const needsNames = isDrawing || nodes.every(({ id }) => SERIAL_ID.test(id ?? ""));
  const isPlain = (own: NodeAttribute): number => Number(own.name.toLowerCase() === "name");
  const others = needsNames ? withRole("name").sort((a, b) => isPlain(b) - isPlain(a)) : [];
  const sources = [...withRole("label"), ...others];
  const labels = nodes.map(({ id }, at) => {
    const source = sources.find((own) => normalName(own.text(at) ?? ""));
    if (source) source.isUsed = true;
    return normalName(source?.text(at) ?? `${id}`);
  });
  const uses = new Map<string, number>();
  for (const label of labels) uses.set(label, (uses.get(label) ?? 0) + 1);
  return labels.map((label, at) => (uses.get(label) === 1 ? label : `${label}~${nodes[at].id}`));
}

function placesOf({ nodes }: NetworkMap, attributes: readonly NodeAttribute[], options: TopologyOptions): Places {
  const [longitude, latitude, position] = (["longitude", "latitude", "position"] as const).map((role) =>
    attributes.find((own) => own.role === role),
  );
  const isLayout = !(longitude && latitude);
  const sources = longitude && latitude ? [longitude, latitude] : position ? [position] : [];
  for (const source of sources) source.isUsed = true;
  const texts = nodes.map((_, at) =>
    sources.flatMap((source) => (isLayout ? source.figure(at)?.match(/[^\s,()[\]!]+/g) : source.figure(at)) ?? []),
  );
  const positions = texts.map((own): Position | undefined => {
    const [x, y] = own.map((text) => (NUMBER.test(text) ? Number(text.replace(",", ".")) : Number.NaN));
    return Number.isFinite(x) && Number.isFinite(y) ? [x, y] : undefined;
  });
  const unreadable = nodes.filter((_, at) => texts[at].length > 0 && !positions[at]);
  warnOfAll(
    unreadable,
    "node",
    (some) => `did not use the coordinates of ${some}, as they are not two numbers`,
    options,
  );
  return { positions, origin: listed(sources.map(({ name }) => name)), isLayout };
}

/** Makes each node a switch, in file order. Labels that are repeated get the node's id added. */
export function addSwitches(builder: TopologyBuilder, map: NetworkMap, options: TopologyOptions) {
  const attributes = gather(map.nodes, nodeRole, map.nodeDefaults);
  const names = namesOf(map, attributes);
  const naming = attributes.filter(({ isUsed }) => isUsed).map(({ name }) => name);
  const places = placesOf(map, attributes, options);
  const ids = new Map<string | undefined, number>();
  map.nodes.forEach(({ id, where }, at) => {
    if (id === undefined) throw new InputError("a node has no id", where());
    if (ids.has(id)) throw new InputError(`two nodes have the id ${quoted(id)}`, where());
    ids.set(
      id,
      locating(where, () => builder.addSwitch(names[at], { position: places.positions[at] })),
    );
  });
  const taken = [
    ...(naming.length > 0 ? [`names from ${listed(naming)}`] : []),
    ...(places.origin ? [`positions from ${places.origin}`] : []),
  ];
  const isSpareName = (own: NodeAttribute): boolean =>
    own.role === "name" && (naming.length > 0 || map.nodes.every(({ id }, at) => (own.text(at) ?? id) === id));
  const unused = attributes.filter((own) => !own.isUsed && own.role !== "harmless" && !isSpareName(own));
  return { ids, names, places, taken, unused: unused.map(({ name }) => name) };
}
