import { chooseExit, ExitChooser } from "../fib/aidr.js";
import type { Fib } from "../fib/fib.js";
import type { Prefix } from "../ip/prefix.js";
import type { Rib, Route } from "../routes/rib.js";
import { grown, memo } from "../support/arrays.js";
import type { Work } from "../support/work.js";
import { ExitSelector } from "./exits.js";
import type { FullSettings } from "./settings.js";

export interface HeldRoutes {
  readonly reason: string;
  readonly routes: number;
}

const MOST_REASONS = 200;
const OTHER_REASONS = "other next hops that are unknown or down";

/** Carries the best usable path of each changed prefix from the RIB into the FIB, and counts those that have none. */
export class RouteFeed {
  readonly selector: ExitSelector;
  /** Told of each route whose target changes, just before it does. */
  onRoute: ((prefix: Prefix, before: number | undefined, after: number | undefined) => void) | undefined;
  private readonly tallies = [{ reason: "", routes: 0 }];
  private readonly tallyOf = new Map<string, number>();
  private tallyAtSlot = new Uint8Array(1024);

  constructor(
    private readonly rib: Rib,
    private readonly fib: Fib,
    private readonly settings: FullSettings,
  ) {
    this.selector = new ExitSelector(fib.topology, settings);
    rib.touchAll();
  }

  held(): HeldRoutes[] {
    return this.tallies
      .slice(1)
      .filter(({ routes }) => routes > 0)
      .map((tally) => ({ ...tally }))
      .sort((a, b) => b.routes - a.routes);
  }

  *deliver(): Work {
    const { fib, selector } = this;
    const { aidr } = this.settings;
    const chooser = aidr !== "none" && fib.routes === 0 ? new ExitChooser() : undefined;
    let taken = 0;
    for (const route of this.rib.takeChanges()) {
      const { prefix, paths } = route;
      const classes = fib.classes.all.length;
      const candidates = aidr === "none" ? undefined : selector.candidates(prefix, paths, aidr);
      const target = candidates ? chooseExit(fib, prefix, candidates) : selector.select(prefix, paths)?.target;
      this.tally(route, target === undefined && paths.length > 0);
      if (chooser && candidates?.length) chooser.add(prefix, candidates);
      else this.set(prefix, target);
      // The first route to an exit has the paths to it worked out, which takes far longer than a route.
      if (++taken % 512 === 0 || fib.classes.all.length > classes) yield;
    }
    if (chooser) yield* chooser.choose((prefix, target) => this.set(prefix, target));
  }

  private set(prefix: Prefix, target: number | undefined): void {
    if (this.onRoute) {
      const before = this.fib.targetOf(prefix);
      if (before === target) return;
      this.onRoute(prefix, before, target);
    }
    this.fib.setRoute(prefix, target);
  }

  private tally({ slot, prefix, paths }: Route, isHeld: boolean): void {
    if (slot >= this.tallyAtSlot.length) this.tallyAtSlot = grown(this.tallyAtSlot, 2 * slot);
    this.tallies[this.tallyAtSlot[slot]].routes--;
    this.tallyAtSlot[slot] = isHeld ? this.tallyFor(this.selector.reason(paths[0], prefix)) : 0;
    this.tallies[this.tallyAtSlot[slot]].routes++;
  }

  private tallyFor(exact: string): number {
    const reason = this.tallyOf.has(exact) || this.tallyOf.size < MOST_REASONS ? exact : OTHER_REASONS;
    return memo(this.tallyOf, reason, () => this.tallies.push({ reason, routes: 0 }) - 1);
  }
}
