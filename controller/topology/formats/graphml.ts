import { XMLParser, XMLValidator } from "fast-xml-parser";
import { InputError, messageOf } from "../../support/errors.js";
import { LIMITS } from "../../support/limits.js";
import { lineAt } from "../../support/text.js";
import type { Topology } from "../topology.js";
import { buildMap, type MapItem } from "./map.js";
import type { TopologyOptions } from "./options.js";

/** A parsed element: attributes under "@name", text under "#text", children in lists under their tag. */
type Element = Record<string | symbol, unknown>;

const parser = new XMLParser({
  ignoreAttributes: false,
  attributeNamePrefix: "@",
  parseTagValue: false,
  removeNSPrefix: true,
  htmlEntities: true,
  captureMetaData: true,
  alwaysCreateTextNode: true,
  maxNestedTags: LIMITS.nesting,
  isArray: (_name, _path, _isLeaf, isAttribute) => !isAttribute,
});

function children(element: Element | undefined, tag: string): Element[] {
  return (element?.[tag] as Element[] | undefined) ?? [];
}

function parseXml(path: string, text: string): Element {
  const entity = text.indexOf("<!ENTITY");
  if (entity >= 0) throw new InputError("XML entity definitions are not accepted", `${path}:${lineAt(text, entity)}`);
  const verdict = XMLValidator.validate(text);
  if (verdict !== true) throw new InputError(verdict.err.msg.slice(0, 200), `${path}:${verdict.err.line}`);
  try {
    return parser.parse(text);
  } catch (error) {
    throw new InputError(messageOf(error), path);
  }
}

export function parseGraphMl(path: string, text: string, options: TopologyOptions): Topology {
  const [root] = children(parseXml(path, text), "graphml");
  const [graph] = children(root, "graph");
  if (!graph) throw new InputError("this XML holds no GraphML graph", path);
  const names = new Map(children(root, "key").map((key) => [key["@id"], String(key["@attr.name"]).toLowerCase()]));

  function itemOf(element: Element): MapItem {
    const data = children(element, "data").map((datum) => [names.get(datum["@key"]), datum["#text"]]);
    const values = {
      ...Object.fromEntries(data),
      id: element["@id"],
      source: element["@source"],
      target: element["@target"],
    };
    const place = element[XMLParser.getMetaDataSymbol() as symbol] as { startIndex?: number } | undefined;
    return { values, where: () => `${path}:${lineAt(text, place?.startIndex ?? 0)}` };
  }

  return buildMap(path, children(graph, "node").map(itemOf), children(graph, "edge").map(itemOf), options);
}
