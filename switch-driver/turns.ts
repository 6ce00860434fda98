const SLICE_MS = 10;

let sliceEnds: number | undefined;

/**
 * Whether this turn of the event loop has time left for a switch's work. Each piece is small, but hundreds of switches
 * can be ready at once. Whoever is refused asks again after `setImmediate`, and so they take turns.
 */
export function hasTimeThisTurn(): boolean {
  if (sliceEnds === undefined) {
    sliceEnds = performance.now() + SLICE_MS;
    setImmediate(() => {
      sliceEnds = undefined;
    });
  }
  return performance.now() < sliceEnds;
}
