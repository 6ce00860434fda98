import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { NO_CLASS } from "../classes.js";
import { NO_ENTRY } from "../hops.js";
import { CellSolver } from "../schemes/cells.js";
import type { Aggregator, Scheme } from "../schemes/scheme.js";
import type { NodeId } from "../trie.js";
import { NO_NODE, ROUTE_ROOTS } from "../trie.js";
import { Diff } from "./diff.js";
import type { Editor } from "./editor.js";
import { type Policy, type PolicySettings, repairEach } from "./policy.js";

/**
 * The update handling of Zhao et al.: mend only a prefix and its nearest descendants, take apart the made-up prefixes
 * that stand in the way, and aggregate the whole table again once it has grown past a threshold.
 */
export class ThresholdPolicy implements Policy {
  private readonly reference: number[] = [];
  private readonly rebuiltAt: number[] = [];
  private readonly aggregators = new Map<number, Aggregator>();

  constructor(
    protected readonly editor: Editor,
    private readonly settings: PolicySettings,
    private readonly scheme: Scheme,
  ) {}

  noteChange(): void {
    this.aggregators.clear();
  }

  noteTable(sw: SwitchId, aggregated: boolean): void {
    this.aggregators.clear();
    this.reference[sw] = aggregated ? this.editor.fib.entryCount(sw) : 0;
  }

  repair(node: NodeId, sw: SwitchId): boolean {
    const { fib, scope } = this.editor;
    if (scope.isShed(node, sw)) return true;
    let top = node;
    if (fib.nodeClass.values[node] === NO_CLASS) {
      for (let above = fib.trie.parent[node]; !scope.startsTerritory(above); above = fib.trie.parent[above]) {
        if (fib.tables.hopAt(above, sw) !== NO_ENTRY) top = above;
      }
    }
    return this.editor.rewrite(top, sw, { everyRoute: this.scheme.name === "none", deep: false, including: node });
  }

  follow(node: NodeId): readonly number[] {
    return repairEach(this, node, this.editor.fib.switches);
  }

  *tidy(sw: SwitchId, now: number): Work<boolean> {
    const { editor, settings } = this;
    const { fib, scope } = editor;
    const isDue =
      fib.entryCount(sw) > this.reference[sw] * (1 + settings.slack) && !(now < this.rebuiltAt[sw] + settings.quiet);
    if (!isDue || scope.pendingCount > 0 || scope.shed[sw].size > 0) return false;
    for (const root of ROUTE_ROOTS) {
      const aggregate = this.aggregators.get(root) ?? (yield* this.scheme.prepare(fib, root));
      this.aggregators.set(root, aggregate);
      yield* editor.rebuild(root, sw, aggregate);
    }
    this.reference[sw] = fib.entryCount(sw);
    this.rebuiltAt[sw] = now;
    return true;
  }

  remembered(): Iterable<number> {
    this.aggregators.clear();
    return [];
  }
}

/** Algorithm 3 of the NS-FIB paper, which keeps that scheme at its own optimum. It cannot wait for other switches. */
export class CellPolicy extends ThresholdPolicy {
  private readonly solvers: CellSolver[] = [];
  private readonly diff = new Diff();
  private readonly packs: boolean;
  private hasRepaired = false;

  constructor(editor: Editor, settings: PolicySettings, scheme: Scheme) {
    super(editor, settings, scheme);
    this.packs = scheme.name === "nsfib-packed";
  }

  override repair(node: NodeId, sw: SwitchId): boolean {
    this.hasRepaired = true;
    return super.repair(node, sw);
  }

  override follow(node: NodeId): readonly number[] {
    const { editor, diff } = this;
    const { fib } = editor;
    const path = new Set<number>();
    for (let above = node; above !== NO_NODE; above = fib.trie.parent[above]) path.add(above);
    const full: number[] = [];
    for (let sw = 0; sw < fib.switches; sw++) {
      this.solvers[sw] ??= CellSolver.forSwitch(fib, sw, this.packs);
      diff.cleared();
      this.solvers[sw].update(
        path,
        (other) => fib.tables.hopAt(other, sw),
        (other, hop) => diff.push(other, hop),
      );
      if (!editor.commit(sw, diff)) full.push(sw);
    }
    return full;
  }

  override *tidy(sw: SwitchId, now: number): Work<boolean> {
    return this.hasRepaired && (yield* super.tidy(sw, now));
  }
}
