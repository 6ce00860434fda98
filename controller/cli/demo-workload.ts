import { basename } from "node:path";
import type { Config } from "../core/config.js";
import { targetName } from "../core/events.js";
import { type Cues, cuesOfChanges, cuesOfFile } from "../core/playback.js";
import { stageRoutes } from "../core/sources.js";
import { Plan } from "../planning/plan.js";
import { CHURN_SHAPE } from "../routes/churn-shape.js";
import { Rib } from "../routes/rib.js";
import { type Source, STATIC_SOURCE } from "../routes/route.js";
import { type SyntheticRoute, SyntheticTable } from "../routes/synthetic.js";
import { SyntheticChurn } from "../routes/synthetic-churn.js";
import { attributesFor } from "../routes/text/values.js";
import { InputError } from "../support/errors.js";
import { grouped, short } from "../support/format.js";
import { Random } from "../support/random.js";
import type { Topology } from "../topology/topology.js";
import { type DemoOptions, EDGE, SYNTHETIC_CHURN, SYNTHETIC_SIZE, SYNTHETIC_TABLE_SIZE } from "./demo-options.js";
import { progress, warn } from "./output.js";
import { warnOfHeld } from "./plan.js";

/** The routes that the demo starts with. */
export interface DemoTable {
  readonly rib: Rib;
  /** Those that have an exit, and all the exits that they use or may move to. */
  readonly routes: readonly SyntheticRoute[];
  readonly exits: readonly string[];
  /** The flows that a switch holds in a table. */
  readonly tableSize: number;
  readonly description: string;
}

/** What then happens to them. */
export interface DemoUpdates {
  readonly cues: Cues;
  readonly speed: number;
  readonly description: string;
}

const MOST_EXITS = 37;
/** A table that is sized for real routes leaves this much room, for updates and for the paths round a failure. */
const SPARE = 1.5;
const TRANSIT_SHARE = 0.99;

/** Each transit has a second path to nearly every prefix, and none sends a default route. */
function addTransitPaths(rib: Rib, { exits }: Topology, routes: readonly SyntheticRoute[], seed: number): void {
  const random = new Random(seed);
  for (const { name } of exits.filter(({ role }) => role === "transit")) {
    const source: Source = { name, kind: "bgp", routerId: 0 };
    for (const { prefix } of routes)
      if (random.fraction() < TRANSIT_SHARE) rib.announce(prefix, source, 0, attributesFor(name));
  }
}

function syntheticTable({ topology }: Config, options: DemoOptions): DemoTable {
  const { edge, size = edge ? EDGE.size : SYNTHETIC_SIZE, seed, tableSize } = options;
  const peers = topology.exits.flatMap(({ kind, name }) => (kind === "peer" ? name : []));
  if (peers.length === 0) throw new InputError("--topology: synthetic routes need an exit that has a neighbour");
  const exits = new Random(seed).shuffled(peers).slice(0, MOST_EXITS);
  const { routes } = new SyntheticTable(size, exits, seed);
  const rib = new Rib();
  for (const { prefix, exit } of routes) rib.announce(prefix, STATIC_SOURCE, 0, attributesFor(exit));
  addTransitPaths(rib, topology, routes, seed);
  const description = `${grouped(size)} synthetic routes (seed ${seed})`;
  return { rib, routes, exits, tableSize: tableSize ?? SYNTHETIC_TABLE_SIZE, description };
}

/** Some switches keep both families in one table, so the size is for all of a switch's entries. */
function sizeFor(plan: Plan): number {
  const { largest } = plan.aggregate(progress).summary();
  return Math.max(SYNTHETIC_TABLE_SIZE, 1000 * Math.ceil((SPARE * largest) / 1000));
}

async function realTable({ topology, settings }: Config, paths: string[], tableSize?: number): Promise<DemoTable> {
  progress("reading routes", 0);
  const rib = await stageRoutes(paths, warn, settings);
  const plan = new Plan({ topology, rib, popular: [] }, settings);
  warnOfHeld(plan.feed.held());
  const routes: SyntheticRoute[] = [];
  let isSpread = false;
  for (const { prefix, paths: own } of rib.routes()) {
    const best = plan.feed.selector.select(prefix, own);
    if (best) routes.push({ prefix, exit: targetName(plan.fib.topology, best.target) });
    isSpread ||= best !== undefined && plan.feed.resolver.isSpread(best.path);
  }
  const exits = [...new Set(routes.map(({ exit }) => exit))];
  const spread = isSpread ? ` (next hops spread with seed ${settings.spread})` : "";
  const description = `${grouped(rib.prefixes)} routes from ${paths.map((path) => basename(path)).join(", ")}${spread}`;
  return { rib, routes, exits, tableSize: tableSize ?? sizeFor(plan), description };
}

export async function tableOf(config: Config, options: DemoOptions): Promise<DemoTable> {
  const tableSize = options.tableSize ?? (options.edge ? EDGE.tableSize : undefined);
  return options.routes
    ? realTable(config, options.routes, tableSize)
    : syntheticTable(config, { ...options, tableSize });
}

export async function updatesOf({ topology }: Config, table: DemoTable, options: DemoOptions): Promise<DemoUpdates> {
  const { updates, speed = 1, seed, churn = options.routes ? 0 : SYNTHETIC_CHURN } = options;
  if (updates !== undefined) {
    const pace = speed === 1 ? "in real time" : `at ${short(speed)} times their speed`;
    const description = `updates from ${basename(updates)} ${pace}`;
    return { cues: await cuesOfFile(updates, topology, warn), speed, description };
  }
  if (churn === 0) return { cues: [], speed, description: "no churn" };
  return {
    cues: cuesOfChanges(new SyntheticChurn(table.routes, table.exits, seed)),
    speed: churn / CHURN_SHAPE.perSecond,
    description: "synthetic churn",
  };
}
