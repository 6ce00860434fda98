/**
 * A long computation that yields now and then. The algorithms know no clock: a command runs them straight through,
 * and the controller runs them in slices so that it keeps answering switches and peers.
 */
export type Work<T = void> = Generator<void, T, void>;

export function finish<T>(work: Work<T>): T {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** Does something small for each of many items. */
export function* forEachOf<T>(items: Iterable<T>, step: (item: T) => void): Work {
  let done = 0;
  for (const item of items) {
    step(item);
    if (++done % 1024 === 0) yield;
  }
}
