import type { Fib } from "../../fib/fib.js";
import { TokenBucket } from "../../support/bucket.js";
import { seconds } from "../../support/clock.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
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

  refresh(sw: SwitchId): void {
    this.takeHosts(sw);
    this.agents[sw].setDesired(this.planner.contentsOf(sw, this.outboxes[sw].nodes().length));
    if (this.design.pipeline.flat) this.outdated.add(sw);
  }

  /** Sends what had to wait for the rate, for room, or for an idle switch. */
  *catchUp(): Work {
    for (const [sw, agent] of this.agents.entries()) {
      const isFree = agent.isIdle && this.outboxes[sw].waiting === 0;
      if (isFree && this.outdated.delete(sw)) yield* this.resend(sw);
      else if ((this.withHostsWaiting.has(sw) && this.takeHosts(sw)) || (isFree && this.planner.hasRoomForMore(sw)))
        yield this.refresh(sw);
    }
  }

  /** Returns whether any host's flow changes. */
  private takeHosts(sw: SwitchId): boolean {
    let taken = 0;
    const isAll = this.planner.takeHosts(sw, () => this.hostBudgets[sw].take(seconds()) && ++taken > 0);
    this.withHostsWaiting[isAll ? "delete" : "add"](sw);
    return taken > 0;
  }

  private *resend(sw: SwitchId): Work {
    const hops = this.agents[sw].staleHops();
    if (hops.size === 0) return;
    this.outboxes[sw].pushEntries(yield* loadOrder(this.fib), hops);
    this.agents[sw].wake();
  }
}
