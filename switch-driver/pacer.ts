const WINDOW_MS = 1000;
const BATCHES_A_SECOND = 10;
const LARGEST_BATCH = 4000;

/**
 * Keeps a switch under a number of table changes in any one second. A batch counts from when it is sent until a second
 * after it is confirmed. The switch received it somewhere in between, so the limit holds there however the network
 * delays or bunches messages.
 */
export class Pacer {
  private readonly confirmed: { at: number; count: number }[] = [];
  private notBefore = 0;

  constructor(public perSecond = Infinity) {}

  get batchSize(): number {
    return Math.min(LARGEST_BATCH, Math.ceil(this.perSecond / BATCHES_A_SECOND));
  }

  /** The changes confirmed within the last second. */
  recent(now: number): number {
    while (this.confirmed.length > 0 && this.confirmed[0].at + WINDOW_MS < now) this.confirmed.shift();
    return this.confirmed.reduce((total, { count }) => total + count, 0);
  }

  /** How many changes the next batch may have, with none in flight. */
  allowance(now: number): number {
    if (this.perSecond === Infinity) return LARGEST_BATCH;
    return now < this.notBefore ? 0 : Math.max(0, Math.min(this.batchSize, this.perSecond - this.recent(now)));
  }

  /** Milliseconds until the allowance may have grown. */
  wait(now: number): number {
    const until = now < this.notBefore ? this.notBefore : (this.confirmed[0]?.at ?? now - WINDOW_MS) + WINDOW_MS;
    return Math.max(1, Math.ceil(until - now));
  }

  record(count: number, sentAt: number, confirmedAt: number): void {
    if (this.perSecond === Infinity) return;
    this.confirmed.push({ at: confirmedAt, count });
    // Spreading batches over the second leaves an urgent change a short wait, not a long one.
    this.notBefore = sentAt + (count * WINDOW_MS) / this.perSecond;
  }
}
