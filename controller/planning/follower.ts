import type { Routing } from "../fib/classes.js";
import { zoneChanges } from "../fib/fitting/layout.js";
import type { NodeId } from "../fib/trie.js";
import type { Keeper } from "../fib/updates/keeper.js";
import { restoreShed } from "../fib/updates/shedding.js";
import { range } from "../support/arrays.js";
import { finish } from "../support/work.js";
import type { SwitchId } from "../topology/topology.js";

/** Has all switches follow each change at once, with no channel in between. It is the controller's loop, offline. */
export class Follower {
  refits = 0;
  private readonly switches: number[];
  private changed: { node: NodeId; previous: number }[] = [];
  private calmUntil = -Infinity;

  constructor(
    private readonly keeper: Keeper,
    private readonly routing: Routing,
    private readonly clock: () => number,
  ) {
    this.switches = range(keeper.fib.switches);
    keeper.fib.onReclassify = (node, previous) => {
      keeper.policy.noteChange(node, clock());
      this.changed.push({ node, previous });
    };
  }

  /** Call it after each change of a route. */
  follow(): void {
    const { keeper, changed } = this;
    if (changed.length === 0) return;
    const [{ node, previous }] = changed;
    const isSingle = changed.length === 1;
    this.changed = [];
    const full = isSingle ? keeper.policy.follow(node, previous) : this.switches;
    for (const sw of full)
      this.repair(
        changed.map((change) => change.node),
        sw,
      );
  }

  /** Tidies what is due, and fits anew if that leaves a switch short of room. */
  maintain(): void {
    const { keeper, switches } = this;
    const { editor } = keeper;
    for (const sw of switches) this.tidy(sw);
    const isShort = (sw: SwitchId): boolean => editor.isCrowded(sw, 0.5) || editor.scope.shed[sw].size > 0;
    if (this.clock() < this.calmUntil || !keeper.canFit || !switches.some(isShort)) return;
    this.calmUntil = this.clock() + keeper.settings.quiet;
    this.refit();
    for (const sw of switches) finish(restoreShed(editor, sw));
  }

  private tidy(sw: SwitchId): void {
    while (finish(this.keeper.policy.tidy(sw, this.clock())));
  }

  private repair(nodes: readonly number[], sw: SwitchId): void {
    const { keeper } = this;
    const left = nodes.filter((node) => !keeper.repair(node, sw, nodes.length > 1));
    if (left.length > 0) this.tidy(sw);
    for (const node of left) if (!keeper.repair(node, sw, true)) finish(keeper.shedFor(node, sw));
  }

  private refit(): void {
    const { keeper, routing, switches } = this;
    const before = keeper.layout;
    if (!finish(keeper.fit(routing, before))?.fits) keeper.layout = before;
    if (keeper.layout === before) return;
    this.refits++;
    if (keeper.layout.lfcFirst.join() !== before.lfcFirst.join()) {
      finish(keeper.fib.classes.reroute(keeper.routingFor(routing)));
      for (const sw of switches) {
        this.repair(finish(keeper.wrongTerritories(sw)), sw);
        keeper.policy.noteTable(sw, false);
      }
    }
    for (const move of zoneChanges(keeper.fib, keeper.layout)) {
      move();
      this.follow();
    }
  }
}
