import { setImmediate } from "node:timers/promises";
import { inSlices } from "../../support/slices.js";
import type { Work } from "../../support/work.js";

const TICK_MS = 100;

/** The engine that some work was for has been replaced. The same work may succeed on the new one. */
export class Reconfigured extends Error {
  readonly statusCode = 503;

  constructor() {
    super("the controller was reconfigured meanwhile; try again");
  }
}

/** Runs one pass after another, in slices, whenever it is woken, when the last one said, and on a slow tick. */
export class Loop {
  private timer = setTimeout(() => this.wake(), 0);
  private readonly stopping = new AbortController();
  private readonly tasks: (() => Work)[] = [];
  private readonly waiters = new Set<(isStopping: boolean) => void>();
  private running: Promise<void> | undefined;
  private isWanted = false;

  /** A pass returns the seconds until the next is due. */
  constructor(private readonly pass: () => Work<number>) {}

  get isStopped(): boolean {
    return this.stopping.signal.aborted;
  }

  wake(): void {
    this.isWanted = true;
    if (!this.stopping.signal.aborted) this.running ??= this.run();
  }

  /** Runs some work between two passes, so that it sees the tables at rest. */
  between<T>(work: () => Work<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const onStop = (): void => reject(new Reconfigured());
      const { signal } = this.stopping;
      if (signal.aborted) onStop();
      signal.addEventListener("abort", onStop);
      this.tasks.push(function* () {
        try {
          resolve(yield* work());
        } catch (error) {
          reject(error);
        }
        signal.removeEventListener("abort", onStop);
      });
      this.wake();
    });
  }

  /** Resolves with true once a condition holds after a pass, or with false on a timeout or a stop. */
  until(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    return new Promise((resolve) => {
      const check = (isOver: boolean): void => {
        if (!isOver && !condition()) return;
        clearTimeout(timer);
        this.waiters.delete(check);
        resolve(!isOver);
      };
      const timer = setTimeout(check, this.stopping.signal.aborted ? 0 : timeoutMs, true);
      this.waiters.add(check);
      this.wake();
    });
  }

  async stop(): Promise<void> {
    clearTimeout(this.timer);
    this.stopping.abort();
    for (const check of this.waiters) check(true);
    await this.running;
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    try {
      while (this.isWanted) {
        await setImmediate();
        signal.throwIfAborted();
        this.isWanted = false;
        const waitMs = 1000 * (await inSlices(this.pass(), signal));
        signal.throwIfAborted();
        clearTimeout(this.timer);
        if (waitMs <= 0) this.isWanted = true;
        else this.timer = setTimeout(() => this.wake(), Math.min(TICK_MS, Math.ceil(waitMs)));
        for (const check of this.waiters) check(false);
        for (const task of this.tasks.splice(0)) await inSlices(task(), signal);
      }
    } catch (error) {
      // Any other error ends the process: the switches go on forwarding, and a restart adopts their tables.
      if (error !== signal.reason) throw error;
    }
    this.running = undefined;
  }
}
