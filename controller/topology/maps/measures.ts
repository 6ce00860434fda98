import { InputError, locating, quoted } from "../../support/errors.js";
import { decimalOf, type Separator } from "../../support/fields.js";
import { checkCost } from "../builder.js";
import { type Attribute, NUMBER } from "./attributes.js";
import type { Joined } from "./directions.js";
import type { Places, Position } from "./nodes.js";
import type { LinkRole } from "./roles.js";

export type LinkAttribute = Attribute<LinkRole>;

/** A figure for each edge that has one. */
export type Figures = (number | undefined)[];

const EARTH_RADIUS_KM = 6371;
const WITH_UNIT = /^([\d.,]+) ?([a-zµ/]+)$/i;
const UNITS: Partial<Record<LinkRole, Record<string, number>>> = {
  distance: { km: 1, m: 1e-3, mi: 1.609344, miles: 1.609344 },
  delay: { s: 1e3, ms: 1, us: 1e-3, µs: 1e-3, ns: 1e-6 },
  speed: { "": 1, k: 1e3, m: 1e6, g: 1e9, t: 1e12 },
};

/** A figure's digits, and the size of its unit if it has one. */
function split(text: string, role: LinkRole): { digits: string; unit?: number } | undefined {
  if (NUMBER.test(text)) return { digits: text };
  const [, digits = "", written = ""] = WITH_UNIT.exec(text.toLowerCase()) ?? [];
  const name = role === "speed" ? written.replace(/(bps|b(it)?(\/s)?|b?e)$/, "") : written;
  const units = UNITS[role] ?? {};
  return NUMBER.test(digits) && Object.hasOwn(units, name) ? { digits, unit: units[name] } : undefined;
}

export function holdsFigures(attribute: LinkAttribute): boolean {
  return attribute.some((text) => split(text, attribute.role) !== undefined);
}

/** Reads an attribute as costs, kilometres, milliseconds or speeds, as its role has it. */
export function figuresOf(attribute: LinkAttribute, edges: readonly Joined[], separator?: Separator): Figures {
  const { name, role } = attribute;
  const isMeasure = role in UNITS;
  let hasUnits: boolean | undefined;
  return edges.map(({ edge }, at) =>
    locating(edge.where, () => {
      const text = attribute.figure(at);
      if (text === undefined) return undefined;
      if (role === "reverseCost" && text === "none") return Infinity;
      const { digits, unit } = split(text, role) ?? {};
      const figure = digits === undefined ? Number.NaN : decimalOf(digits, separator) * (unit ?? 1);
      if (Number.isNaN(figure) || (isMeasure && figure < 0)) {
        throw new InputError(`${quoted(text)} is not a ${isMeasure ? role : "cost"}`);
      }
      if (figure !== 0) hasUnits ??= unit !== undefined;
      if (figure !== 0 && hasUnits !== (unit !== undefined)) {
        throw new InputError(`only some values of ${quoted(name)} have a unit`);
      }
      return isMeasure ? figure : checkCost(figure);
    }),
  );
}

function kilometres(from: Position, to: Position): number {
  const [x1, y1, x2, y2] = [...from, ...to].map((degrees) => (degrees * Math.PI) / 180);
  const chord = Math.sin((y2 - y1) / 2) ** 2 + Math.cos(y1) * Math.cos(y2) * Math.sin((x2 - x1) / 2) ** 2;
  return Math.max(1, Math.round(2 * EARTH_RADIUS_KM * Math.asin(Math.sqrt(Math.min(1, chord)))));
}

/** The distance that each edge spans: on the globe, unless the coordinates cannot be degrees. */
export function spansOf(edges: readonly Joined[], { positions }: Places, isPlane = false): Figures {
  const isGlobe = !isPlane && positions.every((own) => !own || (Math.abs(own[0]) <= 360 && Math.abs(own[1]) <= 90));
  return edges.map(({ from, to }) => {
    const [a, b] = [positions[from], positions[to]];
    if (!a || !b) return undefined;
    return isGlobe ? kilometres(a, b) : Number(Math.hypot(a[0] - b[0], a[1] - b[1]).toPrecision(6));
  });
}
