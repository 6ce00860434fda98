import { excess } from "../fib/capacity.js";
import { readRoutes } from "../routes/files.js";
import { type RouteEvent, type RouteSink, type Source, STATIC_SOURCE } from "../routes/route.js";
import { range, sum } from "../support/arrays.js";
import { finish } from "../support/work.js";
import { Baseline } from "./baseline.js";
import { type ChurnFigures, ChurnMeter } from "./churn.js";
import { hasCapacities } from "./design.js";
import { Follower } from "./follower.js";
import type { InputFiles } from "./inputs.js";
import type { Plan } from "./plan.js";

/** The switch rate for convergence times, where none is set. */
export const ASSUMED_RATE = 500;
const MOST_SAMPLES = 120;

export interface Sample {
  /** Seconds since the first update. */
  readonly time: number;
  readonly entries: number;
  readonly largest: number;
  readonly flowMods: number;
  readonly unaggregatedFlowMods: number;
}

export interface ReplaySummary extends ChurnFigures {
  readonly updates: number;
  /** All that the switches were sent after their first table, re-aggregation included. */
  readonly flowMods: number;
  /** What plain shortest-path tables would have needed, with each update sent alone, and with the same window. */
  readonly unaggregatedFlowMods: number;
  readonly windowedUnaggregatedFlowMods: number;
  readonly unaggregated: ChurnFigures;
  readonly initialEntries: number;
  /** The largest table after any update, and whether any was over its capacity. */
  readonly peakLargest: number;
  readonly everOver: boolean;
  readonly refits: number;
  /** The blocks that switches drop at the end for lack of room. */
  readonly shedBlocks: number;
  readonly timeline: readonly Sample[];
}

/** Plays updates into a plan, by their own timestamps. */
export class Replay implements RouteSink {
  private readonly follower: Follower;
  private readonly alone: Baseline;
  private readonly windowed: Baseline;
  private readonly meters: ChurnMeter[];
  private readonly initialEntries: number;
  private readonly isLimited: boolean;
  private readonly switches: number[];
  private timeline: Sample[] = [];
  private sampleEvery = 1;
  private updates = 0;
  private start = Number.NaN;
  private now = 0;
  private deliveredAt = -Infinity;
  private peakLargest = 0;
  private everOver = false;

  constructor(private readonly plan: Plan) {
    const { fib, keeper, routing, design, feed } = plan;
    this.switches = range(fib.switches);
    this.isLimited = hasCapacities(design);
    this.initialEntries = sum(this.sizes());
    this.follower = new Follower(keeper, routing, () => this.now);
    [this.alone, this.windowed] = [0, 1].map(() => new Baseline(fib.topology, routing.graph));
    keeper.editor.flowMods.fill(0);
    const rates = design.switches.map(({ rate }) => (rate === Infinity ? ASSUMED_RATE : rate));
    this.meters = [keeper.editor.flowMods, this.alone.flowMods].map((counters) => new ChurnMeter(counters, rates));
    feed.onRoute = (_, before, after) => {
      this.follow();
      this.windowed.charge(before, after);
    };
    this.closeSecond();
  }

  route(event: RouteEvent): void {
    const { rib } = this.plan.inputs;
    const { selector } = this.plan.feed;
    const { prefix, source } = event;
    if (event.multicast) return;
    this.updates++;
    this.advanceTo(event.time);
    const paths = rib.pathsOf(prefix);
    const before = selector.select(prefix, paths)?.target;
    // A plain route is a choice already made, so it replaces a peer's paths, and a peer's news replaces it.
    for (const path of paths) {
      const isReplaced =
        path.source.kind !== "connected" && (source === STATIC_SOURCE || path.source === STATIC_SOURCE);
      if (isReplaced) rib.withdraw(prefix, path.source, path.pathId);
    }
    rib.apply(event);
    this.alone.charge(before, selector.select(prefix, rib.pathsOf(prefix))?.target);
    if (this.now >= this.deliveredAt + this.plan.design.window) this.deliver();
  }

  sourceDown(source: Source, time: number): void {
    const { rib } = this.plan.inputs;
    this.advanceTo(time);
    this.deliver();
    const before = this.windowed.flowMods.slice();
    finish(rib.removeOlder(source.name, rib.nextEpoch()));
    this.deliver();
    for (const sw of this.switches) this.alone.flowMods[sw] += this.windowed.flowMods[sw] - before[sw];
  }

  finish(): ReplaySummary {
    const { editor } = this.plan.keeper;
    this.deliver();
    this.sampleEvery = 0;
    this.closeSecond();
    const [own, plain] = this.meters.map(({ worstBurst, convergenceSeconds }) => ({ worstBurst, convergenceSeconds }));
    const { updates, initialEntries, peakLargest, everOver, timeline } = this;
    return {
      updates,
      flowMods: sum(editor.flowMods),
      unaggregatedFlowMods: sum(this.alone.flowMods),
      windowedUnaggregatedFlowMods: sum(this.windowed.flowMods),
      ...own,
      unaggregated: plain,
      initialEntries,
      peakLargest,
      everOver,
      refits: this.follower.refits,
      shedBlocks: sum(editor.scope.shed.map(({ size }) => size)),
      timeline,
    };
  }

  private sizes(): number[] {
    return this.switches.map((sw) => this.plan.fib.entryCount(sw));
  }

  private advanceTo(time: number): void {
    if (Number.isNaN(this.start)) this.start = time;
    const dueAt = this.deliveredAt + this.plan.design.window;
    if (this.plan.inputs.rib.changes > 0 && time - this.start >= dueAt) {
      this.setClock(dueAt);
      this.deliver();
    }
    this.setClock(time - this.start);
  }

  private setClock(time: number): void {
    if (Math.floor(time) > Math.floor(this.now)) this.closeSecond();
    this.now = Math.max(this.now, time);
  }

  private deliver(): void {
    if (this.plan.inputs.rib.changes === 0) return;
    this.deliveredAt = this.now;
    finish(this.plan.feed.deliver());
    this.follow();
  }

  private follow(): void {
    const { editor } = this.plan.keeper;
    this.follower.follow();
    if (!this.isLimited) return;
    this.peakLargest = Math.max(this.peakLargest, ...this.sizes());
    this.everOver ||= this.switches.some((sw) => excess(editor.capacities[sw], editor.usage(sw)) > 0);
  }

  private closeSecond(): void {
    this.follower.maintain();
    for (const meter of this.meters) meter.closeSecond(Math.floor(this.now));
    const sizes = this.sizes();
    const largest = Math.max(...sizes);
    this.peakLargest = Math.max(this.peakLargest, largest);
    if (this.now < (this.timeline.at(-1)?.time ?? -Infinity) + this.sampleEvery) return;
    const [flowMods, unaggregatedFlowMods] = [this.plan.keeper.editor.flowMods, this.alone.flowMods].map(sum);
    this.timeline.push({ time: this.now, entries: sum(sizes), largest, flowMods, unaggregatedFlowMods });
    if (this.timeline.length <= MOST_SAMPLES) return;
    this.timeline = this.timeline.filter((_, index) => index % 2 === 0);
    this.sampleEvery *= 2;
  }
}

/** Plays a file of updates, plain or MRT, into a plan. */
export async function replayFile(
  plan: Plan,
  path: string,
  { warn, progress }: Pick<InputFiles, "warn" | "progress"> = {},
): Promise<ReplaySummary> {
  const replay = new Replay(plan);
  const sink: RouteSink = {
    route: (event) => replay.route(event),
    sourceDown: (source, time) => replay.sourceDown(source, time),
    warn,
  };
  await readRoutes(path, sink, (fraction) => progress?.("replaying", fraction));
  return replay.finish();
}
