/** A faulty message from a peer, with all that RFC 7606 section 6 wants logged. */
export interface Fault {
  readonly cause: string;
  readonly handling: "attribute discard" | "treat-as-withdraw" | "session reset" | "ignored";
  readonly nlri: readonly string[];
  /** The whole message, in hexadecimal. */
  readonly bytes: string;
}

export type FaultReport = { readonly peer: string } & (Fault | { readonly unlogged: number });

const MOST_AT_ONCE = 10;
const PERIOD_MS = 60_000;

/** Reports a peer's first faults of each minute in full, and then how many more there were. */
export class FaultLog {
  private faults = 0;

  constructor(
    private readonly peer: string,
    private readonly report: (report: FaultReport) => void,
  ) {}

  add(describe: () => Fault): void {
    if (this.faults++ === 0) setTimeout(() => this.endPeriod(), PERIOD_MS).unref();
    if (this.faults <= MOST_AT_ONCE) this.report({ peer: this.peer, ...describe() });
  }

  private endPeriod(): void {
    if (this.faults > MOST_AT_ONCE) this.report({ peer: this.peer, unlogged: this.faults - MOST_AT_ONCE });
    this.faults = 0;
  }
}
