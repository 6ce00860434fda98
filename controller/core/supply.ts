import type { Fib } from "../fib/fib.js";
import type { Prefix } from "../ip/prefix.js";
import { formatPrefix } from "../ip/text.js";
import type { Fabric, Overrides } from "../network/fabric/fabric.js";
import type { RouteSupply } from "../network/forwarding/forwarding.js";
import { Baseline } from "../planning/baseline.js";
import type { ExitHealth } from "../planning/exits.js";
import { RouteFeed } from "../planning/feed.js";
import type { FullSettings } from "../planning/settings.js";
import { BLACKHOLE } from "../routes/text/ip-route.js";
import type { Work } from "../support/work.js";
import type { Graph } from "../topology/graph.js";
import type { Topology } from "../topology/topology.js";
import type { ControllerEvent } from "./events.js";
import type { RouteSources } from "./sources.js";

const MOST_EVENTS_AT_ONCE = 1000;

export function targetName({ exits }: Topology, target: number): string {
  return exits[target]?.name ?? BLACKHOLE;
}

/** An exit on a drained switch, or cut off from most of the network, serves only the routes that have no other. */
export function exitHealth(fabric: Fabric, graph: Graph, { drainedSwitches }: Overrides): ExitHealth[] {
  const { switches, exits } = fabric.topology;
  const mainland = new Set(graph.islands()[0]);
  return exits.map(({ switch: sw }, exit) => ({
    fault: fabric.exitFault(exit),
    isLastResort: !mainland.has(sw) || drainedSwitches.includes(switches[sw].name),
  }));
}

export interface SupplySetup {
  readonly sources: RouteSources;
  readonly fib: Fib;
  readonly fabric: Fabric;
  readonly settings: FullSettings;
  readonly popular: readonly Prefix[];
  readonly busiest: readonly Prefix[];
  isLive(): boolean;
  emit(event: ControllerEvent): void;
  onBusiest(prefixes: readonly Prefix[]): void;
}

/** Supplies the forwarding loop with the routes whose exits work, and counts what plain tables would have needed. */
export class LiveSupply implements RouteSupply {
  readonly feed: RouteFeed;
  readonly baseline: Baseline;
  private popular = new Map<string, Prefix>();
  private wantedPopular: readonly Prefix[] | undefined;
  private isDelivering = false;
  private changed = 0;

  constructor(private readonly setup: SupplySetup) {
    const { sources, fib, settings } = setup;
    this.feed = new RouteFeed(sources.rib, fib, settings);
    this.baseline = new Baseline(fib.topology, fib.classes.routing.graph);
    this.wantedPopular = [...setup.popular, ...setup.busiest];
    this.feed.onRoute = (prefix, before, after) => {
      if (!setup.isLive()) {
        this.baseline.note(before, after);
        return;
      }
      this.baseline.charge(before, after);
      if (++this.changed > MOST_EVENTS_AT_ONCE) return;
      setup.emit({
        type: "route",
        prefix: formatPrefix(prefix),
        exit: after === undefined ? undefined : targetName(fib.topology, after),
      });
    };
  }

  get isComplete(): boolean {
    return this.setup.sources.isComplete && !this.setup.sources.isBeingWritten;
  }

  get hasChanges(): boolean {
    return this.isDelivering || this.setup.sources.rib.changes > 0 || this.wantedPopular !== undefined;
  }

  *deliver(): Work<boolean> {
    if (this.setup.sources.isBeingWritten) return false;
    this.isDelivering = true;
    this.changed = 0;
    yield* this.feed.deliver();
    this.markPopular();
    this.isDelivering = false;
    if (this.changed > MOST_EVENTS_AT_ONCE)
      this.setup.emit({ type: "routesSkipped", count: this.changed - MOST_EVENTS_AT_ONCE });
    return true;
  }

  *review(graph: Graph): Work<boolean> {
    const { fabric, sources, isLive } = this.setup;
    const { selector } = this.feed;
    const health = exitHealth(fabric, graph, fabric.overrides);
    yield* this.baseline.reroute(graph, isLive());
    if (JSON.stringify(health) === JSON.stringify(selector.health)) return false;
    selector.health = health;
    sources.rib.touchAll();
    return true;
  }

  setBusiest(prefixes: readonly Prefix[]): void {
    // Counters that are all zero, as after a switch's restart, are no reason to forget what was popular.
    if (prefixes.length === 0) return;
    this.wantedPopular = [...this.setup.popular, ...prefixes];
    this.setup.onBusiest(prefixes);
  }

  private markPopular(): void {
    if (!this.wantedPopular) return;
    const wanted = new Map(this.wantedPopular.map((prefix) => [formatPrefix(prefix), prefix]));
    for (const [name, prefix] of this.popular) if (!wanted.has(name)) this.setup.fib.setPopular(prefix, false);
    for (const [name, prefix] of wanted) if (!this.popular.has(name)) this.setup.fib.setPopular(prefix, true);
    this.popular = wanted;
    this.wantedPopular = undefined;
  }
}
