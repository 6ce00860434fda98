/** A first-in, first-out queue of the numbers below a limit, in which none stands twice. */
export class NumberQueue {
  size = 0;
  private readonly ring: Int32Array;
  private readonly isQueued: Uint8Array;
  private head = 0;

  constructor(limit: number) {
    this.ring = new Int32Array(limit);
    this.isQueued = new Uint8Array(limit);
  }

  has(value: number): boolean {
    return this.isQueued[value] === 1;
  }

  add(value: number): void {
    if (this.isQueued[value]) return;
    this.isQueued[value] = 1;
    const tail = this.head + this.size++;
    this.ring[tail < this.ring.length ? tail : tail - this.ring.length] = value;
  }

  addAll(): void {
    for (let value = 0; value < this.ring.length; value++) this.add(value);
  }

  /** The queue must not be empty. */
  shift(): number {
    const value = this.ring[this.head++];
    if (this.head === this.ring.length) this.head = 0;
    this.isQueued[value] = 0;
    this.size--;
    return value;
  }
}
