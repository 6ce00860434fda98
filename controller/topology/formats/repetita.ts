import { InputError, quoted } from "../../support/errors.js";
import { buildMap, type MapEdge, type MapNode } from "../maps/map.js";
import { warnOfAll } from "../maps/report.js";
import type { Line, TopologyFormat } from "./format.js";

const SECTION = /^\s*(NODES|EDGES|DEMANDS)(?:\s+(\d+))?\s*$/i;
const COLUMNS = { NODES: "label x y", EDGES: "label src dest weight bw delay" };

const fieldsOf = ({ text }: Line): string[] => text.replace(/\s#.*/, "").trim().split(/\s+/);

/** A section's rows, each as its values by column. */
function rowsOf(sections: readonly Line[][], name: keyof typeof COLUMNS) {
  const [section, again] = sections.filter(([heading]) => fieldsOf(heading)[0].toUpperCase() === name);
  if (!section) throw new InputError(`has no ${name} section; is the file cut off?`);
  if (again) throw new InputError(`there is a second ${name} section`, again[0].where());
  const [heading, ...lines] = section;
  const hasHeader = lines.length > 0 && fieldsOf(lines[0])[0].toLowerCase() === "label";
  const columns = (hasHeader ? fieldsOf(lines[0]).join(" ") : COLUMNS[name]).toLowerCase().split(" ");
  const rows = lines.slice(hasHeader ? 1 : 0);
  const [, count = rows.length] = fieldsOf(heading);
  // Repetita's converter for Topology Zoo counts each link once, and then lists it both ways.
  if (![Number(count), 2 * Number(count)].includes(rows.length)) {
    throw new InputError(`${name} says ${count}, but ${rows.length} follow; is the file cut off?`, heading.where());
  }
  return rows.map((line) => {
    const fields = fieldsOf(line);
    if (fields.length !== columns.length) {
      throw new InputError(`${quoted(line.text)} is not ${quoted(columns.join(" "))}`, line.where());
    }
    return { values: Object.fromEntries(columns.map((column, at) => [column, fields[at]])), where: line.where };
  });
}

/** The `.graph` files of Repetita and DEFO. Edges are directed, and name nodes by their place in the list. */
export const repetita: TopologyFormat = {
  name: "Repetita",
  recognises: ({ head }) =>
    /^\s*NODES\b.*\n(#.*\n|\n)*\s*label\s/i.test(head) ||
    /^\s*NODES( \d+)?\s*\n(?!\s*EDGES)[\s\S]*^EDGES( \d+)?\s*$/m.test(head),
  read(file, options) {
    const sections: Line[][] = [];
    for (const line of file.lines()) {
      if (SECTION.test(fieldsOf(line).join(" "))) sections.push([]);
      if (sections.length === 0)
        throw new InputError(`expected NODES and their number, not ${quoted(line.text)}`, line.where());
      sections[sections.length - 1].push(line);
    }
    const demands = sections.map(([heading]) => heading).filter(({ text }) => /DEMANDS/i.test(text));
    warnOfAll(demands, "section", (some) => `left out ${some} of demands`, options);

    const nodeRows = rowsOf(sections, "NODES");
    // Files with no coordinates put every node at the origin.
    const isPlaced = nodeRows.some(({ values }) => Number(values.x) !== 0 || Number(values.y) !== 0);
    const nodes = nodeRows.map(({ values: { x, y, ...others }, where }, at): MapNode => {
      const position = isPlaced && x && y ? { position: `${x} ${y}` } : {};
      return { id: String(at), attributes: Object.entries({ ...others, ...position }), where };
    });
    const edges = rowsOf(sections, "EDGES").map(
      ({ values: { src, dest, ...others }, where }): MapEdge => ({
        source: src,
        target: dest,
        direction: "directed",
        attributes: Object.entries(others),
        where,
      }),
    );
    return buildMap(file.path, { nodes, edges }, options);
  },
};
