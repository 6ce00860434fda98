import { memo } from "../../support/arrays.js";
import type { SwitchId } from "../../topology/topology.js";
import type { ClassId, ForwardingClasses } from "../classes.js";
import { allows, DROP, type Hop } from "../hops.js";
import type { NodeId } from "../trie.js";

/**
 * Switches that are given one table between them. Each *action* of that table names a hop for every one of them, so none
 * needs more entries than it has. The first action drops.
 */
export class Group {
  /** The table, once it has been chosen. */
  entries: ReadonlyMap<NodeId, number> = new Map();
  private readonly actions: (readonly Hop[])[];
  private readonly suiting = new Map<ClassId, number[]>();

  /** `candidates` are the classes that the table is to choose among. */
  constructor(
    readonly switches: readonly SwitchId[],
    private readonly classes: ForwardingClasses,
    candidates: Iterable<ClassId>,
  ) {
    const drop = switches.map(() => DROP);
    const actions = new Map([[drop.join(), drop]]);
    for (const fec of candidates) {
      const sets = switches.map((sw) => classes.sets[fec][sw]);
      for (let rank = 0; sets.some((set) => rank < set.length); rank++) {
        const hops = sets.map((set) => set[rank] ?? set[0]);
        memo(actions, hops.join(), () => hops);
      }
    }
    this.actions = [...actions.values()];
  }

  get actionCount(): number {
    return this.actions.length;
  }

  /** The actions under which every switch forwards as a class allows. */
  actionsFor(fec: ClassId): readonly number[] {
    return memo(this.suiting, fec, () => {
      const sets = this.switches.map((sw) => this.classes.sets[fec][sw]);
      return this.actions.flatMap((hops, action) => (hops.every((hop, at) => allows(sets[at], hop)) ? action : []));
    });
  }
}
