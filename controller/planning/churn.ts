export interface ChurnFigures {
  /** The most flow-mods that one switch was given within one second. */
  readonly worstBurst: number;
  /** The longest that a flow-mod would have waited, with each switch taking them in order at its rate. */
  readonly convergenceSeconds: number;
}

/** Watches counters of flow-mods, one for each switch, second by second. */
export class ChurnMeter implements ChurnFigures {
  worstBurst = 0;
  convergenceSeconds = 0;
  private readonly seen: Float64Array;
  private readonly busyUntil: Float64Array;

  constructor(
    private readonly flowMods: Float64Array,
    private readonly rates: readonly number[],
  ) {
    this.seen = flowMods.slice();
    this.busyUntil = new Float64Array(flowMods.length).fill(-Infinity);
  }

  /** Takes all that was counted since the last call to have come at the start of this second. */
  closeSecond(second: number): void {
    const { flowMods, seen, busyUntil } = this;
    for (let at = 0; at < flowMods.length; at++) {
      const burst = flowMods[at] - seen[at];
      seen[at] = flowMods[at];
      busyUntil[at] = Math.max(busyUntil[at], second) + burst / this.rates[at];
      this.worstBurst = Math.max(this.worstBurst, burst);
      this.convergenceSeconds = Math.max(this.convergenceSeconds, busyUntil[at] - second);
    }
  }
}
