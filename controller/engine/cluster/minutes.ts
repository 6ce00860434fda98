import type { Fib } from "../../fib/fib.js";
import { Journal } from "../../fib/journal.js";
import type { Cause, Decision, Ruling } from "./messages.js";

/** The leader's record of what it has decided in this step. */
export class Minutes {
  private decisions: Ruling["decisions"][number][] = [];
  private readonly journal = new Journal();

  constructor(private readonly fib: Fib) {
    fib.journal = this.journal;
  }

  /** Call it before the decision is carried out. */
  add(decision: Decision): void {
    this.addChanges("other");
    this.decisions.push({ ...decision, after: this.fib.version });
  }

  /** For what the others need to know before any of the rest. */
  addFirst(decision: Decision, after: number): void {
    this.decisions.unshift({ ...decision, after });
  }

  /** Takes down what has been done to the FIB since the last decision. */
  addChanges(cause: Cause): void {
    const { journal } = this;
    if (journal.lines === 0) return;
    const after = this.fib.version - journal.lines;
    this.decisions.push({ type: "changes", page: journal.tearOff(), cause, after });
  }

  /** Nothing if nothing has been decided. */
  close(): Ruling | undefined {
    this.addChanges("other");
    const decisions = this.decisions.splice(0);
    return decisions.length > 0 ? { decisions, version: this.fib.version } : undefined;
  }
}
