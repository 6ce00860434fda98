import { InputError, quoted } from "../../support/errors.js";
import type { MapNode } from "../maps/map.js";
import { warnOfUnused } from "../maps/report.js";
import type { Line, TopologyFormat } from "./format.js";
import { buildSndlib, type SndlibLink } from "./sndlib.js";

const HARMLESS = ["META", "DEMANDS", "ADMISSIBLE_PATHS"];
const NODE = /^([^ ()]+)(?: \( (?:([^ ()]+) ([^ ()]+) )?\))?$/;
const LINK = /^[^ ()]+ \( ([^ ()]+) ([^ ()]+) \) ([^ ()]+) [^ ()]+ ([^ ()]+) [^ ()]+(?: \( ([^()]*)\))?(?: \( \))?$/;

/** The lines of each section, with one space between words and brackets. */
function sectionsOf(lines: readonly Line[]): Map<string, Line[]> {
  const sections = new Map<string, Line[]>();
  let open: { heading: Line; lines: Line[]; depth: number } | undefined;
  for (const line of lines) {
    const words = line.text.replace(/\s#.*/, "").match(/[()]|[^\s()]+/g) ?? [];
    const text = words.join(" ");
    if (!open) {
      const name = /^(\w+) \(( \))?$/.exec(text)?.[1].toUpperCase();
      if (!name) throw new InputError(`expected a section such as "NODES (", not ${quoted(line.text)}`, line.where());
      if (sections.has(name)) throw new InputError(`there is a second ${name} section`, line.where());
      open = { heading: line, lines: [], depth: 0 };
      sections.set(name, open.lines);
    } else if (text !== ")") open.lines.push({ ...line, text });
    // Free text in META need not balance its brackets.
    if (sections.get("META") === open.lines && line !== open.heading) open.depth = text === ")" ? 0 : 1;
    else for (const word of words) open.depth += Number(word === "(") - Number(word === ")");
    if (open.depth <= 0) open = undefined;
  }
  if (open) throw new InputError("this section is never closed; is the file cut off?", open.heading.where());
  return sections;
}

function nodeOf({ text, where }: Line): MapNode {
  const [, id, longitude = "", latitude = ""] = NODE.exec(text) ?? [];
  if (!id) throw new InputError(`${quoted(text)} is not "name ( longitude latitude )"`, where());
  return { id, attributes: Object.entries({ longitude, latitude }), where };
}

function linkOf({ text, where }: Line): SndlibLink {
  const [, source, target, installedCapacity, routingCost, modules = ""] = LINK.exec(text) ?? [];
  if (!source) {
    throw new InputError(`${quoted(text)} is not "name ( source target )", four numbers and "( modules )"`, where());
  }
  const moduleCapacities = modules.split(" ").filter((_, at) => at % 2 === 0);
  return { source, target, routingCost, installedCapacity, moduleCapacities, where };
}

export const sndlibNative: TopologyFormat = {
  name: "SNDlib native",
  recognises: ({ head }) => /^\s*(\?SNDlib|(META|NODES)[ \t]*\([ \t]*\n)/i.test(head),
  read(file, options) {
    const lines = file.lines();
    const hasBanner = /^\s*\?/.test(lines[0]?.text);
    const type = hasBanner ? /type:\s*(\w+)/i.exec(lines[0].text)?.[1].toLowerCase() : undefined;
    if (type && type !== "network") throw new InputError(`is an SNDlib ${type}; give the file of type network`);
    const sections = sectionsOf(lines.slice(hasBanner ? 1 : 0));
    const strays = [...sections.keys()].filter((name) => !["NODES", "LINKS", ...HARMLESS].includes(name));
    warnOfUnused(file.path, "section", strays, options);
    const [nodes, links] = [sections.get("NODES") ?? [], sections.get("LINKS") ?? []];
    return buildSndlib(file.path, { nodes: nodes.map(nodeOf), links: links.map(linkOf) }, options);
  },
};
