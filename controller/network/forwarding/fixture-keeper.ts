import type { Fib } from "../../fib/fib.js";
import { TokenBucket } from "../../support/bucket.js";
import { seconds } from "../../support/clock.js";
import type { Work } from "../../support/work.js";
import type { Agent } from "./agent.js";
import type { Design } from "./design.js";
import type { FixturePlanner } from "./fixture-planner.js";
import { loadOrder, type Outbox } from "./outbox.js";

/** Hosts come and go as they please, so their flows get only this share of a switch's rate, and this many a second. */
const FOR_HOSTS = { share: 0.25, most: 1000 };

/** Hands each switch its fixed flows and groups whenever MACs, links or its room change. */
export class FixtureKeeper {
  /** The switches whose entries may hold an outdated MAC or port, which only those of the flat pipeline can. */
  readonly outdated = new Set<number>();
  private readonly hostBudgets: TokenBucket[];
  private readonly withHostsWaiting = new Set<number>();

  constructor(
    readonly planner: FixturePlanner,
    private readonly fib: Fib,
    private readonly design: Design,
    private readonly agents: readonly Agent[],
    private readonly outboxes: readonly Outbox[],
  ) {
    this.hostBudgets = design.switches.map(
      ({ rate }) => new TokenBucket(Math.min(FOR_HOSTS.most, Math.ceil(FOR_HOSTS.share * rate))),
    );
  }

  refresh(at: number): void {
    this.takeHosts(at);
    this.agents[at].setDesired(this.planner.contentsOf(at, this.outboxes[at].nodes().length));
    if (this.design.pipeline.flat) this.outdated.add(at);
  }

  /** Sends what had to wait for the rate, for room, or for an idle switch. */
  *catchUp(): Work {
    for (const [at, agent] of this.agents.entries()) {
      const isFree = agent.isIdle && this.outboxes[at].waiting === 0;
      if (isFree && this.outdated.delete(at)) yield* this.resend(at);
      else if ((this.withHostsWaiting.has(at) && this.takeHosts(at)) || (isFree && this.planner.hasRoomForMore(at)))
        yield this.refresh(at);
    }
  }

  /** Returns whether any host's flow changes. */
  private takeHosts(at: number): boolean {
    let taken = 0;
    const isAll = this.planner.takeHosts(at, () => this.hostBudgets[at].take(seconds()) && ++taken > 0);
    this.withHostsWaiting[isAll ? "delete" : "add"](at);
    return taken > 0;
  }

  private *resend(at: number): Work {
    const hops = this.agents[at].staleHops();
    if (hops.size === 0) return;
    this.outboxes[at].pushEntries(yield* loadOrder(this.fib), hops);
    this.agents[at].wake();
  }
}
