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
    for (let sw = 0; sw < flowMods.length; sw++) {
      const burst = flowMods[sw] - seen[sw];
      seen[sw] = flowMods[sw];
      busyUntil[sw] = Math.max(busyUntil[sw], second) + burst / this.rates[sw];
      this.worstBurst = Math.max(this.worstBurst, burst);
      this.convergenceSeconds = Math.max(this.convergenceSeconds, busyUntil[sw] - second);
    }
  }
}
