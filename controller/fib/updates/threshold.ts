import type { Work } from "../../support/work.js";
import { NO_ENTRY } from "../hops.js";
import { NO_LABEL } from "../labels.js";
import { CellSolver } from "../schemes/cells.js";
import type { Aggregator, Scheme } from "../schemes/scheme.js";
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

  noteTable(at: number, aggregated: boolean): void {
    this.aggregators.clear();
    this.reference[at] = aggregated ? this.editor.fib.entryCount(at) : 0;
  }

  repair(node: number, at: number): boolean {
    const { fib, scope } = this.editor;
    if (scope.isShed(node, at)) return true;
    let top = node;
    if (fib.label.values[node] === NO_LABEL) {
      for (let above = fib.trie.parent[node]; !scope.startsTerritory(above); above = fib.trie.parent[above]) {
        if (fib.tables.hopAt(above, at) !== NO_ENTRY) top = above;
      }
    }
    return this.editor.rewrite(top, at, { everyRoute: this.scheme.name === "none", deep: false, including: node });
  }

  follow(node: number): readonly number[] {
    return repairEach(this, node, this.editor.fib.switches);
  }

  *tidy(at: number, now: number): Work<boolean> {
    const { editor, settings } = this;
    const { fib, scope } = editor;
    const isDue =
      fib.entryCount(at) > this.reference[at] * (1 + settings.slack) && !(now < this.rebuiltAt[at] + settings.quiet);
    if (!isDue || scope.pendingCount > 0 || scope.shed[at].size > 0) return false;
    for (const root of ROUTE_ROOTS) {
      const aggregate = this.aggregators.get(root) ?? (yield* this.scheme.prepare(fib, root));
      this.aggregators.set(root, aggregate);
      yield* editor.rebuild(root, at, aggregate);
    }
    this.reference[at] = fib.entryCount(at);
    this.rebuiltAt[at] = now;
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

  override repair(node: number, at: number): boolean {
    this.hasRepaired = true;
    return super.repair(node, at);
  }

  override follow(node: number): readonly number[] {
    const { editor, diff } = this;
    const { fib } = editor;
    const path = new Set<number>();
    for (let above = node; above !== NO_NODE; above = fib.trie.parent[above]) path.add(above);
    const full: number[] = [];
    for (let at = 0; at < fib.switches; at++) {
      this.solvers[at] ??= CellSolver.forSwitch(fib, at, this.packs);
      diff.cleared();
      this.solvers[at].update(
        path,
        (other) => fib.tables.hopAt(other, at),
        (other, hop) => diff.push(other, hop),
      );
      if (!editor.commit(at, diff)) full.push(at);
    }
    return full;
  }

  override *tidy(at: number, now: number): Work<boolean> {
    return this.hasRepaired && (yield* super.tidy(at, now));
  }
}
