import type { ClassId } from "../../fib/classes.js";
import type { NodeId } from "../../fib/trie.js";
import { IntList } from "../../support/arrays.js";

/**
 * The changes that all travel along one hop graph, in the order in which they came. Each switch has a cursor into
 * them. A node that changes again is entered anew, and its old place is passed over.
 */
export class Lane {
  nodes = new IntList();
  /** How many places are still the latest of their node, and how many all switches have confirmed. */
  live = 0;
  retired = 0;
  readonly taken: Int32Array;
  readonly confirmed: Int32Array;
  /** What the switches upstream may count on: the confirmed cursor, or more once the switch is overdue. */
  readonly passed: Int32Array;
  /** What a switch was free to take when its time began to run, and when that was. */
  readonly offered: Int32Array;
  readonly offeredAt: Float64Array;
  /** Before this place, a change that does not fit goes to the back instead of holding the others up. */
  overtakenUpTo = 0;
  /** A run of places that these switches need not look at, since a topology change took no hop from them. */
  exempt: { readonly from: number; readonly to: number; readonly switches: readonly boolean[] } | undefined;

  constructor(
    /** Its hop graph is this class's. */
    readonly fec: ClassId,
    switches: number,
  ) {
    this.taken = new Int32Array(switches);
    this.confirmed = new Int32Array(switches);
    this.passed = new Int32Array(switches);
    this.offered = new Int32Array(switches);
    this.offeredAt = new Float64Array(switches);
  }

  /** Drops the places that are no longer live, and tells each node that stays its new place. */
  compact(isLive: (place: number) => boolean, move: (node: NodeId, place: number) => void): void {
    const kept = new IntList();
    const keptBefore = new Int32Array(this.nodes.length + 1);
    for (let place = 0; place < this.nodes.length; place++) {
      if (isLive(place)) kept.push(this.nodes.items[place]);
      keptBefore[place + 1] = kept.length;
    }
    for (const cursors of [this.taken, this.confirmed, this.passed, this.offered])
      cursors.set(cursors.map((place) => keptBefore[place]));
    for (const [place, node] of kept.view().entries()) move(node, place);
    this.exempt &&= { ...this.exempt, from: keptBefore[this.exempt.from], to: keptBefore[this.exempt.to] };
    this.retired = keptBefore[this.retired];
    this.overtakenUpTo = keptBefore[this.overtakenUpTo];
    this.nodes = kept;
  }
}
