/**
 * The one object that decides every edit of every table. It does no I/O, reads no clock and holds no callback: events
 * and the time go into `step`, and batches of edits come out. The running controller, `replay`, the dry run and the
 * simulator only carry those to and fro, so a figure from one of them is true of all.
 *
 * It starts from whatever the switches hold, so a restart and a change of settings are the same thing: a new engine.
 */
import { Fib } from "../fib/fib.js";
import type { Layout } from "../fib/fitting/layout.js";
import type { NodeId } from "../fib/trie.js";
import type { Prefix } from "../ip/prefix.js";
import type { Rib } from "../routes/rib.js";
import type { Work } from "../support/work.js";
import { Adjacencies } from "../topology/adjacencies.js";
import { Graph, plannedCosts } from "../topology/graph.js";
import { hasRoles, type Topology } from "../topology/topology.js";
import { Adopter } from "./adopter.js";
import { fillTables } from "./adoption.js";
import { Auditor } from "./auditor.js";
import { NO_UPSTREAMS, type Upstreams } from "./backups.js";
import { CapacityPlanner } from "./capacity.js";
import { Channel } from "./channel.js";
import { Membership } from "./cluster/membership.js";
import { Decider } from "./decider.js";
import { DEFAULT_TIMERS, type Design, type EngineTimers, routingOn } from "./design.js";
import type { EngineEvent, Notice, Output } from "./events.js";
import { Executor } from "./executor.js";
import { Intake } from "./intake.js";
import type { Overflow } from "./overflow/overflow.js";
import { createPolicy } from "./repair/policies.js";
import type { Policy } from "./repair/policy.js";
import { Rerouting } from "./rerouting.js";
import { BULK } from "./rollout/lane.js";
import { MANY, Rollout } from "./rollout/rollout.js";
import { connectedPrefixes } from "./routes/connected.js";
import type { EarlierRoutes, RouteFeed } from "./routes/feed.js";
import { Scheduler } from "./scheduler.js";
import { holdsWholeTable, isAtRest, isStuck, noteEvent, type SwitchState } from "./switch.js";
import { SwitchTable } from "./table/switch-table.js";
import { Turn } from "./turn.js";
import { Upkeep } from "./upkeep.js";

export interface EngineSetup extends EarlierRoutes {
  readonly topology: Topology;
  readonly design: Design;
  readonly rib: Rib;
  readonly timers?: EngineTimers;
  /** The layout that was in use before, if any. */
  readonly layout?: Layout;
  /** Whether an earlier engine has just left every switch with a whole table. */
  readonly wereLoaded?: boolean;
  /** Its name in a cluster. It then computes no switch until it is given some. */
  readonly member?: string;
}

/** A change that does not fit waits for other switches for at most so many times `timers.rollout`. */
const MOST_ROLLOUTS = 10;

function connectedNodes({ topology, trie }: Fib, attached: readonly Prefix[] = []): Set<NodeId> {
  return new Set([...connectedPrefixes(topology), ...attached].map((prefix) => trie.insert(prefix)));
}

export class Engine {
  readonly design: Design;
  /** Its topology is the engine's own, and gains an exit for each adjacency. */
  readonly fib: Fib;
  readonly rollout: Rollout;
  readonly policy: Policy;
  readonly capacity: CapacityPlanner;
  readonly scheduler: Scheduler;
  readonly rerouting: Rerouting;
  readonly switches: readonly SwitchState[];
  /** Whether it has begun to program the switches. */
  isLive = false;
  readonly cluster: Membership | undefined;
  private readonly timers: EngineTimers;
  private readonly decider: Decider;
  private readonly executor: Executor;
  private readonly adopter: Adopter;
  private readonly upkeep: Upkeep;
  private readonly auditor: Auditor;
  private hasReadBacks = false;
  /** Whether a step is halfway through taking up what has changed. */
  private isFollowing = false;
  /** The seconds between two looks at whatever depends on time alone. */
  private readonly tick: number;
  private tickedAt = -Infinity;
  private startedAt: number | undefined;

  constructor(setup: EngineSetup) {
    const { design, timers = DEFAULT_TIMERS } = setup;
    const adjacencies = new Adjacencies(setup.topology);
    const { topology } = adjacencies;
    this.design = design;
    this.timers = timers;
    this.tick = Math.min(1, timers.shed / 5, timers.rollout / 5, timers.audit / topology.switches.length);
    const fib = new Fib(topology, routingOn(design, Graph.of(topology, plannedCosts(topology), design.withoutMpls)));
    const rollout = new Rollout(fib, connectedNodes(fib));
    const tables = topology.switches.map((_, sw) => new SwitchTable(fib, sw, design.headroom));
    const channels = design.switches.map((profile) => new Channel(profile, setup.wereLoaded));
    const policy = createPolicy(rollout, tables, design);
    this.fib = fib;
    this.rollout = rollout;
    this.policy = policy;
    this.switches = tables.map((table, sw) => ({
      sw,
      table,
      channel: channels[sw],
      turn: new Turn(table, rollout, policy),
      outdated: new Set(),
    }));
    this.capacity = new CapacityPlanner(rollout, tables, policy, design, timers.shed / 10);
    this.rerouting = new Rerouting(rollout, this.switches);
    this.scheduler = new Scheduler(rollout, this.switches, this.rerouting);
    this.upkeep = new Upkeep(rollout, this.switches, policy, timers.shed);
    this.auditor = new Auditor(channels, timers.audit);
    const { capacity, upkeep, auditor, switches, rerouting, scheduler } = this;
    const shared = { rollout, policy, capacity, upkeep, auditor };
    const intake = new Intake(rollout, policy, tables, design.protection);
    this.adopter = new Adopter({ ...shared, intake });
    const parts = { ...shared, intake, design, switches, rerouting, scheduler, adopter: this.adopter };
    this.executor = new Executor(parts);
    this.decider = new Decider(setup, parts, this.executor, adjacencies);
    this.cluster = setup.member === undefined ? undefined : new Membership(setup.member, parts, this.executor, this);
  }

  /** One step must have ended before the next begins. It yields often, so that a driver can do other things. */
  *step(now: number, events: readonly EngineEvent[]): Work<Output> {
    const { decider, cluster, rollout, capacity, scheduler, rerouting, upkeep } = this;
    const output: Output = { batches: [], notices: [], wakeAt: now };
    const { notices } = output;
    this.startedAt ??= now;
    for (let index = 0; index < events.length; index++) this.note(events[index], now);
    const isTick = now >= this.tickedAt + this.tick;
    if (isTick) this.keepTime(now);

    // 1. Take up what has changed. All of it ends as pending nodes in the rollout.
    this.isFollowing = true;
    let { upheavals } = this.executor;
    if (cluster && (yield* cluster.follow(now, notices)))
      yield* decider.takeTheLead(this.isLive, cluster.outlook.upstreams ?? this.routes.upstreams.present, now, notices);
    if (!this.isLive && this.isDeciding) {
      yield* this.start(now, notices);
      ({ upheavals } = this.executor);
    }
    if (this.isLive) {
      cluster?.hear(now);
      const rerouted = this.isDeciding && decider.news.health ? yield* decider.reroute(true, now) : undefined;
      if (rerouted || this.hasReadBacks) yield* this.executor.reconcile(rerouted, now, notices);
      this.hasReadBacks = false;
      if (this.isDeciding) yield* decider.decide(now, isTick, notices);
      if (this.executor.upheavals !== upheavals && this.policy.isOptimising)
        yield* cluster ? cluster.beginPasses() : rerouting.begin();
      if (cluster) yield* cluster.planPasses(now, notices);
    }
    if (!this.isDeciding) yield* decider.standBy(isTick);
    this.isFollowing = false;

    // 2. Have each switch take what has been released to it, and send it what its rate allows.
    const { pending } = rollout;
    yield* scheduler.serve(now, now - this.patience, output);
    while (rollout.retire()) yield;

    // 3. Spend what is left on keeping the tables small.
    if (this.isLive) {
      const isOwed = this.policy.isEager && pending > 0 && rollout.pending === 0;
      if (isTick || isOwed) upkeep.request(isOwed);
      if (upkeep.isDue) yield* upkeep.run(now, capacity.isBusy || rollout.pending > 0, this.isProvisional);
      if (isTick && !this.overflow.isBusy) yield* upkeep.freeNodes();
      if (isTick && this.isDeciding) capacity.watch(now, !upkeep.isWorking, this.switches.some(isStuck));
    }
    if (isTick && !this.overflow.isBusy) yield* upkeep.freeSets();
    if (cluster) yield* cluster.speak(isTick, notices);

    const mayMoveMore = capacity.isMoving && (rollout.pending < pending || rollout.pending === 0);
    if (rollout.ready.size === 0 && !mayMoveMore && !this.overflow.isBusy) output.wakeAt = this.nextDeadline();
    return output;
  }

  /**
   * Starts from switches that already hold freshly planned tables, whether those fit or not. It is for `plan`, which
   * diverts only if exits have roles, and never drops.
   */
  *preload(): Work {
    const tables = this.switches.map(({ table }) => table);
    const { overflow, fib } = this;
    overflow.allow(hasRoles(fib.topology));
    yield* this.decider.layOut(0);
    if (fib.isDropping) yield* overflow.end(0);
    overflow.allow(true);
    this.routes.upstreams.review(true);
    this.fib.changed.clear();
    yield* fillTables(this.rollout, this.policy, tables);
    for (const { channel } of this.switches) channel.assumeLoaded();
    this.isLive = true;
  }

  get routes(): RouteFeed {
    return this.decider.routes;
  }

  get overflow(): Overflow {
    return this.decider.overflow;
  }

  /** The links that it routes over. */
  get graph(): Graph {
    return this.executor.graph;
  }

  /** Whether it chooses routes, hops and layouts itself, as all but a cluster's followers do. */
  get isDeciding(): boolean {
    return this.cluster?.isLeader ?? true;
  }

  inService(): SwitchState[] {
    return this.switches.filter(({ sw }) => this.rollout.inService[sw]);
  }

  /** Those of them that it computes itself. */
  ownInService(): SwitchState[] {
    return this.inService().filter(({ table }) => table.isOwn);
  }

  /** Whether every switch in service holds a whole table. */
  get isLoaded(): boolean {
    return this.isLive && this.inService().every(holdsWholeTable);
  }

  /** Whether every switch in service has confirmed all that the engine has been told of, and none is being tidied. */
  get isSettled(): boolean {
    const { routes, rollout, capacity, upkeep } = this;
    const hasNews = this.isFollowing || (this.isDeciding && routes.hasChanges) || this.cluster?.isAgreed === false;
    const hasWork = hasNews || rollout.pending > 0 || capacity.isBusy || upkeep.isWorking || this.overflow.isBusy;
    return !hasWork && this.isLoaded && this.inService().every(isAtRest);
  }

  /** Whether many route changes are still on their way to the switches. */
  get hasBacklog(): boolean {
    return !this.isLoaded || this.routes.rib.changes >= MANY || this.rollout.isBusyAt(BULK);
  }

  /** It may be asked in the middle of a step. A leader of an earlier release tells its followers of none. */
  get upstreams(): Upstreams {
    return this.isDeciding || !this.isLive
      ? this.routes.upstreams.present
      : (this.cluster?.outlook.upstreams ?? NO_UPSTREAMS);
  }

  /** Whether the routes are not the real ones yet. */
  private get isProvisional(): boolean {
    return this.isDeciding ? this.routes.hasAdopted : this.cluster?.outlook.isProvisional === true;
  }

  /**
   * The seconds that a change waits for room. It waits longer for a new layout, and for the edits of other switches that
   * may release what makes room, unless waiting would prolong a loss.
   */
  private get patience(): number {
    const isTooLate = ({ sw, table }: SwitchState): boolean =>
      this.rollout.inService[sw] && (table.isOver || table.shed.size > 0);
    const { switches, timers } = this;
    const isAtWork = (own: SwitchState): boolean => this.rollout.inService[own.sw] && !isAtRest(own);
    const areOthersAtWork = this.policy.isOptimising && switches.some(isStuck) && switches.some(isAtWork);
    const longer = areOthersAtWork ? MOST_ROLLOUTS * timers.rollout : this.capacity.isBusy ? timers.rollout : 0;
    return timers.shed + (longer > 0 && switches.some(isTooLate) ? 0 : longer);
  }

  private note(event: EngineEvent, now: number): void {
    if ("switch" in event) {
      if (!this.switches[event.switch].table.isOwn) return;
      noteEvent(this.switches[event.switch], event, now);
      this.hasReadBacks ||= event.type === "readBack";
      this.rollout.ready.add(event.switch);
    } else if (event.type === "cluster") this.cluster?.note(event.event);
    else if (event.type === "attached") this.rollout.connected = connectedNodes(this.fib, event.prefixes);
    else this.decider.note(event, now);
  }

  /** A cluster's first leader fills no blank switch, since most of them are about to be another's. */
  private *start(now: number, notices: Notice[]): Work {
    const serving = yield* this.decider.start(now, this.startedAt ?? now, notices);
    if (!serving) return;
    this.isLive = true;
    const areBlank = serving.every(({ sw }) => this.fib.tables.size(sw) === 0);
    if (!this.cluster || !areBlank) yield* this.adopter.reconcile(serving, [], undefined, now, notices);
    if (this.cluster) yield* this.cluster.goLive(areBlank, now, notices);
  }

  /** A long step of our own is not held against a switch, so its time is counted in ticks. */
  private keepTime(now: number): void {
    const { ready } = this.rollout;
    this.tickedAt = now;
    if (!this.isLive) return;
    if (this.scheduler.findOverdue(this.tick, this.timers.rollout)) this.decider.news.health = true;
    this.rerouting.keepTime(this.tick, this.timers.rollout);
    const audited = this.auditor.tick(now);
    if (audited !== undefined) ready.add(audited);
    for (const { sw, turn } of this.switches)
      if (turn.remindOfRoom(this.capacity.isBusy, now - this.patience)) ready.add(sw);
  }

  private nextDeadline(): number {
    const next = Math.min(this.tickedAt + this.tick, this.scheduler.wakeAt);
    const toDecide = this.isDeciding
      ? Math.min(this.routes.dueAt, this.routes.waves.dueAt, this.capacity.dueAt, this.overflow.dueAt)
      : Infinity;
    return this.isLive ? Math.min(next, toDecide, this.upkeep.wakeAt) : next;
  }
}
