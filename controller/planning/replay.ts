import { Baseline } from "../engine/routes/baseline.js";
import { readRoutes } from "../routes/files.js";
import type { Outage, RouteEvent, RouteSink, Source } from "../routes/route.js";
import { applyUpdate } from "../routes/updates.js";
import { sum } from "../support/arrays.js";
import { finish } from "../support/work.js";
import { exitNamed } from "../topology/topology.js";
import { type ChurnFigures, ChurnMeter } from "./churn.js";
import { hasCapacities, longestRest } from "./design.js";
import type { InputFiles } from "./inputs.js";
import { type LossFigures, LossMeter } from "./loss.js";
import { OfflineDriver } from "./offline.js";
import type { Plan } from "./plan.js";
import { SessionWaves } from "./sessions.js";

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

export interface SwitchChurn {
  readonly name: string;
  readonly flowMods: number;
  readonly unaggregatedFlowMods: number;
  readonly initialEntries: number;
  readonly entries: number;
}

/** It has figures for loss only if some exit or session has gone down or come up. */
export interface ReplaySummary extends ChurnFigures, Partial<LossFigures> {
  readonly updates: number;
  /** The events of links, switches, exits and sessions. */
  readonly outages: number;
  /** All that the switches were sent after their first table, re-aggregation included. */
  readonly flowMods: number;
  /** What plain shortest-path tables would have needed, with each update sent alone, and with the same window. */
  readonly unaggregatedFlowMods: number;
  readonly windowedUnaggregatedFlowMods: number;
  readonly unaggregated: ChurnFigures;
  readonly windowedUnaggregated: ChurnFigures;
  readonly initialEntries: number;
  /** The largest table after any update, and whether any was over its capacity. */
  readonly peakLargest: number;
  readonly everOver: boolean;
  readonly refits: number;
  /** The prefixes that switches drop at the end for lack of room. */
  readonly shedBlocks: number;
  readonly bySwitch: readonly SwitchChurn[];
  readonly timeline: readonly Sample[];
}

/** Plays updates into a plan's engine by their own timestamps, and measures what it sends. */
export class Replay implements RouteSink {
  private readonly driver: OfflineDriver;
  /** What plain tables would need for each update alone, and what they had needed before this replay. */
  private readonly alone: Baseline;
  private readonly windowedBefore: number;
  private readonly meters: ChurnMeter[];
  private readonly initialSizes: number[];
  private readonly isLimited: boolean;
  private readonly startedAt: number;
  private readonly sessions: SessionWaves;
  private loss: LossMeter | undefined;
  /** From an event of an exit or session until the network has come to rest. */
  private isMeasuringLoss = false;
  private timeline: Sample[] = [];
  private sampleEvery = 1;
  private updates = 0;
  private outages = 0;
  /** The time of the outages that the engine has yet to be told of. */
  private outagesAt: number | undefined;
  private firstTime = Number.NaN;
  private peakLargest = 0;
  private everOver = false;
  private refits = 0;
  private behindSince: number | undefined;
  private longestBehind = 0;

  constructor(private readonly plan: Plan) {
    const { engine, design } = plan;
    this.driver = new OfflineDriver(engine);
    this.sessions = new SessionWaves(engine.routes);
    this.startedAt = this.driver.now = plan.clock;
    this.isLimited = hasCapacities(design);
    this.initialSizes = this.sizes();
    this.alone = new Baseline(engine.fib.targets, engine.graph);
    this.windowedBefore = sum(engine.routes.baseline.flowMods);
    const rates = design.switches.map(({ rate }) => (rate === Infinity ? ASSUMED_RATE : rate));
    this.meters = [this.driver.sent, this.alone.flowMods, engine.routes.baseline.flowMods].map(
      (counters) => new ChurnMeter(counters, rates),
    );
    this.run();
    this.closeSecond();
  }

  route(event: RouteEvent): void {
    if (event.multicast) return;
    this.updates++;
    this.advanceTo(event.time);
    this.change(event, applyUpdate);
    this.deliverIfDue();
  }

  sourceDown(source: Source, time: number): void {
    const { rib } = this.plan.engine.routes;
    this.advanceTo(time);
    this.atOnce(() => finish(rib.batch(rib.removeOlder(source.name, rib.nextEpoch()))));
  }

  /** Events of one time are taken together. */
  outage(outage: Outage): void {
    if (outage.time !== this.outagesAt) this.advanceTo(outage.time);
    const { kind, isUp, names, seconds } = outage;
    const { engine, outages } = this.plan;
    outages.apply(outage);
    this.outages++;
    if (kind === "session")
      this.sessions.start(exitNamed(engine.fib.topology, names[0]), isUp, this.driver.now, seconds);
    else this.outagesAt = outage.time;
    if (kind !== "session" && kind !== "exit") return;
    this.loss ??= new LossMeter(engine, outages);
    this.isMeasuringLoss = true;
  }

  /** Ends once the switches have confirmed every update. */
  finish(): ReplaySummary {
    const { engine } = this.plan;
    this.tellOutages();
    this.hurry();
    while (!engine.isSettled || this.sessions.dueAt < Infinity) this.runAt(this.wakeAt);
    this.plan.clock = this.driver.now;
    this.sampleEvery = 0;
    this.closeSecond();
    const [own, unaggregated, windowedUnaggregated] = this.meters.map(({ worstBurst, convergenceSeconds }) => ({
      worstBurst,
      convergenceSeconds,
    }));
    const { updates, outages, initialSizes, peakLargest, everOver, refits, timeline, loss } = this;
    return {
      updates,
      outages,
      flowMods: sum(this.driver.sent),
      unaggregatedFlowMods: sum(this.alone.flowMods),
      windowedUnaggregatedFlowMods: sum(engine.routes.baseline.flowMods) - this.windowedBefore,
      worstBurst: own.worstBurst,
      convergenceSeconds: Math.max(own.convergenceSeconds, this.longestBehind),
      ...(loss && { lossSeconds: loss.lossSeconds, lostTrafficSeconds: loss.lostTrafficSeconds }),
      unaggregated,
      windowedUnaggregated,
      initialEntries: sum(initialSizes),
      peakLargest,
      everOver,
      refits,
      shedBlocks: sum(engine.switches.map(({ table }) => table.drops)),
      bySwitch: this.sizes().map((entries, sw) => ({
        name: engine.fib.topology.switches[sw].name,
        flowMods: this.driver.sent[sw],
        unaggregatedFlowMods: this.alone.flowMods[sw],
        initialEntries: initialSizes[sw],
        entries,
      })),
      timeline,
    };
  }

  private get wakeAt(): number {
    return Math.min(this.driver.wakeAt, this.sessions.dueAt);
  }

  private change(event: RouteEvent, apply: typeof applyUpdate): void {
    const { routes } = this.plan.engine;
    const { rib, resolver } = routes;
    const { prefix } = event;
    const paths = rib.pathsOf(prefix);
    const before = routes.targetFor(prefix, paths);
    apply(rib, event, paths);
    resolver.meetNextHops();
    this.alone.charge(before, routes.targetFor(prefix, rib.pathsOf(prefix)));
  }

  private sizes(): number[] {
    const { switches, rollout } = this.plan.engine;
    return switches.map(({ sw, table }) => (rollout.inService[sw] ? table.entries : 0));
  }

  /** For what no window holds back. Plain tables need the same for it with a window as without. */
  private atOnce(happen: () => void): void {
    const { flowMods } = this.plan.engine.routes.baseline;
    this.hurry();
    const before = flowMods.slice();
    happen();
    this.hurry();
    for (const sw of before.keys()) this.alone.flowMods[sw] += flowMods[sw] - before[sw];
  }

  /** A switch comes up with an empty table. */
  private tellOutages(): void {
    const { driver } = this;
    const { engine, outages } = this.plan;
    if (this.outagesAt === undefined) return;
    this.outagesAt = undefined;
    const health = outages.health();
    const changed = engine.switches.filter(({ sw }) => health.inService[sw] !== engine.rollout.inService[sw]);
    this.atOnce(() => {
      for (const { sw } of changed)
        driver.notify({ type: health.inService[sw] ? "connected" : "disconnected", switch: sw });
      this.run();
      for (const { sw } of changed.filter((own) => health.inService[own.sw]))
        driver.notify({ type: "readBack", switch: sw, size: 0, entries: [], limits: {}, isAtomic: true });
      driver.notify({ type: "health", health });
    });
    finish(this.alone.reroute(engine.graph, health.inService, false));
  }

  private hurry(): void {
    this.driver.notify({ type: "hurry" });
    this.run();
  }

  private deliverIfDue(): void {
    const { driver } = this;
    const { dueAt } = this.plan.engine.routes;
    if (dueAt <= driver.now) this.run();
    else driver.wakeAt = Math.min(driver.wakeAt, dueAt);
  }

  private advanceTo(fileTime: number): void {
    const { driver, plan } = this;
    this.tellOutages();
    if (Number.isNaN(this.firstTime)) this.firstTime = fileTime;
    const time = this.startedAt + fileTime - this.firstTime;
    if (time <= driver.now) return;
    // A file may have gaps of years. Once every timer has run out, nothing more happens in them.
    const restFrom = driver.now;
    const isAtRest = (): boolean =>
      !this.isMeasuringLoss && driver.now > Math.max(restFrom, driver.sentAt) + longestRest(plan.design);
    while (this.wakeAt <= time && !isAtRest()) this.runAt(this.wakeAt);
    this.setClock(time);
  }

  private setClock(time: number): void {
    if (this.isMeasuringLoss && time > this.driver.now) {
      this.loss?.count(time - this.driver.now);
      this.isMeasuringLoss = !this.plan.engine.isSettled || this.sessions.dueAt < Infinity;
    }
    if (Math.floor(time) > Math.floor(this.driver.now)) this.closeSecond();
    this.driver.now = Math.max(this.driver.now, time);
  }

  private runAt(time: number): void {
    this.setClock(time);
    if (this.sessions.dueAt <= time)
      for (const event of this.sessions.takeDue(time)) this.change(event, (rib) => rib.apply(event));
    this.run();
  }

  private run(): void {
    const { driver } = this;
    const { rollout, switches } = this.plan.engine;
    finish(driver.run());
    for (const { type } of driver.notices) if (type === "layout") this.refits++;
    driver.notices.length = 0;
    this.longestBehind = Math.max(this.longestBehind, driver.now - (this.behindSince ?? driver.now));
    this.behindSince = rollout.pending > 0 ? (this.behindSince ?? driver.now) : undefined;
    if (!this.isLimited) return;
    this.peakLargest = Math.max(this.peakLargest, ...this.sizes());
    this.everOver ||= switches.some(({ table }) => table.isOver);
  }

  private closeSecond(): void {
    const time = this.driver.now - this.startedAt;
    for (const meter of this.meters) meter.closeSecond(Math.floor(time));
    const sizes = this.sizes();
    const largest = Math.max(...sizes);
    this.peakLargest = Math.max(this.peakLargest, largest);
    if (time < (this.timeline.at(-1)?.time ?? -Infinity) + this.sampleEvery) return;
    const [flowMods, unaggregatedFlowMods] = [this.driver.sent, this.alone.flowMods].map(sum);
    this.timeline.push({ time, entries: sum(sizes), largest, flowMods, unaggregatedFlowMods });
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
    outage: (outage) => replay.outage(outage),
    warn,
  };
  await readRoutes(path, sink, (fraction) => progress?.("replaying", fraction));
  return replay.finish();
}
