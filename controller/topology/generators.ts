import { range, sum } from "../support/arrays.js";
import { InputError, locating, quoted } from "../support/errors.js";
import { Random } from "../support/random.js";
import { TopologyBuilder } from "./builder.js";
import type { Topology } from "./topology.js";

type Numbers = Record<string, number>;
interface Generator {
  readonly defaults: Numbers;
  build(builder: TopologyBuilder, numbers: Numbers, random: Random): void;
}

const PLANE = 1000;
const WAXMAN_BETA = 0.2;

function addSwitches(builder: TopologyBuilder, stem: string, count: number): number[] {
  const added: number[] = [];
  while (added.length < count) added.push(builder.addSwitch(`${stem}${added.length + 1}`));
  return added;
}

function linker(builder: TopologyBuilder, maxCost: number, random: Random): (from: number, to: number) => void {
  return (from, to) => builder.addLink(from, to, { cost: 1 + random.below(maxCost) });
}

/** BRITE's incremental Waxman model: each new switch links to earlier ones, the nearer the likelier. */
function waxman(builder: TopologyBuilder, { switches, links }: Numbers, random: Random): void {
  const places: [number, number][] = [];
  for (let added = 0; added < switches; added++) {
    const position: [number, number] = [random.fraction() * PLANE, random.fraction() * PLANE];
    builder.addSwitch(`s${added + 1}`, { position });
    const distances = places.map(([x, y]) => Math.hypot(x - position[0], y - position[1]));
    const odds = distances.map((distance) => Math.exp(-distance / (WAXMAN_BETA * PLANE * Math.SQRT2)));
    for (let link = 0; link < Math.min(links, added); link++) {
      let draw = random.fraction() * sum(odds);
      let other = odds.findLastIndex((chance) => chance > 0);
      for (let at = 0; at < other; at++) {
        draw -= odds[at];
        if (draw < 0) other = at;
      }
      odds[other] = 0;
      builder.addLink(other, added, { cost: Math.max(1, Math.round(distances[other])) });
    }
    places.push(position);
  }
}

function fatTree(builder: TopologyBuilder, { k, maxCost }: Numbers, random: Random): void {
  if (k % 2 !== 0) throw new InputError("k must be even");
  const link = linker(builder, maxCost, random);
  const half = k / 2;
  const cores = addSwitches(builder, "core", half * half);
  for (let pod = 1; pod <= k; pod++) {
    const upper = addSwitches(builder, `pod${pod}-agg`, half);
    const lower = addSwitches(builder, `pod${pod}-edge`, half);
    upper.forEach((aggregation, index) => {
      for (const other of [...cores.slice(index * half, (index + 1) * half), ...lower]) link(aggregation, other);
    });
  }
}

function ring(builder: TopologyBuilder, { switches, maxCost }: Numbers, random: Random): void {
  const link = linker(builder, maxCost, random);
  addSwitches(builder, "s", switches);
  for (const at of range(switches > 2 ? switches : switches - 1)) link(at, (at + 1) % switches);
}

function grid(builder: TopologyBuilder, { rows, columns, maxCost }: Numbers, random: Random): void {
  const link = linker(builder, maxCost, random);
  for (let at = 0; at < rows * columns; at++) {
    builder.addSwitch(`s${at + 1}`, { position: [at % columns, Math.floor(at / columns)] });
    if (at % columns > 0) link(at - 1, at);
    if (at >= columns) link(at - columns, at);
  }
}

const GENERATORS = new Map<string, Generator>([
  ["waxman", { defaults: { switches: 100, links: 5 }, build: waxman }],
  ["fat-tree", { defaults: { k: 4, maxCost: 1 }, build: fatTree }],
  ["ring", { defaults: { switches: 6, maxCost: 1 }, build: ring }],
  ["grid", { defaults: { rows: 3, columns: 3, maxCost: 1 }, build: grid }],
]);

export function isGenerated(spec: string): boolean {
  return spec.includes(":") && GENERATORS.has(spec.slice(0, spec.indexOf(":")));
}

/** Builds the topology that a text such as `waxman:switches=100,links=5,seed=2` describes. */
export function generateTopology(spec: string): Topology {
  return locating(
    () => spec,
    () => {
      const [name, ...settings] = spec.split(/[:,]/).filter(Boolean);
      const generator = GENERATORS.get(name);
      if (!generator) throw new InputError(`the generators are ${[...GENERATORS.keys()].join(", ")}`);
      const numbers: Numbers = { ...generator.defaults, seed: 1 };
      for (const setting of settings) {
        const [, key = "", value] = /^(\w+)=([1-9]\d{0,8})$/.exec(setting) ?? [];
        if (!Object.hasOwn(numbers, key)) {
          throw new InputError(
            `${quoted(setting)} does not set one of ${Object.keys(numbers).join(", ")} to a whole number above 0`,
          );
        }
        numbers[key] = Number(value);
      }
      const builder = new TopologyBuilder();
      generator.build(builder, numbers, new Random(numbers.seed));
      return builder.build();
    },
  );
}
