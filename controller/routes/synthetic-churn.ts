import { contains, halfOf, type Prefix, withLength } from "../ip/prefix.js";
import { formatPrefix } from "../ip/text.js";
import { range, sum } from "../support/arrays.js";
import { Random } from "../support/random.js";
import { CHURN_SHAPE, type Histogram } from "./churn-shape.js";
import { byNesting, type Nesting } from "./nesting.js";
import type { SyntheticRoute } from "./synthetic.js";

export interface TimedChange {
  /** Seconds from the start. */
  readonly time: number;
  readonly prefix: Prefix;
  /** Absent for a withdrawal. */
  readonly exit: string | undefined;
}

/** Where a route is: so many exits on from its own, or withdrawn. */
type Place = number | undefined;

/** By family: the blocks within which routes are neighbours, and the longest prefix that is made up. */
const BLOCK_LENGTH = { 4: 16, 6: 32 };
const LONGEST_PREFIX = { 4: 32, 6: 64 };
/** How many blocks are tried for a run of the length that was drawn, before the longest found must do. */
const TRIES = 20;

const countOf = (histogram: Histogram<unknown>): number => sum(histogram.map(([, count]) => count));
const meanOf = (histogram: Histogram): number =>
  sum(histogram.map(([value, count]) => value * count)) / countOf(histogram);

/** The changes that a burst is expected to have, and how many bursts it takes to outweigh that guess. */
const USUAL_BURST = (["incidents", "runs", "neighbours", "steps"] as const).reduce(
  (product, key) => product * meanOf(CHURN_SHAPE[key]),
  1,
);
const GUESS_WEIGHT = 10;

/**
 * Endless made-up route changes in the shape of real ones, and at their pace. Incidents start in bursts, at random. Each
 * takes some runs of neighbouring routes through the same withdrawals and moves, and leaves them as it found them.
 */
export class SyntheticChurn {
  private readonly random: Random;
  private readonly pools: Record<Nesting, SyntheticRoute[]>;
  private readonly nestings: Histogram<Nesting>;
  /** When each prefix's latest incident ends. */
  private readonly busyUntil = new Map<string, number>();
  private readonly listed: Set<string>;

  /** `exits` must hold the exit of every route. */
  constructor(
    routes: readonly SyntheticRoute[],
    private readonly exits: readonly string[],
    seed: number,
  ) {
    this.random = new Random(seed);
    this.pools = byNesting(routes);
    this.nestings = CHURN_SHAPE.nestings.filter(([nesting]) => this.pools[nesting].length > 0);
    this.listed = new Set(routes.map(({ prefix }) => formatPrefix(prefix)));
  }

  *[Symbol.iterator](): Generator<TimedChange> {
    const planned: TimedChange[] = [];
    for (let [time, bursts, made] = [0, GUESS_WEIGHT, GUESS_WEIGHT * USUAL_BURST]; this.nestings.length > 0; ) {
      const burst = this.burstAt(time);
      planned.push(...burst);
      planned.sort((a, b) => a.time - b.time);
      // A table with few neighbours makes small bursts, which must come more often to keep the pace.
      made += Math.max(1, burst.length);
      time -= (Math.log(1 - this.random.fraction()) * made) / ++bursts / CHURN_SHAPE.perSecond;
      const later = planned.findIndex((change) => change.time > time);
      yield* planned.splice(0, later < 0 ? planned.length : later);
    }
  }

  /** Incidents that start together have one cause, and so share their pauses. */
  private burstAt(start: number): TimedChange[] {
    const offsets = [0];
    return range(this.draw(CHURN_SHAPE.incidents)).flatMap(() => this.incidentAt(start, offsets));
  }

  private incidentAt(start: number, offsets: number[]): TimedChange[] {
    const { exits } = this;
    const isPassing = this.chance(CHURN_SHAPE.passing);
    const places = this.itinerary(this.draw(CHURN_SHAPE.steps), isPassing ? undefined : 0);
    const times = this.timetable(places.length, offsets).map((time) => start + time);
    const routes = range(this.draw(CHURN_SHAPE.runs))
      .flatMap(() => this.run(this.draw(CHURN_SHAPE.neighbours)))
      .slice(0, CHURN_SHAPE.mostChanges / places.length)
      .flatMap((route) => this.claim(route, isPassing, start, times[times.length - 1]) ?? []);
    return places.flatMap((place, step) =>
      routes.map(({ prefix, exit }) => ({
        time: times[step],
        prefix,
        exit: place === undefined ? undefined : exits[(exits.indexOf(exit) + place) % exits.length],
      })),
    );
  }

  /** The places that an incident's routes go through, the last of which is where they were. */
  private itinerary(steps: number, home: Place): Place[] {
    const places: Place[] = [];
    for (let [place, former]: Place[] = [home]; places.length < steps - 1 || place === home; ) {
      const next = this.nextPlace(place, former);
      // The last step but one may not go home already, unless a single exit leaves no choice.
      if (places.length === steps - 2 && next === home && this.exits.length > 1) continue;
      [place, former] = [next, place ?? former];
      places.push(place);
    }
    return [...places, home];
  }

  private nextPlace(place: Place, former: Place): Place {
    const { length } = this.exits;
    const { withdraws, movesBack, comesBack } = CHURN_SHAPE;
    const otherThan = (own: number): number => (own + 1 + this.random.below(length - 1)) % length;
    if (place === undefined) {
      if (former === undefined) return this.random.below(length);
      return this.chance(comesBack) ? former : otherThan(former);
    }
    if (length === 1 || this.chance(withdraws)) return undefined;
    return former !== undefined && former !== place && this.chance(movesBack) ? former : otherThan(place);
  }

  /** The first of a burst's times, drawing more if need be. No incident was seen to outlast its recording. */
  private timetable(steps: number, offsets: number[]): number[] {
    while (offsets.length < steps) offsets.push(offsets[offsets.length - 1] + this.draw(CHURN_SHAPE.pauses));
    const scale = Math.min(1, CHURN_SHAPE.longest / offsets[steps - 1]);
    return offsets.slice(0, steps).map((offset) => offset * scale);
  }

  /** Takes a route for some time, unless it is in another incident. A passing route is one half of a listed one. */
  private claim(route: SyntheticRoute, isPassing: boolean, from: number, until: number): SyntheticRoute | undefined {
    if (isPassing && route.prefix.length >= LONGEST_PREFIX[route.prefix.family]) return undefined;
    const prefix = isPassing ? halfOf(route.prefix, 1) : route.prefix;
    const name = formatPrefix(prefix);
    if ((isPassing && this.listed.has(name)) || (this.busyUntil.get(name) ?? -1) >= from) return undefined;
    this.busyUntil.set(name, until);
    return { prefix, exit: route.exit };
  }

  /** Routes of one block, one exit and one nesting. */
  private run(length: number): SyntheticRoute[] {
    const pool = this.pools[this.draw(this.nestings)];
    let longest: SyntheticRoute[] = [];
    for (let tries = 0; tries < TRIES && longest.length < length; tries++) {
      const first = this.random.below(pool.length);
      const { prefix, exit } = pool[first];
      const block = withLength(prefix, Math.min(prefix.length, BLOCK_LENGTH[prefix.family]));
      const found = pool.slice(first, first + length).filter((own) => own.exit === exit && contains(block, own.prefix));
      if (found.length > longest.length) longest = found;
    }
    return longest;
  }

  private chance(share: number): boolean {
    return this.random.fraction() < share;
  }

  private draw<T>(histogram: Histogram<T>): T {
    let rest = this.random.below(countOf(histogram));
    for (const [value, count] of histogram) {
      if (rest < count) return value;
      rest -= count;
    }
    throw new Error("the histogram is empty");
  }
}
