import { zoneChanges } from "../fib/fitting/layout.js";
import type { Routing } from "../fib/labels.js";
import type { Keeper } from "../fib/updates/keeper.js";
import { restoreShed } from "../fib/updates/shedding.js";
import { range } from "../support/arrays.js";
import { finish } from "../support/work.js";

/** Has all switches follow each change at once, with no channel in between. It is the controller's loop, offline. */
export class Follower {
  refits = 0;
  private readonly switches: number[];
  private changed: { node: number; previous: number }[] = [];
  private calmUntil = -Infinity;

  constructor(
    private readonly keeper: Keeper,
    private readonly routing: Routing,
    private readonly clock: () => number,
  ) {
    this.switches = range(keeper.fib.switches);
    keeper.fib.onRelabel = (node, previous) => {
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
    for (const at of full)
      this.repair(
        changed.map((change) => change.node),
        at,
      );
  }

  /** Tidies what is due, and fits anew if that leaves a switch short of room. */
  maintain(): void {
    const { keeper, switches } = this;
    const { editor } = keeper;
    for (const at of switches) this.tidy(at);
    const isShort = (at: number): boolean => editor.isCrowded(at, 0.5) || editor.scope.shed[at].size > 0;
    if (this.clock() < this.calmUntil || !keeper.canFit || !switches.some(isShort)) return;
    this.calmUntil = this.clock() + keeper.settings.quiet;
    this.refit();
    for (const at of switches) finish(restoreShed(editor, at));
  }

  private tidy(at: number): void {
    while (finish(this.keeper.policy.tidy(at, this.clock())));
  }

  private repair(nodes: readonly number[], at: number): void {
    const { keeper } = this;
    const left = nodes.filter((node) => !keeper.repair(node, at, nodes.length > 1));
    if (left.length > 0) this.tidy(at);
    for (const node of left) if (!keeper.repair(node, at, true)) finish(keeper.shedFor(node, at));
  }

  private refit(): void {
    const { keeper, routing, switches } = this;
    const before = keeper.layout;
    if (!finish(keeper.fit(routing, before))?.fits) keeper.layout = before;
    if (keeper.layout === before) return;
    this.refits++;
    if (keeper.layout.lfcFirst.join() !== before.lfcFirst.join()) {
      finish(keeper.fib.labels.reroute(keeper.routingFor(routing)));
      for (const at of switches) {
        this.repair(finish(keeper.wrongTerritories(at)), at);
        keeper.policy.noteTable(at, false);
      }
    }
    for (const move of zoneChanges(keeper.fib, keeper.layout)) {
      move();
      this.follow();
    }
  }
}
