import { DEFAULT_TIMERS, type Design, routingOn } from "../engine/design.js";
import { Engine } from "../engine/engine.js";
import type { HeldRoutes, RouteFeed } from "../engine/routes/feed.js";
import { excess, slotsUsed, type Usage } from "../fib/capacity.js";
import type { Routing } from "../fib/classes.js";
import type { Entry, Fib } from "../fib/fib.js";
import { isWithin, type Layout } from "../fib/fitting/layout.js";
import { Trial } from "../fib/fitting/trial.js";
import { formatAction } from "../fib/hops.js";
import { type OverflowSummary, summarise } from "../fib/overflow/loss.js";
import { type Promises, type Verdict, verify } from "../fib/verify.js";
import { formatPrefix } from "../ip/text.js";
import { FixturePlanner } from "../network/forwarding/fixture-planner.js";
import { Pipeline } from "../network/pipeline/pipeline.js";
import { plannedSurroundings } from "../network/pipeline/wiring.js";
import { range, sum } from "../support/arrays.js";
import { finish } from "../support/work.js";
import { hasRoles, type SwitchId } from "../topology/topology.js";
import { designOf, hasCapacities } from "./design.js";
import type { Inputs, StageProgress } from "./inputs.js";
import { type TrafficReport, trafficReport } from "./loads.js";
import { Outages } from "./outages.js";
import type { Settings } from "./settings.js";

export interface SwitchSummary {
  readonly name: string;
  readonly entries: number;
  readonly ipv4: number;
  readonly ipv6: number;
  /** With a capacity: all the slots in use, fixed flows and tunnels included, and by how many it misses its room. */
  readonly slots?: number;
  readonly over?: number;
  readonly virtualPrefixes?: number;
}

export interface PlanSummary extends OverflowSummary {
  readonly algorithm: string;
  readonly routes: number;
  readonly held: readonly HeldRoutes[];
  readonly entries: number;
  readonly largest: number;
  /** The mean table's share of the routes. */
  readonly residual: number;
  readonly fits: boolean;
  /** The last step that fitting took. */
  readonly fitting: "none" | "edge" | "lfc" | "virtual" | "overflow";
  /** Whether holes are dropped at the edge, by the settings or to fit. */
  readonly dropsAtEdge: boolean;
  readonly virtualPrefixes: number;
  /** The prefixes that fitting has put on every switch for their traffic. */
  readonly busiestPrefixes: number;
  readonly worstDetour: number;
  readonly switches: readonly SwitchSummary[];
}

/** What tables made under some settings must keep to. `atEdge` is whether fitting may have moved the drops there. */
export function promisesOf({ routing, scheme, maxDetour = 0 }: Design, isVirtual: boolean, atEdge: boolean): Promises {
  return {
    correctness: routing.unrouted === "any" ? "weak" : scheme.correctness,
    carriesUnrouted: routing.unrouted !== "drop" || isVirtual || atEdge,
    unroutedByTransit: routing.unrouted === "transit",
    maxStretch: routing.rules.maxStretch,
    maxDetour: isVirtual ? maxDetour : 0,
  };
}

function lastStepOf({ virtual, lfcFirst, edge }: Layout): PlanSummary["fitting"] {
  return virtual.length > 0 ? "virtual" : lfcFirst.length > 0 ? "lfc" : edge ? "edge" : "none";
}

/** Every switch's table for some routes, topology and settings: an engine whose switches are taken to hold them. */
export class Plan {
  readonly design: Design;
  readonly engine: Engine;
  readonly fib: Fib;
  readonly feed: RouteFeed;
  /** The routing before any layout. */
  readonly routing: Routing;
  /** How far replays have taken the engine's clock, and what they have left down. */
  clock = 0;
  readonly outages: Outages;
  private counted: { readonly version: number; readonly summary: OverflowSummary } | undefined;

  /** Takes up the routes. The tables stay empty until `aggregate` is called. */
  constructor(
    readonly inputs: Inputs,
    readonly settings: Settings = {},
  ) {
    const { topology, rib, popular, traffic = [] } = inputs;
    this.design = designOf(topology, settings);
    this.engine = new Engine({ topology, design: this.design, rib, timers: { ...DEFAULT_TIMERS, audit: Infinity } });
    this.fib = this.engine.fib;
    this.feed = this.engine.routes;
    this.routing = routingOn(this.design, this.engine.graph);
    this.outages = new Outages(topology);
    this.feed.setPopular(popular);
    this.engine.capacity.setTraffic(traffic, 0);
    finish(this.feed.load());
  }

  aggregate(progress?: StageProgress): this {
    const { switches } = this.engine;
    if (hasCapacities(this.design)) {
      progress?.("fitting", 0);
      this.bookFixedSlots();
    }
    let filled = 0;
    for (const _ of this.engine.preload())
      if (switches[filled]?.table.entries > 0) progress?.("aggregating", ++filled / switches.length);
    return this;
  }

  /** Follows every address from every switch. */
  verify(): Verdict {
    const { fib, design, engine } = this;
    // Tables from a file do not say what fitting has done.
    const atEdge = engine.isLive ? engine.capacity.layout.edge : design.mayDropAtEdge && hasCapacities(design);
    const outOfService = new Set(range(fib.switches).filter((sw) => !engine.rollout.inService[sw]));
    const mayDivert = engine.isLive ? engine.fib.isOverflowing : hasRoles(fib.topology) && hasCapacities(design);
    const promises = { ...promisesOf(design, fib.tunnelled.size > 0, atEdge), mayDivert };
    return finish(verify(fib, engine.graph, promises, { changing: new Set(), outOfService }));
  }

  /** Where the traffic goes, if any was given. */
  traffic(): TrafficReport | undefined {
    const { traffic = [] } = this.inputs;
    return traffic.length > 0 ? trafficReport(this.fib, this.engine.graph, traffic) : undefined;
  }

  /** The sizes that `unrouted: edge` would give, if that is left open, is not in use, and would change anything. */
  sizesAtEdge(): { entries: number; largest: number } | undefined {
    const { fib, design, engine } = this;
    if (!design.mayDropAtEdge || !engine.policy.isOptimising || engine.capacity.layout.edge || engine.fib.isOverflowing)
      return undefined;
    const trial = new Trial(
      fib,
      this.routing,
      design.switches.map(() => 0),
    );
    if (!finish(trial.hasHoles())) return undefined;
    const sizes = finish(trial.usageUnder({ ...engine.capacity.layout, edge: true })).map(
      ({ ipv4, ipv6 }) => ipv4 + ipv6,
    );
    return { entries: sum(sizes), largest: Math.max(...sizes) };
  }

  /** A switch that is down holds nothing. */
  usageOf(sw: SwitchId): Usage {
    const { rollout, switches } = this.engine;
    return rollout.inService[sw] ? switches[sw].table.usage() : { ipv4: 0, ipv6: 0, other: 0 };
  }

  summary(): PlanSummary {
    const { fib, engine } = this;
    const { layout, fit, worstDetour } = engine.capacity;
    const { capacities } = engine.capacity.constraints();
    const switches = fib.topology.switches.map(({ name }, sw): SwitchSummary => {
      const usage = this.usageOf(sw);
      const plain = { name, entries: usage.ipv4 + usage.ipv6, ipv4: usage.ipv4, ipv6: usage.ipv6 };
      if (!hasCapacities(this.design)) return plain;
      const virtualPrefixes = layout.virtual.filter(({ points }) => points.includes(sw)).length;
      return {
        ...plain,
        slots: slotsUsed(capacities[sw], usage),
        over: Math.max(0, excess(capacities[sw], usage)),
        virtualPrefixes,
      };
    });
    const entries = sum(switches.map((own) => own.entries));
    return {
      algorithm: this.design.scheme.name,
      routes: fib.routes,
      held: this.feed.held(),
      entries,
      largest: Math.max(...switches.map((own) => own.entries)),
      residual: fib.routes === 0 ? 0 : entries / fib.switches / fib.routes,
      fits: fit ? fit.fits || this.fitsByDiverting() : switches.every(({ over }) => !over),
      fitting: engine.fib.isOverflowing ? "overflow" : lastStepOf(layout),
      ...this.overflow(),
      dropsAtEdge: fib.classes.routing.unrouted === "edge",
      virtualPrefixes: layout.virtual.length,
      busiestPrefixes: layout.busiest.length,
      worstDetour,
      switches,
    };
  }

  /** Each switch's entries in address order, as text. */
  *tables(): Generator<{ switch: string; entries: Iterable<{ prefix: string; action: string }> }> {
    const { fib } = this;
    const nodes = finish(fib.occupiedNodes());
    function* written(entries: Iterable<Entry>): Generator<{ prefix: string; action: string }> {
      for (const { prefix, action } of entries)
        yield { prefix: formatPrefix(prefix), action: formatAction(fib.topology, action) };
    }
    for (const [sw, { name }] of fib.topology.switches.entries())
      yield { switch: name, entries: written(fib.entries(sw, this.engine.rollout.inService[sw] ? nodes : [])) };
  }

  /** It takes a walk of the whole table, and so is kept until that changes. */
  private overflow(): OverflowSummary {
    const { fib } = this;
    if (this.counted?.version !== fib.version) this.counted = { version: fib.version, summary: finish(summarise(fib)) };
    return this.counted.summary;
  }

  /** Once updates have been played, a table may have used some of its headroom, as under any layout. */
  private fitsByDiverting(): boolean {
    const { fib, capacity, switches } = this.engine;
    const limits = capacity.limits()[this.clock > 0 ? "tolerated" : "planned"];
    return (
      hasRoles(fib.topology) &&
      !fib.isDropping &&
      isWithin(
        limits,
        switches.map(({ sw }) => this.usageOf(sw)),
      )
    );
  }

  private bookFixedSlots(): void {
    const { topology } = this.fib;
    const { switches } = this.engine;
    const fixtures = new FixturePlanner(new Pipeline(topology, this.design), switches, plannedSurroundings(topology));
    finish(fixtures.findDetours(this.routing.graph));
    for (const { table } of switches) table.fixedSlots = fixtures.plan(table.sw).slots;
  }
}
