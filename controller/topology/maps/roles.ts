import { headingKey } from "../../support/fields.js";

/** What the names of columns and attributes mean. Each pattern is tried on the name without case or punctuation. */

export type NodeRole = "label" | "name" | "longitude" | "latitude" | "position" | "harmless" | "unknown";

/** An `other` attribute is no cost, but may matter, so it is reported as an `unknown` one is. */
export type LinkRole = "cost" | "reverseCost" | "distance" | "delay" | "speed" | "harmless" | "other" | "unknown";

const anyOf = (...lists: string[]): RegExp => new RegExp(`^(${lists.join("|")})$`);

const NOTES = "id|uid|uuid|key|type|kind|role|group|description|desc|notes?|comments?|remarks?|title|url|tags?";
const DRAWING = "graphics|labelgraphics|viz|colou?r|fill|style|shape|size|width|height|icon|image|[rgb]";
const CYTOSCAPE = "suid|selected|rootindex|(shared|canonical|id)?(name|original)|(shared)?interaction";

const NODE_ROLES: [NodeRole, RegExp][] = [
  ["label", /^label$/],
  ["name", /^(node|host|shared|canonical|router|switch|device|display)?(name|label)$/],
  ["longitude", /^(longitude|long?|lng)$/],
  ["latitude", /^(latitude|lat)$/],
  ["position", /^(pos|position)$/],
  [
    "harmless",
    anyOf(NOTES, DRAWING, CYTOSCAPE, "country|city|region|site|location|vendor|model|value|index|gid|[xyzwh]"),
  ],
  ["harmless", /^(internal|hyperedge|geocode.*)$/], // Topology Zoo
];

const COST = "(cost|weight|metric|metrik|kosten|gewicht|coste|costo|custo|peso|poids)s?";
const PROTOCOL = "(ospf(v?[23])?|isis|igp|eigrp)";
const COST_WORD = new RegExp(`^(${PROTOCOL}|link|edge|te|routing|admin)?${COST}$`);
const BACKWARD = "(reversed?|rev|back(ward)?|bwd|return|[bz]((to)?a)?|dst|target|remote)";
const MONEY = /usd|eur|gbp|price|month|annual|year|setup|install|module|capex|opex|lease/;

const LINK_ROLES: [LinkRole, RegExp][] = [
  ["reverseCost", anyOf(`${BACKWARD}${PROTOCOL}?${COST}`, `${PROTOCOL}?${COST}${BACKWARD}`)],
  ["cost", anyOf(PROTOCOL, "w|wt|value")],
  ["distance", /^(link|fib(er|re))?(dist(ance)?|len(gth)?|km|miles|kilomet(er|re)s)(in)?(km|m|mi|miles)?$/],
  ["delay", /^(link|prop(agation)?)?(delay|latency|rtt)(in)?([mun]?s(ec)?)?$/],
  ["speed", /^(link|max)?(speed(raw)?|bandwidth|bw|cap(acity)?|rate|[kmg]bps)(in)?([kmgt]?(bps|bits?s?|bs))?$/],
  ["harmless", anyOf(NOTES, DRAWING, CYTOSCAPE, "label|source|target|timeset|(source|target)?arrow|edgeanchor")],
  ["harmless", /^(link|edge|circuit|row)?(id|no|nr|num(ber)?|index|name|label|type|note|speedunits)?$|^unnamed0$/],
  ["harmless", /^ecmp(fwd|bwd)$|^mtu$/], // TopoHub's loads
];
const NOT_COSTS = [
  /port|interface|intf|ifindex|vlan|area|level|year|date|time|util|load|traffic|loss|status|state|asn/,
  /^(up|down|enabled|disabled|active|directed|oneway)$|(lat|lon|itude|id|type)$/,
  MONEY,
];

export function nodeRole(name: string): NodeRole {
  const key = headingKey(name);
  return NODE_ROLES.find(([, pattern]) => pattern.test(key))?.[0] ?? "unknown";
}

export function linkRole(name: string): LinkRole {
  const key = headingKey(name);
  // A name in another script has no key, and is not for that reason a row number.
  if (key === "" && /\p{L}/u.test(name)) return "unknown";
  const role = LINK_ROLES.find(([, pattern]) => pattern.test(key))?.[0];
  if (role) return role;
  const words = name.split(/[^\p{L}\d]+|(?<=[a-z])(?=[A-Z])/u).map((word) => word.toLowerCase());
  if (words.some((word) => COST_WORD.test(word)) && !MONEY.test(key) && !words.includes("type")) return "cost";
  return NOT_COSTS.some((pattern) => pattern.test(key)) ? "other" : "unknown";
}
