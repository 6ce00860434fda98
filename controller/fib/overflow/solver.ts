/**
 * Decides what tables that do not fit give up: first best exits, and only then delivery.
 *
 * 1. An address keeps one exit for the whole network, so its hops stay acyclic. A drop is left to the switches that lack room.
 * 2. The smallest switch that is over is solved first, together with those of about its size. The later ones choose among the exits that
 *    keep the earlier ones' tables right.
 * 3. Nothing is dropped if the smallest table that delivers everything fits, even if that takes all of the headroom.
 */
import { FAMILIES } from "../../ip/prefix.js";
import { minBy, range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { type Capacity, excess, isLimited, occupancy, slotsUsed, type Usage } from "../capacity.js";
import type { ForwardingClasses } from "../classes.js";
import type { Marks } from "../fib.js";
import { isWithin, type Layout } from "../fitting/layout.js";
import type { Trial } from "../fitting/trial.js";
import type { Edge } from "../targets.js";
import type { NodeId } from "../trie.js";
import { Group } from "./group.js";
import { PROHIBITIVE } from "./loss.js";
import { type Choices, Kinds } from "./options.js";
import { cheapestTables, type Problem, type Room, type Solution, smallestTables } from "./price-search.js";
import { pricedTableOf } from "./weighing.js";

/** Switches are solved together if one has at most this many times the other's room. */
const ALIKE = 2;
/** A group's table is sized anew at most so often, until its fullest switch is this full. */
const SIZING = { rounds: 4, fill: 0.97 };

/** By switch. One that is out of service has no limits. */
export interface Limits {
  readonly usable: readonly Capacity[];
  /** What a table is filled to: with the headroom taken off or, where traffic must be dropped, with half of it. */
  readonly planned: readonly Capacity[];
  readonly tolerated: readonly Capacity[];
  /** The switches that holes must not be sent to. */
  readonly avoided: ReadonlySet<SwitchId>;
}

export interface Proposal {
  readonly choices: Choices;
  readonly usage: readonly Usage[];
  readonly delivers: boolean;
  /** What an entry must save to be worth its slot. */
  readonly price: number;
}

/** A group's table, and what the switches then hold. */
interface Outcome {
  readonly solution: Solution;
  readonly choices: Choices;
  readonly usage: readonly Usage[];
}

export class OverflowSolver {
  /** While this holds, routes may change between two of its steps. */
  isDetached = false;
  private readonly classes: ForwardingClasses;
  private readonly marks: Marks;
  private readonly groups: Group[] = [];
  private edges: readonly Edge[] = [];

  /** No trie node or set of exits may be freed until it is done. The caller adds the routes that change meanwhile to `changed`. */
  constructor(
    private readonly trial: Trial,
    private readonly layout: Layout,
    private readonly limits: Limits,
    private readonly changed: ReadonlySet<NodeId> = new Set(),
  ) {
    this.classes = trial.classesUnder(layout);
    this.marks = trial.marksOf(layout, this.classes);
  }

  /** What the switches would hold with some fallbacks and edges. */
  usageWith(choices: Pick<Marks, "fallbackAt" | "edgeAt">): Work<Usage[]> {
    return this.trial.usageWith(this.classes, {
      ...this.marks,
      fallbackAt: (node) => choices.fallbackAt(node),
      edgeAt: (node) => choices.edgeAt(node),
    });
  }

  /** `best` is what the switches would hold with every route by its best exit. */
  *solve(best: readonly Usage[]): Work<Proposal> {
    yield* this.detached(this.trial.fib.volumes.place());
    this.edges = yield* this.candidateEdges();
    let [usage, delivers, price] = [best, true, 0];
    let choices: Choices | undefined;
    for (let switches = this.nextGroup(usage); switches.length > 0; switches = this.nextGroup(usage)) {
      const outcome = yield* this.solveGroup(switches);
      ({ choices, usage } = outcome);
      delivers &&= !outcome.drops;
      price = Math.max(price, outcome.solution.price);
    }
    if (!delivers && this.groups.length > 1 && this.layout.virtual.length === 0) {
      const together = yield* this.solveTogether();
      if (together) return { ...together, delivers: true, price: together.solution.price };
      choices = undefined;
    }
    return { choices: choices ?? (yield* this.kinds(this.groups).choose()), usage, delivers, price };
  }

  /** What the tables that it has found come to for the routes as they are now. */
  *restate(): Work<Pick<Proposal, "choices" | "usage">> {
    const choices = yield* this.kinds(this.groups).choose();
    return { choices, usage: yield* this.usageWith(choices) };
  }

  /** Lets the routes change. */
  *pause(): Work {
    this.isDetached = true;
    yield;
    this.isDetached = false;
  }

  /** An earlier group's best exits may be what leaves a later one no room. This is one table for all, if that delivers. */
  private *solveTogether(): Work<Outcome | undefined> {
    const { usable } = this.limits;
    const groups = this.groups.splice(0);
    const { group, problem } = yield* this.problemFor(range(usable.length).filter((sw) => isLimited(usable[sw])));
    const smallest = yield* this.outcomeOf(group, yield* this.detached(smallestTables(problem)));
    const outcome = isWithin(usable, smallest.usage) ? yield* this.deliverAll(group, problem, smallest) : undefined;
    this.groups.push(...(outcome ? [group] : groups));
    return outcome;
  }

  /** The smallest switch that is over and has no table yet, and those of about its size that are over too. */
  private nextGroup(usage: readonly Usage[]): SwitchId[] {
    const { planned } = this.limits;
    const solved = new Set(this.groups.flatMap(({ switches }) => switches));
    const over = range(usage.length).filter((sw) => !solved.has(sw) && excess(planned[sw], usage[sw]) > 0);
    const sizeOf = (sw: SwitchId): number => Math.max(0, Math.min(planned[sw].total, planned[sw].ipv4));
    const smallest = minBy(over, sizeOf);
    if (smallest === undefined) return [];
    // Aggregation points hold different routes, so one table would say nothing of their sizes.
    return this.layout.virtual.length > 0 ? [smallest] : over.filter((sw) => sizeOf(sw) <= ALIKE * sizeOf(smallest));
  }

  private *solveGroup(switches: readonly SwitchId[]): Work<Outcome & { drops: boolean }> {
    const { usable, tolerated } = this.limits;
    const { group, problem } = yield* this.problemFor(switches);
    const smallest = yield* this.outcomeOf(group, yield* this.detached(smallestTables(problem)));
    const tooSmall = switches.filter((sw) => excess(usable[sw], smallest.usage[sw]) > 0);
    const drops = tooSmall.length > 0;
    // A switch that can deliver everything must not be let drop.
    if (drops && tooSmall.length < switches.length) return yield* this.solveGroup(tooSmall);
    const outcome = drops
      ? yield* this.fill(group, { ...problem, mayDrop: true, topPrice: PROHIBITIVE }, tolerated, smallest)
      : yield* this.deliverAll(group, problem, smallest);
    this.groups.push(group);
    return { ...outcome, drops };
  }

  /** Spends on best exits whatever the smallest table leaves of the planned room. */
  private *deliverAll(group: Group, problem: Problem, smallest: Outcome): Work<Outcome> {
    const { planned } = this.limits;
    const hasRoom = group.switches.every((sw) => excess(planned[sw], smallest.usage[sw]) <= 0);
    return hasRoom ? yield* this.fill(group, problem, planned, smallest) : smallest;
  }

  private *problemFor(switches: readonly SwitchId[]): Work<{ group: Group; problem: Problem }> {
    const { fib } = this.trial;
    yield* this.pause();
    const densities = yield* fib.volumes.ofWorth();
    const kinds = this.kinds(this.groups);
    const ids = yield* kinds.sort();
    const tables = [];
    for (const family of FAMILIES) tables.push(yield* pricedTableOf(fib.trie, family, ids, densities));
    const candidates = new Set(kinds.all.flatMap(({ options }) => options.map(({ fec }) => fec)));
    const group = new Group(switches, this.classes, candidates);
    const costs = [];
    for (const kind of kinds.all) yield void costs.push(kinds.costsOf(kind, group));
    const widths = [1, Math.max(...switches.map((sw) => this.limits.usable[sw].ipv6Slots))];
    // The traffic and each popular prefix are worth 1, so diverting all of it costs less than this.
    const topPrice = 4 * (1 + fib.popular.size);
    return {
      group,
      problem: { tables, kinds: costs, actionCount: group.actionCount, widths, mayDrop: false, topPrice },
    };
  }

  /**
   * The cheapest table under which the group's switches keep to some limits. Where several exits have one hop, a switch needs
   * fewer entries than the group's table has, so each round is sized by what the last one really took.
   */
  private *fill(group: Group, problem: Problem, limits: readonly Capacity[], smallest: Outcome): Work<Outcome> {
    const fillOf = ({ usage }: Outcome): number =>
      Math.max(...group.switches.map((sw) => occupancy(limits[sw], usage[sw])));
    let [kept, latest] = [problem.mayDrop ? undefined : smallest, smallest];
    for (let round = 0; round < SIZING.rounds; round++) {
      // A first round that counts every entry for every switch is sure to fit.
      const room = roomOf(group, limits, latest, group.switches.length === 1 || !kept);
      const { counts } = latest.solution;
      latest = yield* this.outcomeOf(group, yield* this.detached(cheapestTables(problem, room)));
      // Routes that have come meanwhile take their entries from the headroom.
      const fits = fillOf(latest) <= 1 || (this.changed.size > 0 && isWithin(this.limits.usable, latest.usage));
      if (!kept || (fits && latest.solution.price <= kept.solution.price)) kept = latest;
      const isFull = kept === latest && fillOf(latest) >= SIZING.fill;
      if (isFull || group.switches.length === 1 || latest.solution.counts.join() === counts.join()) break;
    }
    return kept === latest || !kept ? latest : yield* this.outcomeOf(group, kept.solution);
  }

  /** Gives a group a table. */
  private *outcomeOf(group: Group, solution: Solution): Work<Outcome> {
    const { trie } = this.trial.fib;
    group.entries = new Map(solution.entries.map(({ prefix, action }) => [trie.insert(prefix), action]));
    const choices = yield* this.kinds([...this.groups, group]).choose();
    return { solution, choices, usage: yield* this.usageWith(choices) };
  }

  private kinds(groups: readonly Group[]): Kinds {
    return new Kinds(this.trial.fib, this.classes, this.marks, this.edges, [...groups], this.changed);
  }

  /** The switches of the transits and of the exits that have routes. */
  private *candidateEdges(): Work<Edge[]> {
    const { fib } = this.trial;
    const transits = fib.topology.exits.filter((_, exit) => this.classes.roleOf(exit) === "transit");
    const ends = [...(yield* fib.routesByTarget()).keys()].flatMap((target) => fib.targets.switchesOf(target));
    const edges = new Set([...transits.map((exit) => exit.switch), ...ends.sort((a, b) => a - b)]);
    return [...edges].filter((sw) => !this.limits.avoided.has(sw));
  }

  private *detached<T>(work: Work<T>): Work<T> {
    this.isDetached = true;
    const result = yield* work;
    this.isDetached = false;
    return result;
  }
}

/** The room for a group's table, if each switch needs as many of its entries as it did of an earlier one's, or else `all`. */
function roomOf({ switches }: Group, limits: readonly Capacity[], { solution, usage }: Outcome, all: boolean): Room {
  const needs = switches.map((sw) => {
    const { ipv4, ipv6, other } = usage[sw];
    const shares = [ipv4, ipv6].map((own, family) => (all || own === 0 ? 1 : own / solution.counts[family]));
    return { limit: limits[sw], shares, other };
  });
  return {
    own: (["ipv4", "ipv6"] as const).map((key, family) =>
      Math.min(...needs.map(({ limit, shares }) => limit[key] / shares[family])),
    ),
    fill: ([ipv4, ipv6]) =>
      Math.max(
        ...needs.map(({ limit, shares, other }) => {
          const slots = slotsUsed(limit, { ipv4: ipv4 * shares[0], ipv6: ipv6 * shares[1], other: 0 });
          return slots / Math.max(0.5, limit.total - other);
        }),
      ),
  };
}
