/**
 * NS-FIB aggregation, from Li et al., "Nexthop-Selectable FIB aggregation". It keeps a subset of the routes and picks
 * a hop for each.
 *
 * The paper's G_x(p) is one, plus the G of each child, less one for each child whose own best hops include x. So the
 * best hops of p are those allowed ones that the most children *vote* for (Algorithms 1 and 2), and a child needs no
 * entry when it inherits one of its best hops.
 */

import type { SwitchId } from "../../topology/topology.js";
import type { Fib } from "../fib.js";
import { DROP, type Hop, type HopSet, NO_ENTRY } from "../hops.js";
import type { Emit } from "../optimal.js";
import { NO_NODE, type NodeId, type Trie } from "../trie.js";

/** A tally is kept if it took this many nodes to count. */
const WORTH_KEEPING = 128;

export class CellSolver {
  private readonly tallies = new Map<number, Int32Array>();
  private scratch: Int32Array[] = [];
  private counted = 0;

  constructor(
    private readonly trie: Trie,
    private readonly allowedAt: (node: NodeId) => HopSet | undefined,
    private readonly hopCount: () => number,
    /** Whether two sibling prefixes with a hop in common get a parent (the paper's section 5). */
    private readonly packs: boolean,
  ) {}

  static forSwitch(fib: Fib, sw: SwitchId, packs: boolean): CellSolver {
    return new CellSolver(
      fib.trie,
      (node) => fib.classes.sets[fib.nodeClass.values[node]][sw],
      () => fib.hops.count(sw),
      packs,
    );
  }

  /** Tells `visit` the hop of every prefix under a node, and whether it takes an entry. */
  assign(node: NodeId, inherited: number, visit: (node: NodeId, hop: Hop, isEntry: boolean) => void): void {
    if (node === NO_NODE) return;
    const best = this.bestHops(node, 0);
    const hop = !best || best.includes(inherited) ? inherited : best[0];
    if (best) visit(node, hop, hop !== inherited);
    this.assign(this.trie.childOf(node, 0), hop, visit);
    this.assign(this.trie.childOf(node, 1), hop, visit);
  }

  /** Call it when the hops of a node on a path may have changed. */
  forget(path: ReadonlySet<NodeId>): void {
    for (const node of path) this.tallies.delete(node);
  }

  /** Algorithm 3: recounts along the path from a changed node to its root, and emits the entries that change. */
  update(path: ReadonlySet<number>, installedAt: (node: NodeId) => number, emit: Emit): void {
    this.forget(path);
    const visit = (node: NodeId, inheritedBefore: number, inherited: number): void => {
      if (node === NO_NODE || (inheritedBefore === inherited && !path.has(node))) return;
      const installed = installedAt(node);
      const best = this.bestHops(node, 0);
      const entry = !best || best.includes(inherited) ? NO_ENTRY : best.includes(installed) ? installed : best[0];
      if (entry !== installed) emit(node, entry);
      for (let side = 0; side < 2; side++)
        visit(this.trie.childOf(node, side), installed || inheritedBefore, entry || inherited);
    };
    const [changed] = path;
    visit(this.trie.treeOf(changed), DROP, DROP);
  }

  /** The hops of a route or of a packed parent; nothing for any other node. */
  hopsOf(node: NodeId): HopSet | undefined {
    const own = this.allowedAt(node);
    if (own || !this.packs || this.trie.hasOwnSpace(node)) return own;
    const lower = this.hopsOf(this.trie.childOf(node, 0));
    const upper = lower && this.hopsOf(this.trie.childOf(node, 1));
    if (lower === upper) return lower;
    return lower && upper?.some((hop) => lower.includes(hop)) ? [...new Set([...lower, ...upper])] : undefined;
  }

  private bestHops(node: NodeId, depth: number): HopSet | undefined {
    const hops = this.hopsOf(node);
    if (!hops || hops.length === 1 || this.trie.isLeaf(node)) return hops;
    const votes = this.votesBeneath(node, depth);
    const most = hops.reduce((highest, hop) => Math.max(highest, votes[hop] ?? 0), 0);
    return hops.filter((hop) => (votes[hop] ?? 0) === most);
  }

  /** For each hop, how many of the nearest prefixes beneath a node have it among their best. */
  private votesBeneath(node: NodeId, depth: number): Int32Array {
    const kept = this.tallies.get(node);
    if (kept) return kept;
    if (this.scratch[depth]?.length !== this.hopCount()) this.scratch[depth] = new Int32Array(this.hopCount());
    const votes = this.scratch[depth].fill(0);
    const countedBefore = this.counted++;
    for (let side = 0; side < 2; side++) {
      const child = this.trie.childOf(node, side);
      if (child === NO_NODE) continue;
      const best = this.bestHops(child, depth + 1);
      if (best) for (const hop of best) votes[hop]++;
      else {
        const theirs = this.votesBeneath(child, depth + 1);
        for (let hop = 0; hop < theirs.length; hop++) votes[hop] += theirs[hop];
      }
    }
    if (this.counted - countedBefore >= WORTH_KEEPING) {
      this.tallies.set(node, votes.slice());
      this.counted = countedBefore + 1;
    }
    return votes;
  }
}
