/**
 * One look at whether the routes should get other fallbacks. Moving them costs flow-mods, so the present ones stay for as
 * long as they fit and are nearly as good as fresh ones.
 */
import { occupancy, type Usage } from "../../fib/capacity.js";
import type { Routing } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import { isWithin, type Layout } from "../../fib/fitting/layout.js";
import { Trial } from "../../fib/fitting/trial.js";
import { measureLoss } from "../../fib/overflow/loss.js";
import type { Choices } from "../../fib/overflow/options.js";
import { OverflowSolver, type Proposal } from "../../fib/overflow/solver.js";
import type { NodeId } from "../../fib/trie.js";
import type { Work } from "../../support/work.js";
import { hasRoles, type SwitchId } from "../../topology/topology.js";
import type { CapacityPlanner } from "../capacity.js";
import { routingOn } from "../design.js";
import type { EngineParts } from "../executor.js";
import type { RouteFeed } from "../routes/feed.js";
import { isStuck } from "../switch.js";

/** Fresh fallbacks must take this share off what is lost and, if that is only best exits, this share of all the traffic. */
const GAIN = { ofLoss: 0.05, ofTraffic: 0.01 };

/** Leave the fallbacks as they are, give every route its best exit, take other ones, or look again since routes have changed. */
export type Finding = "keep" | "end" | "outdated" | Choices;

export class Review {
  /** The hops for which it holds. */
  readonly routing: Routing;
  readonly limits: ReturnType<CapacityPlanner["limits"]>;
  readonly solver: OverflowSolver;
  /** Whether the fresh fallbacks drop nothing, once it has run. */
  delivers = true;
  private readonly fib: Fib;
  private readonly trial: Trial;
  private best: Usage[] | undefined;
  /** The routes that have changed since it began to run. */
  private readonly changed = new Set<NodeId>();

  constructor(
    private readonly parts: EngineParts,
    private readonly routes: RouteFeed,
    private readonly layout: Layout = parts.capacity.layout,
  ) {
    this.fib = parts.rollout.fib;
    this.routing = this.fib.classes.routing;
    this.limits = parts.capacity.limits();
    const fixedSlots = parts.switches.map(({ table }) => table.fixedSlots);
    this.trial = new Trial(this.fib, routingOn(parts.design, this.routing.graph), fixedSlots);
    const limits = { ...this.limits, avoided: routes.holes.lastResorts };
    this.solver = new OverflowSolver(this.trial, layout, limits, this.changed);
  }

  /** What the switches would hold with every route by its best exit. */
  *bestUsage(): Work<Usage[]> {
    this.best ??= yield* this.trial.usageUnder(this.layout);
    return this.best;
  }

  /** The smallest tables for the present fallbacks or, if the switches have followed those, what they really hold. */
  *presentUsage(): Work<Usage[]> {
    const { rollout, switches } = this.parts;
    const isFollowed = rollout.pending + this.fib.changed.length === 0;
    return (yield* this.solver.usageWith(this.fib)).map((least, sw) => {
      const { table } = switches[sw];
      return isFollowed && table.entries > least.ipv4 + least.ipv6 ? table.usage() : least;
    });
  }

  /** Unless the traffic `isKnown`, a gain in it is no reason to move. */
  *run(now: number, isKnown: boolean): Work<Finding> {
    const { solver, routes } = this;
    routes.staying.sinceReview = this.changed;
    const best = yield* this.bestUsage();
    if (this.mayKeepBestExits(best)) return "end";
    this.parts.capacity.noteNeeds(best, now);
    const proposal = yield* solver.solve(best);
    [routes.staying.price, this.delivers] = [proposal.price, proposal.delivers];
    const mustMove =
      !this.fib.isOverflowing || (proposal.delivers && this.fib.isDropping) || (yield* this.isTooFull(proposal));
    const mayGain = isKnown && !routes.hasAdopted;
    if (!mustMove && !(mayGain && (yield* this.gains(proposal.choices)))) return "keep";
    yield* solver.pause();
    if (this.changed.size === 0) return proposal.choices;
    const { choices, usage } = yield* solver.restate();
    return isWithin(this.limits.usable, usage) ? choices : "outdated";
  }

  /**
   * With roles, traffic is diverted until the whole headroom is free, so that the next fit does not begin again. Without
   * them it is diverted only in place of a drop, and never for the sake of the headroom.
   */
  private mayKeepBestExits(best: readonly Usage[]): boolean {
    const { fib, limits } = this;
    if (hasRoles(fib.topology) && !this.routes.hasAdopted) return fib.isOverflowing && isWithin(limits.planned, best);
    if (fib.isOverflowing) return isWithin(fib.isDropping ? limits.usable : limits.tolerated, best);
    if (this.parts.switches.some(isStuck)) return isWithin(limits.tolerated, best);
    return isWithin(fib.changed.length > 0 ? limits.usable : limits.whole, best);
  }

  /** A table may use half of its headroom, and half of the room that the proposal would leave it. */
  private *isTooFull({ usage }: Proposal): Work<boolean> {
    const { usable, tolerated } = this.limits;
    const halfway = (sw: SwitchId): number => (1 + occupancy(usable[sw], usage[sw])) / 2;
    yield* this.solver.pause();
    return (yield* this.presentUsage()).some(
      (own, sw) => occupancy(tolerated[sw], own) > 1 && occupancy(usable[sw], own) > halfway(sw),
    );
  }

  private *gains(choices: Choices): Work<boolean> {
    const { fib } = this;
    yield* this.solver.pause();
    const densities = yield* fib.volumes.ofWorth();
    const [before, after] = [yield* measureLoss(fib, densities, fib), yield* measureLoss(fib, densities, choices)];
    if (before.dropCost + after.dropCost > 0) return after.dropCost < (1 - GAIN.ofLoss) * before.dropCost;
    return before.diverted - after.diverted > Math.max(GAIN.ofLoss * before.diverted, GAIN.ofTraffic);
  }
}
