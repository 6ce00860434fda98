import type { Entries } from "../maps/attributes.js";
import type { MapNode } from "../maps/map.js";
import { warnOfUnused } from "../maps/report.js";
import type { TopologyFile, TopologyFormat } from "./format.js";
import { buildSndlib, type SndlibLink } from "./sndlib.js";
import {
  attribute,
  children,
  type Element,
  otherAttributes,
  otherTags,
  parseXml,
  placeOf,
  rootTag,
  textIn,
} from "./syntax/xml.js";

const LINK_PARTS = ["source", "target", "routingCost", "setupCost", "preInstalledModule", "additionalModules"];

/** The elements at the end of a path of tags. */
function below(element: Element, ...tags: string[]): Element[] {
  return tags.reduce((found, tag) => found.flatMap((own) => children(own, tag)), [element]);
}

const textAt = (element: Element, ...tags: string[]): string => textIn(below(element, ...tags)[0]);

function othersIn(element: Element, known: readonly string[]): Entries {
  const parts = otherTags(element, known).map((tag) => [tag, textAt(element, tag) || tag] as const);
  return [...otherAttributes(element, ["id"]), ...parts];
}

function nodeOf(file: TopologyFile, node: Element): MapNode {
  const [longitude, latitude] = ["x", "y"].map((axis) => textAt(node, "coordinates", axis));
  const attributes = [...Object.entries({ longitude, latitude }), ...othersIn(node, ["coordinates"])];
  return { id: attribute(node, "id"), attributes, where: placeOf(file, node) };
}

function linkOf(file: TopologyFile, link: Element): SndlibLink {
  return {
    source: textAt(link, "source") || undefined,
    target: textAt(link, "target") || undefined,
    routingCost: textAt(link, "routingCost"),
    installedCapacity: textAt(link, "preInstalledModule", "capacity"),
    moduleCapacities: below(link, "additionalModules", "addModule", "capacity").map(textIn),
    others: othersIn(link, LINK_PARTS),
    where: placeOf(file, link),
  };
}

export const sndlibXml: TopologyFormat = {
  name: "SNDlib XML",
  recognises: (file) => rootTag(file) === "network" && /sndlib|networkStructure/.test(file.head),
  read(file, options) {
    const root = parseXml(file);
    const [nodeLists, linkLists] = ["nodes", "links"].map((tag) => below(root, "networkStructure", tag));
    const strays = [
      ...otherTags(root, ["meta", "networkStructure", "demands"]),
      ...below(root, "networkStructure").flatMap((own) => otherTags(own, ["nodes", "links"])),
      ...nodeLists.flatMap((own) => otherTags(own, ["node"])),
      ...linkLists.flatMap((own) => otherTags(own, ["link"])),
    ];
    warnOfUnused(file.path, "element", strays, options);
    const network = {
      nodes: nodeLists.flatMap((list) => children(list, "node")).map((node) => nodeOf(file, node)),
      links: linkLists.flatMap((list) => children(list, "link")).map((link) => linkOf(file, link)),
      isPlane: attribute(nodeLists[0], "coordinatesType") === "pixel",
    };
    return buildSndlib(file.path, network, options);
  },
};
