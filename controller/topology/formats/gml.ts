import { InputError, quoted } from "../../support/errors.js";
import { LIMITS } from "../../support/limits.js";
import { lineAt } from "../../support/text.js";
import type { Topology } from "../topology.js";
import { buildMap, type MapItem } from "./map.js";
import type { TopologyOptions } from "./options.js";

const ENTITIES: Record<string, string> = { amp: "&", quot: '"', lt: "<", gt: ">", apos: "'" };

function unescaped(text: string): string {
  return text.replace(/&(#x?)?(\w{1,8});/g, (whole, numeric, name) => {
    const code = Number.parseInt(name, numeric === "#x" ? 16 : 10);
    if (numeric) return code <= 0x10ffff ? String.fromCodePoint(code) : whole;
    return Object.hasOwn(ENTITIES, name) ? ENTITIES[name] : whole;
  });
}

export function parseGml(path: string, text: string, options: TopologyOptions): Topology {
  const at = (offset: number): string => `${path}:${lineAt(text, offset)}`;
  const nodes: MapItem[] = [];
  const edges: MapItem[] = [];
  const open: Record<string, string>[] = [{}];
  let key: string | undefined;
  for (const { 0: token, index } of text.matchAll(/"[^"]*"?|#.*|[[\]]|[^\s[\]"]+/g)) {
    if (token.startsWith("#")) continue;
    if (key === undefined) {
      if (token === "]" && open.length > 1) open.pop();
      else if (/^[a-z_][\w.-]*$/i.test(token)) key = token.toLowerCase();
      else throw new InputError(`expected a key, not ${quoted(token)}`, at(index));
      continue;
    }
    if (token === "]") throw new InputError(`${key} has no value`, at(index));
    if (token === "[") {
      const values: Record<string, string> = Object.create(null);
      const items = { node: nodes, edge: edges }[key];
      if (open.length === 2 && Array.isArray(items)) items.push({ values, where: () => at(index) });
      if (open.push(values) > LIMITS.nesting) throw new InputError(`nests over ${LIMITS.nesting} deep`, at(index));
    } else open[open.length - 1][key] ??= token.startsWith('"') ? unescaped(token.slice(1, -1)) : token;
    key = undefined;
  }
  if (open.length > 1 || key) throw new InputError("the file is cut off: a [ is never closed", at(text.length));
  return buildMap(path, nodes, edges, options);
}
