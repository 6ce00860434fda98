import { excess, usable } from "../fib/capacity.js";
import type { Fib } from "../fib/fib.js";
import { Optimiser } from "../fib/optimal.js";
import { type NodeId, ROUTE_ROOTS } from "../fib/trie.js";
import { memo } from "../support/arrays.js";
import type { Work } from "../support/work.js";
import { CheapestEdit, TIGHTLY } from "./repair/cheapest-edit.js";
import type { Policy } from "./repair/policy.js";
import { rewrite } from "./repair/rewrite.js";
import { wrongTerritories } from "./repair/territories.js";
import type { Rollout } from "./rollout/rollout.js";
import type { SwitchState } from "./switch.js";
import { LEAST_SHED, shedAround, shedToFit, sparedIn } from "./table/shedding.js";
import type { SwitchTable } from "./table/switch-table.js";

const TIDY_STEPS_AT_ONCE = 64;
const REFUSED_REST = 6;
const LONGEST_RESTORE_WAIT = 60;
/** How soon to look again at a switch that has no rate to spare. */
const SPARE_RATE_WAIT = 0.1;

/** The work that no change asks for: shedding and restoring blocks, aggregating again, and freeing nodes and sets. */
export class Upkeep {
  /** When it has more to do, if no switch confirms a batch first. */
  wakeAt = Infinity;
  private readonly fib: Fib;
  private readonly cheapest: CheapestEdit;
  /** The switches that are to be looked at, until they are found to need nothing. */
  private due: readonly SwitchState[] = [];
  private readonly working = new Set<SwitchState>();
  private readonly restores: { at: number; wait: number }[];
  /** Since when each table has been over its capacity with no room on its way, and how long it may be. */
  private readonly overSince = new Map<SwitchState, number>();
  private readonly fittingWait: number;
  private nodesAfterSweep = 0;

  constructor(
    private readonly rollout: Rollout,
    private readonly switches: readonly SwitchState[],
    private readonly policy: Policy,
    /** The seconds before a shed block is first tried again. */
    private readonly restoreWait: number,
  ) {
    this.fib = rollout.fib;
    this.cheapest = new CheapestEdit(rollout);
    this.fittingWait = policy.isOptimising ? restoreWait : 0;
    this.restores = switches.map(() => ({ at: -Infinity, wait: restoreWait }));
  }

  get isDue(): boolean {
    return this.due.length > 0;
  }

  /** Whether a table is being aggregated again. */
  get isWorking(): boolean {
    return this.working.size > 0;
  }

  /** Has every switch looked at. If work is `expected`, the network is not at rest until that has been done. */
  request(isExpected: boolean): void {
    this.due = this.switches;
    if (isExpected) for (const own of this.switches) this.working.add(own);
  }

  /** Other hops or another layout may make room, so the long waits of shed blocks end. */
  restoreSoon(): void {
    for (const own of this.restores)
      if (own.wait > this.restoreWait) Object.assign(own, { at: -Infinity, wait: this.restoreWait });
  }

  /** A block that was shed because the switch refused an entry is left for longer before it is tried again. */
  noteRefusedEntry({ sw }: SwitchState, now: number): void {
    this.restores[sw] = { at: now + REFUSED_REST * this.restoreWait, wait: this.restoreWait };
  }

  /**
   * Does a little on each switch that has nothing else to do. A table that is over its capacity is given time while
   * room may still be made. While `isProvisional`, the routes are not the real ones, and not worth aggregating for.
   */
  *run(now: number, isAwaitingRoom: boolean, isProvisional: boolean): Work {
    const { rollout, policy, working } = this;
    const stillDue: SwitchState[] = [];
    this.wakeAt = Infinity;
    for (const own of this.due) {
      stillDue.push(own);
      const { sw, table, channel, turn } = own;
      // A busy switch stays due, or steady churn could keep it from ever being tidied.
      if (!channel.isFree || table.outbox.length > 0) {
        if (!channel.isTrusted) this.finish(stillDue);
        continue;
      }
      if (!table.isOver || isAwaitingRoom) this.overSince.delete(own);
      else if (now >= memo(this.overSince, own, () => now) + this.fittingWait && turn.hasTriedAll)
        yield* shedToFit(table, sparedIn(table, rollout.connected));
      // A switch that waits for room may tidy ahead of its repairs, since that is how it gets some.
      const isCrowded = table.isCrowded();
      if (!isCrowded && rollout.backlog(sw) > 0) continue;
      if (table.shed.size > 0 && now >= this.restores[sw].at) yield* this.restore(own, now);
      const spare = isCrowded || !isProvisional ? channel.spare(now) : undefined;
      let steps = 0;
      while (steps < TIDY_STEPS_AT_ONCE && table.outbox.length < (spare ?? 0) && (yield* policy.tidy(table, now)))
        yield void steps++;

      if (steps > 0) working.add(own);
      if (table.outbox.length > 0) rollout.ready.add(sw);
      else if (steps > 0) this.wakeAt = now;
      else if (spare === 0 && working.has(own)) this.wakeAt = Math.min(this.wakeAt, now + SPARE_RATE_WAIT);
      else this.finish(stillDue);
    }
    this.due = stillDue;
  }

  /** Withdrawn routes and deleted entries leave their nodes behind. They are freed once the trie has grown a quarter. */
  *freeNodes(): Work {
    const { fib, policy, switches } = this;
    this.nodesAfterSweep ||= fib.trie.size;
    // A first table is sent from a list of nodes.
    if (fib.trie.size < 1.25 * this.nodesAfterSweep + 16 || switches.some(({ table }) => table.outbox.firstTable))
      return;
    const held = new Set([...policy.heldNodes(), ...this.rollout.connected]);
    for (const { table } of switches)
      for (const nodes of [table.outbox.nodes(), table.shedBlocks(), table.pins])
        for (const node of nodes) held.add(node);
    yield* fib.trie.sweep((node) => held.has(node));
    policy.forgetFreed();
    this.nodesAfterSweep = fib.trie.size;
  }

  /** Sets of exits come and go with the routes. Those that have gone are released once there are twice as many. */
  *freeSets(): Work {
    const { fib, policy, rollout } = this;
    if (fib.targets.isCluttered)
      yield* fib.releaseSets([...policy.heldClasses(), ...rollout.lanes.flat().map(({ fec }) => fec)]);
  }

  /** Takes the switch that is being looked at, the last of these, off the list. */
  private finish(due: SwitchState[]): void {
    const own = due.pop();
    if (own && this.working.size > 0) this.working.delete(own);
  }

  private reopen(table: SwitchTable, top: NodeId): void {
    table.shed.delete(top);
    (table.apply(this.cheapest.of(table, top, TIGHTLY)) ? table.reopening : table.shed).add(top);
  }

  /**
   * Routes all of a table's shed blocks again, if its smallest form has room for them. It may have no way there that keeps
   * every address routed meanwhile, and then sheds more for a moment.
   */
  private *restoreAll(table: SwitchTable): Work {
    const { fib, rollout } = this;
    if (!this.policy.isOptimising || rollout.pending > 0) return;
    const least: number[] = [];
    for (const root of ROUTE_ROOTS)
      least.push(new Optimiser(yield* fib.shapeOf(root)).solve((fec) => fib.classes.sets[fec][table.sw]));
    if (excess(usable(table.capacity), { ...table.usage(), ipv4: least[0], ipv6: least[1] }) > 0) return;
    for (let slots = LEAST_SHED; slots < 2 * (LEAST_SHED + fib.trie.size); slots *= 2) {
      for (const top of table.shed) table.reopening.add(top);
      table.shed.clear();
      if (yield* rewrite(this.cheapest, table)) return;
      yield* shedToFit(table, sparedIn(table, rollout.connected), slots);
    }
    for (const node of yield* wrongTerritories(rollout, table)) shedAround(table, node);
  }

  /** Routes again those shed blocks that fit now. */
  private *restore({ sw, table }: SwitchState, now: number): Work {
    const before = table.shed.size;
    for (const top of [...table.shed]) {
      this.reopen(table, top);
      yield;
    }
    if (table.shed.size === before) yield* this.restoreAll(table);
    const hasRestored = table.shed.size < before;
    const wait = hasRestored ? this.restoreWait : Math.min(LONGEST_RESTORE_WAIT, 2 * this.restores[sw].wait);
    this.restores[sw] = { at: now + wait, wait };
    if (!hasRestored) return;
    // What is held in a restored block still drops, until the switch takes it.
    this.rollout.endExemptions(sw);
    this.rollout.ready.add(sw);
    this.policy.noteTable(table, false);
  }
}
