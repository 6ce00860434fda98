/** Seconds on a clock that never jumps. */
export function seconds(): number {
  return performance.now() / 1000;
}
