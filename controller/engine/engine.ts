/**
 * The one object that decides every edit of every table. It does no I/O, reads no clock and holds no callback: events
 * and the time go into `step`, and batches of edits come out. The running controller, `replay`, the dry run and the
 * simulator only carry those to and fro, so a figure from one of them is true of all.
 *
 * It starts from whatever the switches hold, so a restart and a change of settings are the same thing: a new engine.
 */
import { Fib } from "../fib/fib.js";
import { isSameLayout, type Layout, PLAIN_LAYOUT, routingWith } from "../fib/fitting/layout.js";
import type { HopSet } from "../fib/hops.js";
import type { Prefix } from "../ip/prefix.js";
import type { Rib } from "../routes/rib.js";
import { forEachOf, type Work } from "../support/work.js";
import { Graph } from "../topology/graph.js";
import type { Topology } from "../topology/topology.js";
import { copyEntries, differences, fillTables, limitShown, loadTables } from "./adoption.js";
import { Auditor } from "./auditor.js";
import { CapacityPlanner } from "./capacity.js";
import { Channel } from "./channel.js";
import { partsOf } from "./confirmation.js";
import { DEFAULT_TIMERS, type Design, type EngineTimers, routingOn } from "./design.js";
import type { EngineEvent, Output } from "./events.js";
import { fullHealth, type Health, usableNetwork } from "./health.js";
import { createPolicy } from "./repair/policies.js";
import type { Policy } from "./repair/policy.js";
import { wrongTerritories } from "./repair/territories.js";
import { BULK, PREFERRED, URGENT } from "./rollout/lane.js";
import { MANY, Rollout } from "./rollout/rollout.js";
import { adoptRoutes } from "./routes/adopted.js";
import { RouteFeed } from "./routes/feed.js";
import { connectedPrefixes } from "./routes/selection.js";
import { Scheduler } from "./scheduler.js";
import type { SwitchState } from "./switch.js";
import { shedAround } from "./table/shedding.js";
import { SwitchTable } from "./table/switch-table.js";
import { Turn } from "./turn.js";
import { Upkeep } from "./upkeep.js";

export interface EngineSetup {
  readonly topology: Topology;
  readonly design: Design;
  readonly rib: Rib;
  readonly timers?: EngineTimers;
  /** The layout that was in use before, if any. */
  readonly layout?: Layout;
}

type SetsBefore = readonly (readonly HopSet[])[];

/** How long an entry that a switch refused stays shed before it is tried again, in multiples of the shed timer. */
const REFUSED_REST = 6;

export class Engine {
  readonly design: Design;
  readonly fib: Fib;
  readonly routes: RouteFeed;
  readonly rollout: Rollout;
  readonly policy: Policy;
  readonly capacity: CapacityPlanner;
  readonly scheduler: Scheduler;
  readonly switches: readonly SwitchState[];
  /** Whether it has begun to program the switches. */
  isLive = false;
  /** The links that it routes over. */
  graph: Graph;
  private readonly timers: EngineTimers;
  private readonly upkeep: Upkeep;
  private readonly auditor: Auditor;
  private health: Health;
  /** What has come in and has yet to be acted on. */
  private news = { health: false, sources: false, readBacks: false, overdue: 0 };
  private urgent: (readonly Prefix[])[] = [];
  private readonly tick: number;
  private tickedAt = -Infinity;
  private startedAt: number | undefined;
  private hadPending = false;
  private isFollowing = false;

  constructor(private readonly setup: EngineSetup) {
    const { topology, design, rib, timers = DEFAULT_TIMERS } = setup;
    this.design = design;
    this.timers = timers;
    this.tick = Math.min(1, timers.shed / 5, timers.rollout / 5, timers.audit / topology.switches.length);
    this.health = fullHealth(topology);
    this.graph = Graph.of(topology);
    const fib = new Fib(topology, routingOn(design, this.graph));
    const rollout = new Rollout(fib, new Set(connectedPrefixes(topology).map((prefix) => fib.trie.insert(prefix))));
    const tables = topology.switches.map((_, sw) => new SwitchTable(fib, sw, design.headroom));
    const policy = createPolicy(rollout, tables, design);
    this.fib = fib;
    this.rollout = rollout;
    this.policy = policy;
    this.routes = new RouteFeed(rib, fib, design);
    this.switches = tables.map((table, sw) => ({
      sw,
      table,
      channel: new Channel(design.switches[sw]),
      turn: new Turn(table, rollout, policy),
      outdated: new Set(),
    }));
    this.capacity = new CapacityPlanner(rollout, tables, policy, design, timers.shed / 10);
    this.scheduler = new Scheduler(rollout, this.switches);
    this.upkeep = new Upkeep(rollout, this.switches, policy, timers.shed);
    this.auditor = new Auditor(
      this.switches.map(({ channel }) => channel),
      timers.audit,
    );
  }

  /** Whether every switch in service holds a whole table. */
  get isLoaded(): boolean {
    return this.isLive && this.inService().every(({ channel }) => channel.isTrusted && channel.isLoaded);
  }

  /** Whether every switch in service has confirmed all that the engine has been told of, and nothing is being tidied. */
  get isSettled(): boolean {
    const { routes, rollout, capacity, upkeep } = this;
    if (
      this.hasNews ||
      routes.hasChanges ||
      rollout.pending > 0 ||
      capacity.isBusy ||
      upkeep.isWorking ||
      !this.isLoaded
    )
      return false;
    return this.inService().every(
      ({ table, channel, outdated }) => channel.inFlight + table.outbox.length + table.pins.size + outdated.size === 0,
    );
  }

  /** Whether it knows of a change in the network that it has not put in line yet. */
  get hasNews(): boolean {
    return this.isFollowing || this.news.overdue !== this.scheduler.overdue.size;
  }

  inService(): SwitchState[] {
    return this.switches.filter(({ sw }) => this.rollout.inService[sw]);
  }

  /** One step must have ended before the next begins. It yields often, so that a driver can do other things. */
  *step(now: number, events: readonly EngineEvent[]): Work<Output> {
    const { news, routes, rollout, capacity, scheduler, upkeep } = this;
    const output: Output = { batches: [], notices: [], wakeAt: now };
    this.startedAt ??= now;
    for (let index = 0; index < events.length; index++) this.note(events[index], now);
    const isTick = now >= this.tickedAt + this.tick;
    if (isTick) this.keepTime(now);

    // 1. Take up what has changed. All of it ends as pending nodes in the rollout.
    this.isFollowing = true;
    if (!this.isLive) yield* this.start(now, output);
    if (this.isLive) {
      if (news.health || news.readBacks || news.overdue !== scheduler.overdue.size)
        yield* this.followNetwork(now, output);
      if (news.sources && !routes.rib.isMidBatch) yield* this.followSources(now, output);
      const isDelivery = now >= routes.dueAt;
      if (isDelivery) yield* this.followRoutes(now, output);
      if (this.urgent.length > 0 && (isDelivery || !routes.hasChanges)) yield* this.putUrgentFirst();
      if (now >= capacity.dueAt) yield* this.refit(now, output);
      if (capacity.isMoving) yield* this.moveVirtualPrefixes(now);
    }
    this.isFollowing = false;

    // 2. Have each switch take what has been released to it, and send it what its rate allows.
    const shedBefore = now - this.timers.shed - (capacity.isBusy ? this.timers.rollout : 0);
    yield* scheduler.serve(now, shedBefore, output);
    const { pending } = rollout;
    while (rollout.retire()) yield;

    // 3. Spend what is left on keeping the tables small.
    if (this.isLive) {
      const hasCaughtUp = this.hadPending && rollout.pending === 0 && this.policy.isEager;
      if (isTick || hasCaughtUp) upkeep.request(hasCaughtUp);
      if (upkeep.isDue) yield* upkeep.run(now, capacity.isBusy || rollout.pending > 0, routes.hasAdopted);
      if (isTick) yield* upkeep.freeNodes();
      if (isTick) capacity.watch(now, !upkeep.isWorking, this.isStuck);
    }
    this.hadPending = rollout.pending > 0;

    const mayMoveMore = capacity.isMoving && (rollout.pending < pending || rollout.pending === 0);
    if (rollout.ready.size === 0 && !mayMoveMore && news.overdue === scheduler.overdue.size) {
      output.wakeAt = Math.min(this.tickedAt + this.tick, scheduler.wakeAt);
      if (this.isLive) output.wakeAt = Math.min(output.wakeAt, routes.dueAt, capacity.dueAt, upkeep.wakeAt);
    }
    return output;
  }

  /** Starts from switches that already hold freshly planned tables, whether those fit or not. It is for `plan`. */
  *preload(): Work {
    yield* this.layOut(0);
    yield* fillTables(
      this.rollout,
      this.policy,
      this.switches.map(({ table }) => table),
    );
    for (const { channel } of this.switches) channel.assumeLoaded();
    this.isLive = true;
  }

  /** Whether some change is waiting for room. */
  private get isStuck(): boolean {
    return this.switches.some(({ turn }) => turn.stuck);
  }

  private note(event: EngineEvent, now: number): void {
    if ("switch" in event) {
      this.noteOfSwitch(this.switches[event.switch], event, now);
      this.rollout.ready.add(event.switch);
    } else if (event.type === "hurry") this.routes.hurry();
    else if (event.type === "urgent") this.urgent.push(event.prefixes);
    else if (event.type === "popular") this.routes.setPopular(event.prefixes);
    else if (event.type === "sources") {
      this.routes.sources = event.sources;
      this.news.sources = true;
    } else {
      this.health = event.health;
      this.news.health = true;
    }
  }

  private noteOfSwitch({ sw, channel, table, outdated }: SwitchState, event: EngineEvent, now: number): void {
    switch (event.type) {
      case "confirmed":
        if (channel.confirm(event.sequence, now) && this.scheduler.overdue.size > 0) this.scheduler.overdue.delete(sw);
        break;
      case "progress":
        channel.stalled = 0;
        break;
      case "refused":
        channel.refuse(event.cause, now);
        break;
      case "connected":
        channel.connect(now);
        break;
      case "disconnected":
        channel.disconnect(now);
        break;
      case "readBack":
        if (channel.state === "reading") channel.readBack = event;
        this.news.readBacks = true;
        break;
      case "paused":
      case "resumed":
        channel.isPaused = event.type === "paused";
        break;
      case "fixedSlots":
        table.fixedSlots = event.slots;
        break;
      case "resend":
        for (const action of event.actions) outdated.add(this.fib.hops.of(sw, action));
    }
  }

  /** A long step of our own is not held against a switch, so time is counted in ticks. */
  private keepTime(now: number): void {
    const { rollout, scheduler } = this;
    this.tickedAt = now;
    if (!this.isLive) return;
    if (scheduler.findOverdue(this.tick, this.timers.rollout)) this.news.health = true;
    const audited = this.auditor.tick(now);
    if (audited !== undefined) rollout.ready.add(audited);
    for (const { sw, turn } of this.switches) if (turn.stuck) rollout.ready.add(sw);
  }

  /** Goes live once every switch in service has been read. Blank switches wait for the peers that are awaited too. */
  private *start(now: number, output: Output): Work {
    const { routes, fib } = this;
    const { awaited, late } = routes.sources;
    const serving = this.switches.filter(({ sw }) => this.health.inService[sw]);
    const isRead = serving.length > 0 && serving.every(({ channel }) => channel.readBack);
    const mayAdopt = late.length > 0 && serving.some(({ channel }) => channel.readBack?.size);
    const isReady = isRead && (mayAdopt || awaited.length === 0);
    if (routes.rib.isMidBatch || (!isReady && awaited.length + late.length > 0)) return;
    if (this.news.health) yield* this.reroute(now);
    routes.setSourcesAside(mayAdopt || routes.hasAdopted);
    if (routes.hasChanges) yield* routes.load();
    fib.changed.clear();
    if (!isReady) return;

    for (const own of serving) {
      own.channel.assumeBusyUntil(this.startedAt ?? now);
      yield* this.copyIn(own, now, output);
    }
    if (mayAdopt && !routes.hasAdopted) yield* this.adoptRoutes();
    yield* this.layOut(now);
    if (!isSameLayout(this.capacity.layout, this.setup.layout ?? PLAIN_LAYOUT))
      output.notices.push({ type: "layout", layout: this.capacity.layout });
    this.isLive = this.news.sources = true;
    yield* this.reconcile(serving, [], undefined, now, output);
  }

  /** Fits the first tables, and takes the layout up at once. */
  private *layOut(now: number): Work {
    const { capacity, fib } = this;
    yield* capacity.refit(routingOn(this.design, this.graph), this.setup.layout, now);
    if (capacity.layout.lfcFirst.length > 0) yield* this.resolveHops();
    yield* capacity.move(true);
    fib.changed.clear();
  }

  /** Takes up the health of links, exits and switches, and what has been read back. */
  private *followNetwork(now: number, output: Output): Work {
    const { news, rollout, scheduler } = this;
    const returning = this.switches.filter(({ sw }) => this.health.inService[sw] && !rollout.inService[sw]);
    const isHealthNew = news.health || news.overdue !== scheduler.overdue.size;
    const setsBefore = isHealthNew ? yield* this.reroute(now) : undefined;
    const adopted: SwitchState[] = [];
    for (const own of this.inService()) {
      const { channel, table } = own;
      if (!channel.readBack) continue;
      const isAsSent = channel.isKnown && (yield* differences(table, channel.readBack.entries)).count === 0;
      if (isAsSent && (channel.refusal?.kind ?? "other") === "other") {
        if (this.capacity.setLimits(table, channel.readBack.limits)) this.capacity.request(now);
        this.resume(own, now, output);
      } else {
        yield* this.copyIn(own, now, output);
        adopted.push(own);
      }
    }
    news.readBacks = false;
    if (adopted.length > 0 || setsBefore) yield* this.reconcile(adopted, returning, setsBefore, now, output);
  }

  /** Works out the hops for the present health. Returns the hop sets as they were, if they may have changed. */
  private *reroute(now: number): Work<SetsBefore | undefined> {
    const { fib, health, scheduler, routes } = this;
    for (const { sw, table, channel, turn } of this.switches.filter((own) => !health.inService[own.sw])) {
      scheduler.overdue.delete(sw);
      channel.forget();
      table.outbox.clear();
      turn.reset();
    }
    this.rollout.inService = health.inService;
    Object.assign(this.news, { health: false, overdue: scheduler.overdue.size });
    const { graph, exits } = usableNetwork(fib.topology, health, scheduler.overdue);
    const isSame = JSON.stringify(graph.arcs) === JSON.stringify(this.graph.arcs);
    if (routes.setExitHealth(exits) || !isSame) this.capacity.request(now);
    if (isSame) return undefined;
    this.graph = graph;
    yield* routes.baseline.reroute(graph, this.isLive);
    return yield* this.resolveHops();
  }

  private resolveHops(): Work<SetsBefore> {
    return this.fib.classes.reroute(routingWith(routingOn(this.design, this.graph), this.capacity.layout));
  }

  /** Takes over a switch's entries and limits, and acts on the refusal for which it was read. */
  private *copyIn(own: SwitchState, now: number, output: Output): Work {
    const { sw, table, channel } = own;
    const { readBack, refusal } = channel;
    if (!readBack) return;
    yield* copyEntries(own, readBack);
    const shown = refusal?.kind === "full" ? limitShown(table, refusal) : undefined;
    if (this.capacity.setLimits(table, readBack.limits, shown)) this.capacity.request(now);
    if (refusal?.kind === "full")
      output.notices.push({ type: "limit", switch: sw, limit: refusal.limit, size: shown?.[refusal.limit] ?? 0 });
    if (refusal?.kind !== "entry") return;
    const { trie } = this.fib;
    const node = trie.insert(refusal.place.prefix, refusal.place.root);
    shedAround(table, trie.parent[node] || node);
    this.upkeep.restoreAt(own, now + REFUSED_REST * this.timers.shed);
  }

  /**
   * Puts in line whatever is wrong in the tables that were just adopted, or has new hops, and fills the blank ones. A
   * switch that returns to service is filled first: nobody sends through it yet, so it need not wait for anybody.
   */
  private *reconcile(
    adopted: readonly SwitchState[],
    returning: readonly SwitchState[],
    setsBefore: SetsBefore | undefined,
    now: number,
    output: Output,
  ): Work {
    const { rollout, policy, fib } = this;
    const blank = adopted.filter(
      ({ sw, table, channel }) => fib.tables.size(sw) + table.outbox.length === 0 && !channel.refusal,
    );
    yield* this.enterChanged(now);
    for (const { table } of adopted.filter((own) => !blank.includes(own))) {
      policy.noteTable(table, false);
      yield* forEachOf(yield* wrongTerritories(rollout, table), (node) => {
        if (!rollout.isPending(node)) rollout.enter(node);
      });
    }
    const filledFirst = blank.filter((own) => returning.includes(own));
    yield* loadTables(rollout, policy, filledFirst);
    if (setsBefore) yield* this.reenter(setsBefore);
    const filledLast = blank.filter((own) => !returning.includes(own));
    yield* loadTables(rollout, policy, filledLast);
    for (const own of adopted) {
      rollout.rewind(own.sw);
      own.channel.isLoaded = false;
      this.resume(own, now, output);
    }
    this.hadPending = true;
  }

  private resume({ sw, channel }: SwitchState, now: number, output: Output): void {
    this.auditor.noteRead(channel, now);
    channel.adopt();
    this.rollout.ready.add(sw);
    output.notices.push({ type: "adopted", switch: sw });
  }

  /** With other hops, a table that is still correct may be far from the smallest. */
  private *reenter(setsBefore: SetsBefore): Work {
    yield* this.rollout.reenter(setsBefore);
    for (const { table } of this.switches) this.policy.noteTable(table, false);
    this.hadPending = true;
  }

  /** A peer's table takes the place of adopted routes in one go, so that no address falls between the two. */
  private *followSources(now: number, output: Output): Work {
    const { routes, fib } = this;
    const hadAdopted = routes.hasAdopted;
    this.news.sources = false;
    const hasChanged = routes.setSourcesAside(hadAdopted) || routes.sources.late.length === 0;
    if (!hadAdopted || !hasChanged) return;
    yield* routes.dropAdopted();
    yield* routes.load();
    if (routes.sources.late.length > 0) yield* this.adoptRoutes();
    if (fib.changed.length > 0) output.notices.push({ type: "routesSkipped", count: fib.changed.length });
    yield* this.enterChanged(now);
  }

  private *adoptRoutes(): Work {
    const serving = this.inService().map(({ sw }) => sw);
    yield* adoptRoutes(this.fib, this.routes.rib, serving, this.rollout.connected);
    yield* this.routes.load();
  }

  /** A few changes that come by themselves go ahead of bulk work. */
  private *followRoutes(now: number, output: Output): Work {
    yield* this.routes.deliver(now, output.notices);
    const isFew = this.fib.changed.length < MANY && !this.rollout.isBusyAt(URGENT);
    yield* this.enterChanged(now, isFew ? URGENT : BULK);
  }

  private *enterChanged(now: number, priority: typeof URGENT | typeof BULK = BULK): Work {
    const { changed } = this.fib;
    this.hadPending ||= changed.length > 0;
    for (let index = 0; index < changed.length; index++) {
      const node = changed.nodes.items[index];
      this.policy.noteChange(node, changed.previous.items[index], now);
      this.rollout.enter(node, priority);
      const follows = this.rollout.exemptFrom(node);
      if (follows) this.policy.findFollowers(node, follows);
      if (index % 1024 === 1023) yield;
    }
    changed.clear();
  }

  /** A prefix that has not changed may still be unsent, as part of a first table. */
  private *putUrgentFirst(): Work {
    const { rollout, fib } = this;
    const isLoading = this.switches.some(({ table }) => table.outbox.firstTable);
    for (const prefixes of this.urgent.splice(0)) {
      const priority = prefixes.length < MANY && !rollout.isBusyAt(URGENT) ? URGENT : PREFERRED;
      yield* forEachOf(prefixes, (prefix) => {
        for (const node of partsOf(this, fib.trie.insert(prefix))) {
          const isAhead = rollout.isPending(node) && rollout.priorityOf(node) <= priority;
          if (!isAhead && (isLoading || rollout.isPending(rollout.territoryOf(node)))) rollout.enter(node, priority);
        }
      });
    }
  }

  private *refit(now: number, output: Output): Work {
    const { capacity } = this;
    const before = capacity.layout;
    yield* capacity.refit(routingOn(this.design, this.graph), before, now);
    if (isSameLayout(capacity.layout, before)) return;
    output.notices.push({ type: "layout", layout: capacity.layout });
    if (capacity.layout.lfcFirst.join() !== before.lfcFirst.join()) yield* this.reenter(yield* this.resolveHops());
  }

  /** If a change is stuck for lack of room, all the moves are made at once, since any of them may be what makes it. */
  private *moveVirtualPrefixes(now: number): Work {
    if (!(yield* this.capacity.move(this.isStuck))) return;
    yield* this.enterChanged(now);
    this.rollout.allowPassing();
  }
}
