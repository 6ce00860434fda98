import { excess, slotsUsed } from "../fib/capacity.js";
import type { Routing } from "../fib/classes.js";
import { type Entry, Fib } from "../fib/fib.js";
import { type Fit, zoneChanges } from "../fib/fitting/layout.js";
import { formatAction } from "../fib/hops.js";
import { Keeper } from "../fib/updates/keeper.js";
import { type Promises, type Verdict, verify } from "../fib/verify.js";
import { formatPrefix } from "../ip/text.js";
import type { Design } from "../network/forwarding/design.js";
import { FixturePlanner } from "../network/forwarding/fixture-planner.js";
import { Pipeline } from "../network/pipeline/pipeline.js";
import { range, sum } from "../support/arrays.js";
import { finish } from "../support/work.js";
import { Graph, plannedCosts } from "../topology/graph.js";
import { designOf, hasCapacities } from "./design.js";
import { type HeldRoutes, RouteFeed } from "./feed.js";
import type { Inputs, StageProgress } from "./inputs.js";
import { type Settings, withDefaults } from "./settings.js";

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

export interface PlanSummary {
  readonly algorithm: string;
  readonly routes: number;
  readonly held: readonly HeldRoutes[];
  readonly entries: number;
  readonly largest: number;
  /** The mean table's share of the routes. */
  readonly residual: number;
  readonly fits: boolean;
  /** The last step that fitting took. */
  readonly fitting: "none" | "lfc" | "virtual";
  readonly virtualPrefixes: number;
  readonly worstDetour: number;
  readonly switches: readonly SwitchSummary[];
}

/** What tables made under some settings must keep to. */
export function promisesOf(design: Design, { rules, unrouted }: Routing, isVirtual: boolean): Promises {
  const correctness = unrouted === "any" ? "weak" : design.keeper.scheme.correctness;
  return { correctness, maxStretch: rules.maxStretch, maxDetour: isVirtual ? (design.keeper.maxDetour ?? 0) : 0 };
}

/** Every switch's table for some routes, topology and settings. */
export class Plan {
  readonly design: Design;
  readonly fib: Fib;
  readonly keeper: Keeper;
  readonly feed: RouteFeed;
  /** The routing before any layout. */
  readonly routing: Routing;
  fit: Fit | undefined;

  /** Takes up the routes. The tables stay empty until `aggregate` is called. */
  constructor(
    readonly inputs: Inputs,
    readonly settings: Settings = {},
  ) {
    const { topology, rib, popular } = inputs;
    this.design = designOf(topology, settings);
    this.routing = this.design.routing(Graph.of(topology));
    this.fib = new Fib(topology, this.routing);
    this.keeper = new Keeper(this.fib, this.design.keeper);
    this.feed = new RouteFeed(rib, this.fib, withDefaults(settings));
    finish(this.feed.deliver());
    for (const prefix of popular) this.fib.setPopular(prefix, true);
  }

  aggregate(progress?: StageProgress): this {
    const { fib, keeper } = this;
    if (hasCapacities(this.design)) {
      progress?.("fitting", 0);
      this.bookCapacities();
      this.fit = finish(keeper.fit(this.routing));
      finish(fib.classes.reroute(keeper.routingFor(this.routing)));
      for (const move of zoneChanges(fib, keeper.layout)) move();
    }
    finish(keeper.load(range(fib.switches), (fraction) => progress?.("aggregating", fraction)));
    return this;
  }

  /** Follows every address from every switch. */
  verify(): Verdict {
    return finish(
      verify(this.fib, this.routing.graph, promisesOf(this.design, this.routing, this.fib.tunnelled.size > 0)),
    );
  }

  summary(): PlanSummary {
    const { fib, keeper } = this;
    const { editor, layout } = keeper;
    const { capacities } = keeper.constraints();
    const switches = fib.topology.switches.map(({ name }, sw): SwitchSummary => {
      const usage = editor.usage(sw);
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
      algorithm: this.design.keeper.scheme.name,
      routes: fib.routes,
      held: this.feed.held(),
      entries,
      largest: Math.max(...switches.map((own) => own.entries)),
      residual: fib.routes === 0 ? 0 : entries / fib.switches / fib.routes,
      fits: this.fit?.fits ?? switches.every(({ over }) => !over),
      fitting: layout.virtual.length > 0 ? "virtual" : layout.lfcFirst.length > 0 ? "lfc" : "none",
      virtualPrefixes: layout.virtual.length,
      worstDetour: this.fit?.fits ? this.fit.worstDetour : 0,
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
      yield { switch: name, entries: written(fib.entries(sw, nodes)) };
  }

  private bookCapacities(): void {
    const { design, fib, keeper } = this;
    const unresolved = { linkCost: plannedCosts(fib.topology), neighbourMac: () => undefined, hostsAt: () => [] };
    const fixtures = new FixturePlanner(new Pipeline(fib.topology, design.pipeline), keeper.editor, unresolved);
    finish(fixtures.findDetours(this.routing.graph));
    for (const [sw, { capacity }] of design.switches.entries()) {
      keeper.editor.capacities[sw] = capacity;
      fixtures.contentsOf(sw);
    }
  }
}
