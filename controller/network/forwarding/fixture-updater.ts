import { isFlat } from "../../engine/abilities.js";
import type { Engine } from "../../engine/engine.js";
import type { EngineEvent } from "../../engine/events.js";
import { TokenBucket } from "../../support/bucket.js";
import { seconds } from "../../support/clock.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Agent } from "./agent.js";
import type { FixturePlanner } from "./fixture-planner.js";
import type { FlowEncoder } from "./flow-encoder.js";

/** Hosts come and go as they please, each with about two flows. So only this share of a switch's rate may, and this many a second. */
const FOR_HOSTS = { share: 0.125, most: 1000 };

/**
 * Hands each switch its fixed flows and groups whenever MACs, links or its room change. Flows take slots, so they
 * change only between two steps of the engine, and it is told before the next.
 */
export class FixtureUpdater {
  private readonly due = new Set<SwitchId>();
  private readonly urgent = new Set<SwitchId>();
  /** The switches on which some exit's entries have become indirect. */
  private readonly withOtherEntries = new Set<SwitchId>();
  private readonly withHostsWaiting = new Set<SwitchId>();
  private readonly hostBudgets: TokenBucket[];

  constructor(
    readonly planner: FixturePlanner,
    private readonly engine: Engine,
    private readonly agents: readonly Agent[],
    private readonly encoders: readonly FlowEncoder[],
  ) {
    this.hostBudgets = engine.design.switches.map(
      ({ rate }) => new TokenBucket(Math.min(FOR_HOSTS.most, Math.ceil(FOR_HOSTS.share * rate))),
    );
  }

  get isDue(): boolean {
    return this.due.size > 0;
  }

  /** Whether optional flows are about to come or go. */
  get isAdjusting(): boolean {
    return this.engine.ownInService().some(({ sw }) => this.planner.hasRoomForMore(sw) || this.planner.mustYield(sw));
  }

  /** The MACs and ports of next hops follow `atOnce`, since a failed link cannot wait for a step, which may be a long one. */
  noteChange(sw: SwitchId, atOnce: boolean): void {
    if (!this.engine.switches[sw].table.isOwn) return;
    this.due.add(sw);
    if (!atOnce || this.urgent.has(sw)) return;
    // One read from the switch may bring a hundred changes.
    this.urgent.add(sw);
    queueMicrotask(() => {
      this.urgent.delete(sw);
      this.agents[sw].setDesired(this.planner.withNewNextHops(sw, this.agents[sw].desired));
    });
  }

  /** Has an exit's entries go by way of the delivery table from the next update on. */
  makeIndirect(exit: number): void {
    const { pipeline } = this.encoders[0];
    const sw = pipeline.topology.exits[exit].switch;
    if (!pipeline.makeIndirect(exit)) return;
    this.withOtherEntries.add(sw);
    this.noteChange(sw, false);
  }

  update(sw: SwitchId, events: EngineEvent[]): void {
    this.due.delete(sw);
    if (!this.engine.switches[sw].table.isOwn) return;
    this.takeHosts(sw);
    const { contents, slots } = this.planner.plan(sw);
    this.agents[sw].setDesired(contents);
    events.push({ type: "fixedSlots", switch: sw, slots });
    // Only the entries of the flat pipeline hold MACs and ports.
    const mayDiffer = this.withOtherEntries.delete(sw) || isFlat(this.encoders[sw].pipeline.abilities[sw].tables);
    const actions = mayDiffer ? this.encoders[sw].refresh() : [];
    if (actions.length > 0) events.push({ type: "resend", switch: sw, actions });
  }

  /** Updates the switches for which something has changed, or had to wait for the rate or for room. */
  *catchUp(events: EngineEvent[]): Work {
    for (const { sw, table } of this.engine.switches) {
      if (!table.isOwn && !this.due.has(sw)) continue;
      const hasRoomNow = table.outbox.length === 0 && this.planner.hasRoomForMore(sw) && this.agents[sw].isIdle;
      const hasNewHosts = this.withHostsWaiting.has(sw) && this.takeHosts(sw);
      if (this.due.has(sw) || hasNewHosts || hasRoomNow || this.planner.mustYield(sw)) yield this.update(sw, events);
    }
  }

  /** Returns whether any host's flow changes. */
  private takeHosts(sw: SwitchId): boolean {
    let taken = 0;
    const isAll = this.planner.takeHosts(sw, () => this.hostBudgets[sw].take(seconds()) && ++taken > 0);
    this.withHostsWaiting[isAll ? "delete" : "add"](sw);
    return taken > 0;
  }
}
