import { InputError, quoted } from "../../support/errors.js";
import { headingKey } from "../../support/fields.js";
import type { TopologyOptions } from "../formats/options.js";
import { gather, NUMBER } from "./attributes.js";
import type { Joined } from "./directions.js";
import type { NetworkMap } from "./map.js";
import { type Figures, figuresOf, holdsFigures, type LinkAttribute, spansOf } from "./measures.js";
import type { Places } from "./nodes.js";
import { counted, listed, warnOfAll } from "./report.js";
import { type LinkRole, linkRole } from "./roles.js";

/** Somewhere that costs can come from. */
interface Source {
  readonly name: string;
  readonly attribute?: LinkAttribute;
  figures(): Figures;
}

const PLAIN_COSTS = ["cost", "weight", "metric"];
/** These name a cost only where nothing else does. */
const VAGUE_COSTS = ["w", "wt", "value"];
const NEEDLESS: LinkRole[] = ["harmless", "distance", "delay", "speed"];

/** Two switches in one building are no distance apart, but a link must cost something. */
function aboveZero(figures: Figures): Figures {
  const least = figures.reduce<number>((lowest, figure) => (figure ? Math.min(lowest, figure) : lowest), 1);
  return figures.map((figure) => (figure === 0 ? least : figure));
}

function inverted(speeds: Figures): Figures {
  const fastest = speeds.reduce<number>((most, speed) => Math.max(most, speed ?? 0), 0);
  return speeds.map((speed) => (speed ? Math.round(fastest / speed) : undefined));
}

/** Decides, once for a map, where its links' costs come from. */
export class Costs {
  private readonly attributes: LinkAttribute[];
  private readonly used: string[] = [];
  readonly forward: number[];
  readonly backward: Figures = [];

  constructor(
    private readonly path: string,
    private readonly map: NetworkMap,
    private readonly edges: readonly Joined[],
    private readonly places: Places,
    private readonly options: TopologyOptions,
  ) {
    const items = edges.map(({ edge }) => edge);
    this.attributes = gather(items, linkRole, map.edgeDefaults);
    const sources = this.sources();
    this.forward = this.measure(sources);
    const [reverse] = this.withRole("reverseCost");
    if (reverse && sources[0]?.attribute?.role === "cost") {
      reverse.isUsed = true;
      this.backward = figuresOf(reverse, edges, map.separator);
    }
  }

  get taken(): string[] {
    const reverse = this.attributes.find(({ role, isUsed }) => role === "reverseCost" && isUsed);
    const spare = this.attributes.filter(({ role, isUsed }) => !isUsed && NEEDLESS.includes(role));
    return [
      this.used.length > 0 ? `costs from ${this.used.join(", then ")}` : "every link costs 1",
      ...(reverse ? [`reverse costs from ${quoted(reverse.name)}`] : []),
      ...(spare.length > 0 ? [`no need of ${listed(spare.map(({ name }) => name))}`] : []),
    ];
  }

  /** The attributes to report. Under `--costs`, stated costs are set aside on purpose. */
  get unused(): string[] {
    const isOverruled = (role: LinkRole): boolean =>
      !this.map.separator && !!this.options.costs && (role === "cost" || role === "reverseCost");
    return this.attributes
      .filter(({ role, isUsed }) => !isUsed && !NEEDLESS.includes(role) && !isOverruled(role))
      .map(({ name }) => name);
  }

  private withRole(role: LinkRole): LinkAttribute[] {
    const isPlain = ({ name }: LinkAttribute): boolean => PLAIN_COSTS.includes(headingKey(name));
    return this.attributes.filter((own) => own.role === role && (isPlain(own) || holdsFigures(own)));
  }

  private from(attribute: LinkAttribute, toCosts = aboveZero): Source {
    const figures = () => toCosts(figuresOf(attribute, this.edges, this.map.separator));
    return { name: quoted(attribute.name), attribute, figures };
  }

  private stated(): Source[] {
    const rank = ({ name }: LinkAttribute): number => {
      const plain = PLAIN_COSTS.indexOf(headingKey(name));
      if (plain >= 0) return this.map.separator ? 0 : plain;
      return PLAIN_COSTS.length + Number(VAGUE_COSTS.includes(headingKey(name)));
    };
    return this.withRole("cost")
      .sort((a, b) => rank(a) - rank(b))
      .map((attribute) => this.from(attribute));
  }

  /** The sources, best first. A link takes its cost from the first that has one for it. */
  private sources(): Source[] {
    const { map, places, edges } = this;
    const { costs, warn } = this.options;
    const stated = this.stated();
    if (map.separator && stated.length > 0) {
      if (costs) warn?.(`${this.path}: states its own costs, so they do not come from ${costs}`);
      return stated.slice(0, 1);
    }
    if (costs === "hops") return [];
    if (costs === "speed") {
      const speeds = this.withRole("speed");
      // Topology Zoo's LinkSpeed lacks its unit.
      const speed = speeds.find(({ name }) => /raw$/i.test(name)) ?? speeds[0];
      return speed ? [this.from(speed, inverted)] : [];
    }
    const distances = this.withRole("distance")
      .slice(0, 1)
      .map((attribute) => this.from(attribute));
    if (places.origin && (costs || !places.isLayout)) {
      distances.push({ name: "the coordinates", figures: () => aboveZero(spansOf(edges, places, map.isPlane)) });
    }
    if (costs) return distances;
    if (stated.length > 0 && map.unstatedCost) return stated.slice(0, 1);
    if (stated.length + distances.length > 0) return [...stated.slice(0, PLAIN_COSTS.length), ...distances];
    const last = this.withRole("delay")[0] ?? (map.separator && this.onlyColumnOfNumbers());
    return last ? [this.from(last)] : [];
  }

  /** A table's third column is its costs when it has no heading, and so it is under a heading that we do not know. */
  private onlyColumnOfNumbers(): LinkAttribute | undefined {
    const isNumbers = (own: LinkAttribute): boolean => {
      const numbers = [...own.values.values()].filter((text) => NUMBER.test(text));
      return 2 * numbers.length > this.edges.length && numbers.every((text) => Number(text.replace(",", ".")) > 0);
    };
    const columns = this.attributes.filter((own) => own.role === "unknown" && isNumbers(own));
    const names = listed(columns.map(({ name }) => name));
    if (columns.length > 1) {
      throw new InputError(`which of ${names} is the cost? Head it "cost", or choose --costs hops`, this.path);
    }
    if (names) this.options.warn?.(`${this.path}: took ${names} for the cost; if it is not, choose --costs hops`);
    return columns[0];
  }

  private measure(sources: readonly Source[]): number[] {
    const costs: Figures = this.edges.map(() => undefined);
    let lacking = this.edges.map(({ edge }, at) => ({ at, where: edge.where }));
    for (const source of sources) {
      if (lacking.length === 0) break;
      const figures = source.figures();
      const found = lacking.filter(({ at }) => figures[at] !== undefined);
      if (found.length === 0) continue;
      for (const { at } of found) costs[at] = figures[at];
      lacking = lacking.filter(({ at }) => figures[at] === undefined);
      if (source.attribute) source.attribute.isUsed = true;
      if (this.used.push(source.name) === 1) continue;
      warnOfAll(found, "link", (some) => `for lack of ${this.used[0]}, took ${source.name} for ${some}`, this.options);
    }
    const standIn = lacking.length > 0 ? this.standIn(sources[0], costs, lacking) : 1;
    return costs.map((cost) => cost ?? standIn);
  }

  /** The cost of the links for which no source has one. */
  private standIn(best: Source | undefined, costs: Figures, lacking: readonly { where(): string }[]): number {
    const { path, map, options } = this;
    if (!best) {
      const [speed] = this.withRole("speed");
      if (options.costs && options.costs !== "hops")
        options.warn?.(`${path}: no link has a ${options.costs}, so each costs 1`);
      else if (speed && !options.costs) {
        options.warn?.(`${path}: each link costs 1; choose --costs speed to go by ${quoted(speed.name)}`);
      }
      return 1;
    }
    const isStated = best.attribute?.role === "cost" || best.attribute?.role === "unknown";
    if (isStated && map.separator) throw new InputError(`this link has no cost under ${best.name}`, lacking[0].where());
    const known = costs.filter((cost) => cost !== undefined).sort((a, b) => a - b);
    const usual = isStated ? map.unstatedCost : undefined;
    const cost = usual ?? known[known.length >> 1] ?? 1;
    const [links, what] = [counted(lacking.length, "link"), best.attribute ? best.name : "coordinates"];
    options.warn?.(`${path}: for lack of ${what}, gave ${links} the ${usual ? "usual" : "median"} cost, ${cost}`);
    return cost;
  }
}
