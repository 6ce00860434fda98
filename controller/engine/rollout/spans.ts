/** The versions from `since` to `until`, both included. */
export interface Span {
  since: number;
  until: number;
}

/** Bulk changes whose versions lie this close together are reported as one. */
const WIDEST_BULK_SPAN = 2048;

/**
 * In a cluster: the versions that the places of one lane stand for. Members put the same changes in different places, so
 * they speak to one another of versions.
 *
 * 1. A place's span holds the version of the latest change of each of its addresses that some switch may lack.
 * 2. A span may be wider than that. Then somebody waits for more than is needed, never for less.
 * 3. Neither end of the spans falls along the lane.
 */
export class Spans {
  private runs: (Span & { end: number })[] = [];
  private isSealed = false;

  constructor(private readonly isBulk: boolean) {}

  /** The newest version in the lane. */
  get until(): number {
    return this.runs.at(-1)?.until ?? 0;
  }

  /** Gives the next place its span. */
  add(since: number, until: number): void {
    const { runs } = this;
    const last = runs.at(-1);
    for (let index = runs.length - 1; index >= 0 && runs[index].since > since; index--) runs[index].since = since;
    const isSame = last !== undefined && last.since === since && last.until >= until;
    if (last && (isSame || (this.isBulk && !this.isSealed && until - last.since < WIDEST_BULK_SPAN))) {
      last.until = Math.max(last.until, until);
      last.end++;
    } else {
      runs.push({ since, until: Math.max(until, this.until), end: (last?.end ?? 0) + 1 });
      this.isSealed = false;
    }
  }

  /** Keeps later changes from widening the spans that there are. */
  seal(): void {
    this.isSealed = true;
  }

  sinceAt(place: number): number {
    return this.runs[this.firstWhere(({ end }) => end > place)].since;
  }

  /** How many places stand for no version after this one. */
  placesUpTo(version: number): number {
    return this.runs[this.firstWhere(({ until }) => until > version) - 1]?.end ?? 0;
  }

  /** The first place, from some place on, whose span meets another. */
  firstMeeting(from: number, since: number, until: number): number {
    const index = this.firstWhere((run) => run.end > from && run.until >= since);
    return this.runs[index]?.since <= until ? Math.max(from, this.runs[index - 1]?.end ?? 0) : Infinity;
  }

  /** Has so many places stand for everything up to a version. */
  reset(places = 0, until = 0): void {
    this.runs = places > 0 ? [{ since: 0, until, end: places }] : [];
  }

  /** `keptBefore` has, by old place, the number of places before it that are kept. */
  compact(keptBefore: Int32Array): void {
    for (const run of this.runs) run.end = keptBefore[run.end];
    this.runs = this.runs.filter(({ end }, index, all) => end > (all[index - 1]?.end ?? 0));
  }

  private firstWhere(isPast: (run: Span & { end: number }) => boolean): number {
    let [low, high] = [0, this.runs.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (isPast(this.runs[middle])) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
