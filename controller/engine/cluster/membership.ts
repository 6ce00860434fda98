/**
 * An engine's part in a cluster: it leads or follows, and hears how far the other members' switches have come.
 *
 * 1. Nobody knows how far an earlier leader's changes got. So a new term begins with a change of everything: every
 *    territory is entered again, and must be confirmed from the exits outward. A table that is right costs no flow-mod.
 * 2. That change is newer than all of earlier terms, so along any path the versions still never decrease.
 * 3. A member that joins within a term does the same for itself, unless the leader knows all to be confirmed.
 */
import type { Fib } from "../../fib/fib.js";
import { hasSameHops } from "../../fib/fitting/layout.js";
import { repeatPage, takeWholePage, wholePage } from "../../fib/journal.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Notice } from "../events.js";
import type { EngineParts, Executor } from "../executor.js";
import type { RouteFeed } from "../routes/feed.js";
import { Claims } from "./claims.js";
import type { ClusterEvent, Decision, Outlook, Owners, Progress, SharedTask, Snapshot } from "./messages.js";
import { Minutes } from "./minutes.js";
import { Ownership } from "./ownership.js";
import { Reports } from "./reports.js";
import { ownPasses, planSharedPasses, shareTasks } from "./shared-passes.js";
import { copyTables } from "./table-copy.js";

export class Membership {
  isLeader = false;
  readonly ownership: Ownership;
  outlook: Outlook = { isFitting: false, isProvisional: false };
  private readonly fib: Fib;
  private readonly reports: Reports;
  /** What is still to be carried out, in order. */
  private readonly agenda: Exclude<ClusterEvent, { type: "memberProgress" }>[] = [];
  private readonly joining = new Set<string>();
  private readonly claims: Claims;
  private readonly tidying = new Set<string>();
  /** What the others have said of versions that we have yet to come to. */
  private ahead: Progress[] = [];
  /** Whether we speak and hear in the present term. */
  private isInTerm = false;
  private term = "";
  private said = "";
  private saidAdjacencies: { count: number; idle: ReadonlySet<number> } | undefined;
  private survey: Progress["survey"];
  /** For the leader: the tasks for the latest change of hops, until the passes are planned. */
  private tasks: SharedTask[] | undefined;
  private copies = 0;

  constructor(
    readonly member: string,
    private readonly parts: EngineParts,
    private readonly executor: Executor,
    private readonly engine: { isLive: boolean; readonly routes: RouteFeed },
  ) {
    this.fib = parts.rollout.fib;
    this.fib.changed.versions = [];
    parts.rollout.hasSpans = true;
    parts.capacity.setLeading(false);
    parts.adopter.strayTunnels = new Set();
    this.ownership = new Ownership(member, parts);
    this.claims = new Claims(parts.rollout);
    this.reports = new Reports(this.fib, parts.capacity, parts.scheduler.overdue);
  }

  /** Whether every other member has come as far as we have, and is not tidying. */
  get isAgreed(): boolean {
    const { inService } = this.parts.rollout;
    const isLevel = (member: string): boolean =>
      member === this.member || (this.claims.versionOf(member) === this.fib.version && !this.tidying.has(member));
    const hasNews = this.agenda.length + this.ahead.length > 0;
    const { owners } = this.ownership;
    return this.isInTerm && !hasNews && inService.every((is, sw) => !is || isLevel(owners[sw]?.member ?? ""));
  }

  note(event: ClusterEvent): void {
    if (event.type === "memberProgress") this.ahead.push(event.progress);
    else this.agenda.push(event);
  }

  /** Carries out what the leader has decided, or the election. Returns whether this member has become the leader. */
  *follow(now: number, notices: Notice[]): Work<boolean> {
    const { ownership, executor, fib } = this;
    let isPromoted = false;
    // A new leader begins with a delivery, which cannot be made of half a batch.
    if (this.engine.routes.rib.isMidBatch && this.agenda.some(({ type }) => type === "lead")) return false;
    for (const event of this.agenda.splice(0)) {
      if (event.type === "lead") {
        this.setRole(true);
        [isPromoted, this.term] = [true, event.term];
        yield* ownership.set(event.owners, now, notices);
        if (this.engine.isLive) yield* this.beginTerm(fib.version + 1, false);
      } else if (event.type === "stepDown" || event.type === "snapshot") {
        isPromoted = false;
        this.setRole(false);
        if (event.type === "snapshot") yield* this.takeSnapshot(event.snapshot, now, notices);
      } else if (event.type === "ruling") {
        for (const decision of event.ruling.decisions) {
          fib.version = decision.after;
          yield* this.carryOut(decision, now, notices);
        }
        fib.version = event.ruling.version;
      } else if (event.type === "snapshotWanted") this.joining.add(event.member);
      else if (this.isLeader) {
        executor.minutes?.add(event);
        yield* this.carryOut(event, now, notices);
      }
    }
    return isPromoted;
  }

  /** Call it when the first leader has read the switches. If they are all blank, they are shared out before any is filled. */
  *goLive(areBlank: boolean, now: number, notices: Notice[]): Work {
    if (areBlank) yield* this.ownership.set([], now, notices);
    this.isInTerm = true;
    this.executor.minutes = new Minutes(this.fib);
    this.parts.rollout.doubtAll(++this.fib.version);
  }

  /** Takes up the other members' progress, as far as we have followed the leader ourselves. */
  hear(now: number): void {
    const { switches } = this.parts;
    const { owners } = this.ownership;
    if (!this.isInTerm) return;
    const current = this.ahead.filter(({ term }) => term === this.term);
    const heard = current.filter(({ version }) => version <= this.fib.version);
    this.ahead = current.filter(({ version }) => version > this.fib.version);
    for (const progress of heard) {
      const { member, reports, survey, strayTunnels } = progress;
      this.claims.hear(member, progress);
      this.tidying[progress.isTidying ? "add" : "delete"](member);
      for (const report of reports)
        if (owners[report.switch]?.member === member) this.reports.take(switches[report.switch], report, now);
      if (survey?.rerouted === this.executor.rerouted) this.tasks?.push(...survey.tasks);
      for (const exit of this.isLeader ? strayTunnels : []) this.fib.addTunnels(exit);
    }
    this.claims.follow(owners);
  }

  /** Call it once all that a change of hops brings is in line. */
  *beginPasses(): Work {
    const { rerouting, rollout } = this.parts;
    const tasks = yield* rerouting.survey();
    rerouting.awaitPlan(tasks);
    const own = shareTasks(rollout, tasks);
    if (this.isLeader) this.tasks = own;
    else this.survey = { rerouted: this.executor.rerouted, tasks: own };
  }

  /** The leader plans the passes once every member has surveyed its switches. */
  *planPasses(now: number, notices: Notice[]): Work {
    const { rerouted, minutes } = this.executor;
    const hasSurveyed = (member: string): boolean =>
      member === this.member || (this.claims.versionOf(member) ?? 0) >= rerouted;
    if (!this.tasks || !this.ownership.owners.every((owner) => !owner || hasSurveyed(owner.member))) return;
    const passes = yield* planSharedPasses(this.parts.rollout, this.tasks);
    this.tasks = undefined;
    minutes?.add({ type: "passes", rerouted, passes });
    yield* this.carryOut({ type: "passes", rerouted, passes }, now, notices);
  }

  /** Call it between two steps of a leader. The next one has every follower copy its tables as they are now. */
  askForCopies(): number {
    const id = ++this.copies;
    this.executor.minutes?.add({ type: "copy", id });
    this.fib.version++;
    return id;
  }

  /** Ends a step with what the others are to be told. */
  *speak(isTick: boolean, notices: Notice[]): Work {
    const { upkeep, adopter } = this.parts;
    const { member, fib, survey } = this;
    if (!this.isInTerm) return;
    if (this.isLeader) yield* this.rule(notices);
    const switches = this.ownership.own.map(({ sw }) => sw);
    const strayTunnels = [...(adopter.strayTunnels ?? [])].filter((exit) => !fib.tunnelled.has(exit));
    const claim = { version: fib.version, isTidying: upkeep.isWorking, strayTunnels };
    const [arrears, reports] = [this.claims.news(switches), this.reports.news(this.ownership.own, isTick)];
    const text = JSON.stringify(claim);
    if (text === this.said && arrears.size + reports.length === 0 && !survey) return;
    [this.said, this.survey] = [text, undefined];
    const progress = { member, term: this.term, serial: this.claims.next(), switches, arrears, reports, survey };
    notices.push({ type: "memberProgress", progress: { ...claim, ...progress } });
  }

  private *rule(notices: Notice[]): Work {
    const { capacity, rollout } = this.parts;
    const { fib, executor } = this;
    const { resolver, hasAdopted, upstreams } = this.engine.routes;
    const outlook = { isFitting: capacity.isBusy, isProvisional: hasAdopted, upstreams: upstreams.present };
    if (JSON.stringify(outlook) !== JSON.stringify(this.outlook))
      executor.minutes?.add({ type: "outlook", ...outlook });
    this.outlook = outlook;
    const [count, { idle }] = [fib.topology.exits.length, resolver.idleness];
    if (count !== this.saidAdjacencies?.count || idle !== this.saidAdjacencies.idle)
      executor.minutes?.addFirst({ type: "adjacencies", ...resolver.adjacencyList() }, fib.version);
    this.saidAdjacencies = { count, idle };
    this.closeRuling(notices);
    if (this.joining.size === 0) return;
    const snapshot: Snapshot = {
      term: this.term,
      version: fib.version,
      page: yield* wholePage(fib),
      network: executor.network,
      layout: capacity.layout,
      outlook,
      adjacencies: resolver.adjacencyList(),
      owners: this.ownership.owners,
      isConfirmed: rollout.pending === 0,
    };
    for (const member of this.joining) notices.push({ type: "snapshot", member, snapshot });
    this.joining.clear();
    // Those have heard nothing yet, and a list of owners has everybody say all again.
    executor.minutes?.add({ type: "owners", owners: snapshot.owners });
    this.sayAllAgain();
    this.closeRuling(notices);
  }

  private closeRuling(notices: Notice[]): void {
    const ruling = this.executor.minutes?.close();
    if (ruling) notices.push({ type: "ruling", ruling });
  }

  private *carryOut(decision: Decision, now: number, notices: Notice[]): Work {
    const { capacity, rerouting, rollout } = this.parts;
    const { executor, fib } = this;
    if (decision.type === "changes") {
      yield* repeatPage(fib, decision.page);
      yield* executor.enterChanges(decision.cause, now);
    } else if (decision.type === "network") yield* executor.reconcile(yield* executor.reroute(decision), now, notices);
    else if (decision.type === "fitting") {
      const before = capacity.layout;
      capacity.follow(decision);
      yield* executor.takeLayout(decision, before);
    } else if (decision.type === "outlook") this.takeOutlook(decision);
    else if (decision.type === "adjacencies") this.engine.routes.resolver.followAdjacencies(decision);
    else if (decision.type === "urgent") yield* executor.putFirst(decision.prefixes);
    else if (decision.type === "passes") {
      if (decision.rerouted === executor.rerouted) rerouting.takePlan(ownPasses(rollout, decision.passes));
    } else if (decision.type === "owners") yield* this.takeOwners(decision.owners, now, notices);
    else {
      const pieces = yield* copyTables(fib, this.serving);
      for (const tables of pieces)
        notices.push({ type: "copy", id: decision.id, tables, isLast: tables === pieces.at(-1) });
    }
  }

  private get serving(): SwitchId[] {
    return this.ownership.own.flatMap(({ sw }) => (this.parts.rollout.inService[sw] ? sw : []));
  }

  private *takeOwners(owners: Owners, now: number, notices: Notice[]): Work {
    // A new owner's claims must not be heard before it is known to be the owner.
    this.fib.version++;
    yield* this.ownership.set(owners, now, notices);
    const members = new Set(owners.map((owner) => owner?.member));
    this.claims.forget((member) => !members.has(member));
    this.sayAllAgain();
  }

  private *takeSnapshot(snapshot: Snapshot, now: number, notices: Notice[]): Work {
    const { capacity, intake, rollout } = this.parts;
    const { executor, fib, engine } = this;
    const layoutBefore = capacity.layout;
    engine.routes.resolver.followAdjacencies(snapshot.adjacencies);
    yield* this.ownership.set(snapshot.owners, now, notices);
    const { setsBefore } = yield* executor.reroute(snapshot.network);
    if (engine.isLive && setsBefore) yield* rollout.enterRerouted(intake.changedHops(setsBefore));
    capacity.follow({ layout: snapshot.layout, isRoomy: false });
    if (engine.isLive) yield* executor.takeLayout({ layout: snapshot.layout, isRoomy: false }, layoutBefore);
    else if (!hasSameHops(snapshot.layout, layoutBefore)) yield* executor.resolveHops();
    yield* takeWholePage(fib, snapshot.page);
    if (engine.isLive) yield* intake.changedClasses(now);
    fib.changed.clear();
    this.takeOutlook(snapshot.outlook);
    engine.isLive = true;
    this.term = snapshot.term;
    yield* this.beginTerm(snapshot.version, snapshot.isConfirmed);
  }

  private *beginTerm(version: number, isConfirmed: boolean): Work {
    const { rollout, intake, rerouting } = this.parts;
    const { fib, executor } = this;
    fib.version = version;
    executor.rerouted = 0;
    rerouting.giveUpAll();
    if (!isConfirmed) yield* intake.everything();
    rollout.doubtAll(version);
    this.claims.forget(() => true);
    this.tidying.clear();
    this.isInTerm = true;
    this.sayAllAgain();
    if (this.isLeader) executor.minutes = new Minutes(fib);
  }

  private takeOutlook({ isFitting, isProvisional, upstreams }: Outlook): void {
    this.outlook = { isFitting, isProvisional, upstreams };
    this.parts.capacity.leaderIsBusy = isFitting;
  }

  private sayAllAgain(): void {
    this.said = "";
    this.claims.forgetSaid();
    this.reports.forgetSaid();
  }

  private setRole(isLeader: boolean): void {
    const { capacity, adopter } = this.parts;
    this.isLeader = isLeader;
    this.isInTerm = false;
    this.fib.journal = this.executor.minutes = this.tasks = this.survey = this.saidAdjacencies = undefined;
    this.joining.clear();
    capacity.setLeading(isLeader);
    for (const exit of isLeader ? (adopter.strayTunnels ?? []) : []) this.fib.addTunnels(exit);
    adopter.strayTunnels = isLeader ? undefined : (adopter.strayTunnels ?? new Set());
  }
}
