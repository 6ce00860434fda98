import { setImmediate } from "node:timers/promises";
import type { Work } from "./work.js";

const SLICE_MS = 10;

/** Runs some work a few milliseconds at a time, and lets the event loop turn in between. */
export async function inSlices<T>(work: Work<T>, signal?: AbortSignal): Promise<T> {
  for (let deadline = performance.now() + SLICE_MS; ; ) {
    const step = work.next();
    if (step.done) return step.value;
    if (performance.now() > deadline) {
      await setImmediate();
      // Throwing inside lets the work clean up after itself.
      if (signal?.aborted) work.throw(signal.reason);
      deadline = performance.now() + SLICE_MS;
    }
  }
}
