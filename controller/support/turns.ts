/** Runs jobs one after another, in the order in which they came. One that fails holds up no other. */
export class Turns {
  /** Resolves when all the jobs so far are over. */
  done: Promise<unknown> = Promise.resolve();

  take<T>(job: () => Promise<T>): Promise<T> {
    const result = this.done.then(job);
    this.done = result.catch(() => {});
    return result;
  }
}
