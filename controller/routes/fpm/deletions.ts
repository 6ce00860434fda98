import { seconds } from "../../support/clock.js";

/** Long enough to tell the start of a burst from a single deletion. */
const GLANCE = 0.1;
/** How many deletions start a burst, and how many more keep it going. A hundredth of the table does either. */
const STARTING = 100;
const CONTINUING = 1000;
/** A daemon with more routes takes longer to exit, so each this many add another `linger`. */
const ROUTES_PER_LINGER = 100_000;
const MOST_LINGERS = 60;

/**
 * Deletions that have not been carried out yet. When FRR is restarted its daemons delete all their routes first, and only
 * then does zebra go. So a burst of deletions lingers, and is void if the connection ends meanwhile.
 */
export class Deletions<T> {
  readonly pending = new Map<number, T>();
  private firstAt = 0;
  private burst: { readonly at: number; readonly size: number } | undefined;

  constructor(private readonly linger: number) {}

  add(slot: number, value: T): void {
    if (this.pending.size === 0) [this.firstAt, this.burst] = [seconds(), undefined];
    this.pending.set(slot, value);
  }

  /** To be asked several times a second. */
  areDue(routes: number): boolean {
    const [now, { size }] = [seconds(), this.pending];
    if (size === 0 || now < this.firstAt + GLANCE) return false;
    if (size - (this.burst?.size ?? 0) >= Math.min(this.burst ? CONTINUING : STARTING, routes / 100))
      this.burst = { at: now, size };
    if (!this.burst || now >= this.firstAt + MOST_LINGERS * this.linger) return true;
    return now >= this.burst.at + this.linger * (1 + size / ROUTES_PER_LINGER);
  }
}
