/** A token bucket that holds one second's worth. Times are in seconds. */
export class TokenBucket {
  private tokens: number;
  private filledAt = -Infinity;

  constructor(private readonly perSecond: number) {
    this.tokens = perSecond;
  }

  take(now: number): boolean {
    this.tokens = Math.min(this.perSecond, this.tokens + (now - this.filledAt) * this.perSecond);
    this.filledAt = now;
    if (this.tokens < 1) return false;
    this.tokens--;
    return true;
  }
}
