import type { Connection } from "../../../switch-driver/connection.js";
import type { Pacer } from "../../../switch-driver/pacer.js";
import type { Fib } from "../../fib/fib.js";
import type { Layout } from "../../fib/fitting/layout.js";
import type { HopSet } from "../../fib/hops.js";
import { Keeper } from "../../fib/updates/keeper.js";
import { shedAround } from "../../fib/updates/shedding.js";
import type { Prefix } from "../../ip/prefix.js";
import { sum } from "../../support/arrays.js";
import { seconds } from "../../support/clock.js";
import { forEachOf, type Work } from "../../support/work.js";
import { Graph } from "../../topology/graph.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Alarms } from "../alarms.js";
import type { Fabric } from "../fabric/fabric.js";
import type { Dump } from "../pipeline/dump.js";
import { isHostFlow } from "../pipeline/fixtures.js";
import { Pipeline } from "../pipeline/pipeline.js";
import { adoptEntries, adoptNeighbours } from "./adoption.js";
import { Agent } from "./agent.js";
import { Auditor } from "./auditor.js";
import type { Design } from "./design.js";
import { Fitter } from "./fitter.js";
import { FixtureKeeper } from "./fixture-keeper.js";
import { FixturePlanner } from "./fixture-planner.js";
import { Loop } from "./loop.js";
import { Popularity } from "./popularity.js";
import { learnFrom } from "./refusals.js";
import type { RolloutTimers } from "./rollout.js";
import { Scheduler } from "./scheduler.js";

/** Where the routes come from. */
export interface RouteSupply {
  /** False until every source has delivered its table, or has had its time. */
  readonly isComplete: boolean;
  readonly hasChanges: boolean;
  /** Writes the changed routes into the FIB, unless a batch of them is half made. Returns whether it did. */
  deliver(): Work<boolean>;
  /** Learns of a new graph, and of exits that may have failed or returned. Returns whether routes may move. */
  review(graph: Graph): Work<boolean>;
  /** Sets the popular routes that the counters show. */
  setBusiest(prefixes: readonly Prefix[]): void;
}

export interface ForwardingSetup {
  readonly fib: Fib;
  readonly fabric: Fabric;
  readonly design: Design;
  readonly routes: RouteSupply;
  readonly pacers: readonly Pacer[];
  readonly alarms: Alarms;
  /** `audit` is the time in which every switch is read back once. */
  readonly timers: RolloutTimers & { readonly audit: number };
  /** The layout that was in use before, if any. */
  readonly layout: Layout | undefined;
  onLayout(layout: Layout): void;
  onConfirmed(sw: SwitchId, changes: number): void;
}

/** How long an entry that a switch refused stays shed before it is tried again, in multiples of the shed timer. */
const REFUSED_REST = 6;

/**
 * Keeps every switch's table in step with the routes and the fabric. It starts from whatever the switches hold, so a
 * restart and a change of settings are the same thing: a new one of these.
 */
export class Forwarding {
  readonly keeper: Keeper;
  readonly scheduler: Scheduler;
  readonly fitter: Fitter;
  readonly agents: Agent[];
  readonly loop = new Loop(() => this.pass());
  /** Whether it has begun to program the switches. */
  isLive = false;
  readonly pipeline: Pipeline;
  private readonly fixtures: FixtureKeeper;
  private readonly popularity: Popularity;
  private graph: Graph;
  private isGraphStale = true;

  private deliveredAt = -Infinity;
  private readonly auditor: Auditor;
  private readonly unsubscribe: () => void;

  constructor(private readonly setup: ForwardingSetup) {
    const { fib, fabric, design, alarms, timers, pacers } = setup;
    this.graph = fib.classes.routing.graph;
    this.keeper = new Keeper(fib, design.keeper);
    this.scheduler = new Scheduler(this.keeper, timers);
    this.fitter = new Fitter(this.keeper, design.switches, alarms, timers.shed / 10, setup.onLayout);
    this.pipeline = new Pipeline(fib.topology, design.pipeline);
    this.popularity = new Popularity(fib, design.popularFromCounters);
    this.agents = design.switches.map(({ rate, bundles, settleMs }, sw) => {
      pacers[sw].perSecond = rate;
      const parts = {
        fib,
        pipeline: this.pipeline,
        surroundings: fabric,
        outbox: this.scheduler.outboxes[sw],
        pacer: pacers[sw],
      };
      return new Agent(sw, {
        ...parts,
        bundles,
        settleMs,
        isTight: () => this.keeper.editor.capacities[sw].total < Infinity,
        wake: () => this.loop.wake(),
        onListening: () => fabric.setListening(sw),
        onConfirmed: (changes) => setup.onConfirmed(sw, changes),
      });
    });
    const planner = new FixturePlanner(this.pipeline, this.keeper.editor, fabric);
    this.fixtures = new FixtureKeeper(planner, fib, design, this.agents, this.scheduler.outboxes);
    this.auditor = new Auditor(this.agents, timers.audit);
    this.unsubscribe = this.subscribe();
  }

  /** Whether every switch in service has confirmed every change so far. */
  get isSettled(): boolean {
    const { fabric, routes } = this.setup;
    const isAtRest = ({ sw, isIdle }: Agent): boolean =>
      !fabric.isInService(sw) ||
      (isIdle && this.scheduler.outboxes[sw].waiting === 0 && !this.fixtures.outdated.has(sw));
    const hasWork =
      this.isGraphStale || routes.hasChanges || this.fitter.isBusy || this.keeper.editor.scope.pendingCount > 0;
    return this.isLive && !hasWork && this.agents.every(isAtRest);
  }

  /** Whether every switch in service holds a whole table. */
  get isLoaded(): boolean {
    return this.isLive && this.agents.every(({ sw, isLoaded }) => isLoaded || !this.setup.fabric.isInService(sw));
  }

  /** Ends the window in which route changes are being gathered. */
  hurry(): void {
    this.deliveredAt = -Infinity;
    this.loop.wake();
  }

  /** Leaves the switches as they are. Resolves once nothing is in flight. */
  async stop(): Promise<void> {
    this.unsubscribe();
    await Promise.all([this.loop.stop(), ...this.agents.map((agent) => agent.detach())]);
    this.setup.alarms.clearKinds("capacity", "shedding", "refused", "overdue", "table-full");
  }

  private subscribe(): () => void {
    const { fabric } = this.setup;
    const onAttached = (sw: SwitchId, connection: Connection): void => this.agents[sw].attach(connection);
    const onDetached = (sw: SwitchId): void => void this.agents[sw].detach();
    const onMacs = (sw: SwitchId): void => this.fixtures.refresh(sw);
    // The groups of a failed link's two switches cannot wait for a pass, which may be a long one.
    const onLink = (link: number): void =>
      this.setup.fib.topology.links[link].forEach((end) => void onMacs(end.switch));
    const onHealth = (): void => {
      this.isGraphStale = true;
      this.loop.wake();
    };
    fabric
      .on("attached", onAttached)
      .on("detached", onDetached)
      .on("macs", onMacs)
      .on("link", onLink)
      .on("health", onHealth);
    for (const { sw } of this.agents) {
      const connection = fabric.connectionOf(sw);
      if (connection) onAttached(sw, connection);
    }
    return () =>
      fabric
        .off("attached", onAttached)
        .off("detached", onDetached)
        .off("macs", onMacs)
        .off("link", onLink)
        .off("health", onHealth);
  }

  private *pass(): Work {
    const { fabric, routes } = this.setup;
    const { scheduler, fitter } = this;
    if (!this.isLive && !routes.isComplete) return;
    const read = this.agents.flatMap((agent) => (agent.dump ? [{ agent, dump: agent.dump }] : []));
    for (const { agent } of read) fabric.setInService(agent.sw, true);
    let setsBefore = this.isGraphStale ? yield* this.followFabric() : undefined;
    if (!this.isLive) {
      if (!(yield* routes.deliver())) return;
      if (
        read.length === 0 ||
        this.agents.some(({ sw }) => fabric.isInService(sw) && !read.some(({ agent }) => agent.sw === sw))
      )
        return;
      yield* this.goLive(read);
      setsBefore = undefined;
    }
    yield* this.adopt(read);
    if (setsBefore) yield* scheduler.rollout.reenter(setsBefore);

    const now = seconds();
    if (routes.hasChanges && now >= this.deliveredAt + this.setup.design.window) {
      this.deliveredAt = now;
      if (!(yield* routes.deliver())) this.deliveredAt = -Infinity;
    }

    if (fitter.isDue(now) && !routes.hasChanges) yield* this.refit();
    if (yield* fitter.move(scheduler.rollout.isStuck)) scheduler.rollout.allowOvertaking();
    yield* this.send(seconds());
    yield* this.fixtures.catchUp();
  }

  private *send(now: number): Work {
    const { fabric, alarms, fib, timers } = this.setup;
    const { scheduler, fitter, agents } = this;
    const channels = agents.map((agent) => (fabric.isInService(agent.sw) ? agent : undefined));
    const overdue = scheduler.rollout.passOverdue(now);
    const { scope } = this.keeper.editor;
    const { pendingCount } = scope;
    scheduler.isAwaitingRoom = fitter.isBusy || pendingCount > 0;
    scheduler.rollout.isRefitting = fitter.isBusy;
    yield* scheduler.repair(channels, now);
    const isUntidy = yield* scheduler.tidy(channels, now);
    fitter.watch(now, !isUntidy, scheduler.rollout.isStuck);
    if (isUntidy || (fitter.isBusy && scope.pendingCount < pendingCount)) this.loop.wake();
    for (const agent of agents) {
      const { name } = fib.topology.switches[agent.sw];
      alarms.set(
        "overdue",
        name,
        overdue.has(agent.sw) && `${name} is over ${timers.rollout} s behind, and others no longer wait for it`,
      );
      if (!agent.isIdle || scheduler.rollout.backlog(agent.sw) > 0) continue;
      agent.settle();
      if (scope.shed[agent.sw].size === 0) alarms.set("refused", name, undefined);
    }
    this.auditor.tick(now);
  }

  /** Takes up the fabric's present state. Returns the hop sets as they were, if they may have changed. */
  private *followFabric(): Work<(readonly HopSet[])[] | undefined> {
    const { fib, fabric, routes } = this.setup;
    this.isGraphStale = false;
    const graph = Graph.of(fib.topology, fabric.linkCost);
    const isSame = this.isLive && JSON.stringify(graph.arcs) === JSON.stringify(this.graph.arcs);
    if (!isSame) this.graph = graph;
    yield* this.fixtures.planner.findDetours(this.graph);
    for (const { sw } of this.agents) yield this.fixtures.refresh(sw);
    const mayRoutesMove = yield* routes.review(this.graph);
    if (mayRoutesMove) this.hurry();
    if (!isSame || mayRoutesMove) this.fitter.request(seconds());
    return isSame ? undefined : yield* this.reroute();
  }

  private reroute(): Work<(readonly HopSet[])[]> {
    return this.setup.fib.classes.reroute(this.keeper.routingFor(this.setup.design.routing(this.graph)));
  }

  private *goLive(read: readonly { agent: Agent; dump: Dump }[]): Work {
    const { fib, design, layout, fabric } = this.setup;
    for (const { agent, dump } of read) {
      adoptNeighbours(this.pipeline, agent.sw, dump, fabric.gateway.neighbours);
      yield this.takeCapacity(agent.sw, dump);
    }
    yield* this.fitter.fit(design.routing(this.graph), layout, seconds());
    yield* this.reroute();
    yield* this.fitter.move();
    fib.onReclassify = (node) => {
      this.keeper.policy.noteChange(node, seconds());
      this.scheduler.rollout.enter(node);
    };
    this.isLive = true;
  }

  private *refit(): Work {
    const { keeper, scheduler } = this;
    const { lfcFirst } = keeper.layout;
    yield* this.fitter.fit(this.setup.design.routing(this.graph), keeper.layout, seconds());
    if (keeper.layout.lfcFirst.join() !== lfcFirst.join()) {
      yield* scheduler.rollout.reenter(yield* this.reroute());
      for (const sw of keeper.layout.lfcFirst) keeper.policy.noteTable(sw, false);
    }
  }

  private takeCapacity(sw: SwitchId, dump: Dump): void {
    this.fixtures.planner.foreign[sw] = sum(dump.foreign);
    this.fixtures.planner.takeHosts(sw);
    this.fitter.setCapacity(sw, dump.capacity(this.pipeline.options.flat), seconds());
    this.fixtures.refresh(sw);
  }

  /** Takes over what some switches hold. Valid entries stay; the rest is put in line like any change. */
  private *adopt(read: readonly { agent: Agent; dump: Dump }[]): Work {
    const { fib, fabric, routes, design } = this.setup;
    const { keeper, scheduler, pipeline } = this;
    const blank: number[] = [];
    for (const { agent, dump } of read) {
      const { sw } = agent;
      scheduler.outboxes[sw].clear();
      adoptNeighbours(pipeline, sw, dump, fabric.gateway.neighbours);
      yield this.takeCapacity(sw, dump);
      const { differences, altered } = yield* adoptEntries(fib, pipeline, sw, dump, fabric);
      // Only now is it known how much room the entries leave.
      this.fixtures.refresh(sw);
      agent.resetEffects();
      for (const node of altered) scheduler.outboxes[sw].push(node, fib.tables.hopAt(node, sw));
      if (design.popularFromCounters > 0) this.popularity.count(sw, dump);
      if (agent.isAudit && differences === 0) continue;
      keeper.editor.scope.shed[sw].clear();
      const refusedNode = this.learn(agent, dump);
      if (fib.entryCount(sw) === 0 && altered.length === 0 && refusedNode === undefined) blank.push(sw);
      else {
        keeper.policy.noteTable(sw, false);
        if (refusedNode !== undefined) shedAround(keeper.editor, fib.trie.parent[refusedNode] || refusedNode, sw);
        yield* this.mend(sw);
      }
    }
    yield* scheduler.load(blank);
    // A fresh table drops where a change is pending, and its switch may have had its turn at that change already.
    for (const sw of keeper.editor.scope.pendingCount > 0 ? blank : []) yield* this.mend(sw);
    // A switch may have gone, or come again, while this was under way.
    for (const { agent, dump } of read) if (agent.dump === dump) yield agent.start();
    if (read.length > 0 && design.popularFromCounters > 0) routes.setBusiest(this.popularity.busiest());
  }

  private *mend(sw: SwitchId): Work {
    yield* forEachOf(yield* this.keeper.wrongTerritories(sw), (node) => this.scheduler.rollout.enter(node));
  }

  /** Acts on the refusal that caused a switch to be read back. Returns the entry that it will not take, if any. */
  private learn({ sw, refusal }: Agent, dump: Dump): number | undefined {
    if (!refusal) return undefined;
    const { fib, alarms, timers } = this.setup;
    const { name } = fib.topology.switches[sw];
    const { message, limit, refusedNode, isOutOfHosts } = learnFrom(refusal, this.keeper.editor, this.pipeline, sw);
    if (isOutOfHosts) {
      this.fixtures.planner.mostHosts[sw] = Math.min(
        dump.flows.filter(isHostFlow).length,
        (this.fixtures.planner.mostHosts[sw] ?? Infinity) - 1,
      );
      this.fixtures.refresh(sw);
    }
    alarms.set(limit || isOutOfHosts ? "table-full" : "refused", name, `${name} ${message}`);
    if (limit) this.fitter.setCapacity(sw, dump.capacity(this.pipeline.options.flat), seconds(), limit);
    if (refusedNode !== undefined) this.scheduler.restoreAt(sw, seconds() + REFUSED_REST * timers.shed);
    return refusedNode;
  }
}
