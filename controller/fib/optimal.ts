/**
 * The smallest longest-match table for one switch: ORTC (Draves et al., "Constructing Optimal IP Routing Tables"),
 * run on sets of hops.
 *
 * Going up, a leaf holds its allowed hops, and a fork holds the intersection of its halves or, if that is empty,
 * their union. Going down, an entry is placed only where the inherited hop is not in the set.
 *
 * 1. A part's set holds exactly the hops under which it needs the fewest entries; any other costs one more.
 * 2. That fewest number is the number of unions in the part.
 * 3. So the table has one entry for each union, and one more unless the whole may inherit the table-miss drop.
 */

import type { Work } from "../support/work.js";
import type { ClassId } from "./classes.js";
import { DROP, type Hop, type HopSet } from "./hops.js";
import type { Shape } from "./shape.js";
import { NODES_PER_STEP, type NodeId } from "./trie.js";

export type Emit = (node: NodeId, hop: Hop) => void;

/** The halves that need an entry, within one step of the pass down. */
const needy = new Int32Array(NODES_PER_STEP);

export class Optimiser {
  /** A bit for each hop, in `words` words for each part. */
  private masks = new Int32Array(0);
  private words = 1;
  private readonly chosen: Uint16Array;
  private hopOfBit: number[] = [];
  private preferredBit: number[] = [];

  constructor(private readonly shape: Shape) {
    this.chosen = new Uint16Array(shape.classes.length + shape.forks);
  }

  /** Makes the pass up for one switch and returns the size of its smallest table. */
  solve(setOf: (fec: ClassId) => HopSet): number {
    this.fillLeaves(this.shape.classes.map(setOf));
    const unions = this.words === 1 ? this.mergeNarrow() : this.mergeWide();
    return unions + Number(!this.holds(this.shape.whole, 0));
  }

  /** The hops under which the whole shape needs the fewest entries, in order. */
  bestHops(): number[] {
    return this.hopOfBit.filter((_, bit) => this.holds(this.shape.whole, bit)).sort((a, b) => a - b);
  }

  /** Makes the pass down for the switch just solved. Where there is a choice, an installed hop stays. */
  *place(emit: Emit, installedAt?: (node: NodeId) => number): Work {
    const { shape, chosen } = this;
    const { whole } = shape;
    chosen[whole] = this.holds(whole, 0) ? 0 : this.pick(whole, installedAt?.(shape.top));
    if (chosen[whole] !== 0) emit(shape.top, this.hopOfBit[chosen[whole]]);
    for (let end = 2 * shape.forks; end > 0; end -= NODES_PER_STEP) {
      const start = Math.max(0, end - NODES_PER_STEP);
      if (this.words === 1 && !installedAt) this.emitNeedy(this.findNeedy(start, end), emit);
      else this.placeHalves(start, end, emit, installedAt);
      yield;
    }
  }

  /** The choices of `placeHalves` for an empty table with few hops, without a branch. Returns how many need an entry. */
  private findNeedy(start: number, end: number): number {
    const { chosen, masks } = this;
    const { halves } = this.shape;
    const leaves = this.shape.classes.length;
    let count = 0;
    for (let half = end - 1; half >= start; half--) {
      const part = halves[half];
      const mask = masks[part];
      const inherited = chosen[leaves + (half >> 1)];
      // All ones if the inherited hop does not suit.
      const lacks = ((mask >>> inherited) & 1) - 1;
      chosen[part] = inherited ^ ((inherited ^ (31 - Math.clz32(mask & (0 - mask)))) & lacks);
      needy[count] = half;
      count -= lacks;
    }
    return count;
  }

  private emitNeedy(count: number, emit: Emit): void {
    const { shape, chosen, preferredBit, hopOfBit } = this;
    // Nothing lies beneath a leaf, so what was chosen there gives way to the hop that it prefers.
    chosen.set(preferredBit);
    for (let index = 0; index < count; index++)
      emit(shape.nodeOfHalf(needy[index]), hopOfBit[chosen[shape.halves[needy[index]]]]);
  }

  private placeHalves(start: number, end: number, emit: Emit, installedAt?: (node: NodeId) => number): void {
    const { shape, chosen, masks, words, hopOfBit } = this;
    const { halves } = shape;
    const leaves = shape.classes.length;
    for (let half = end - 1; half >= start; half--) {
      const part = halves[half];
      let bit = chosen[leaves + (half >> 1)];
      if (((masks[part * words + (bit >> 5)] >>> bit) & 1) === 0) {
        const node = shape.nodeOfHalf(half);
        bit = this.pick(part, installedAt?.(node));
        emit(node, hopOfBit[bit]);
      }
      chosen[part] = bit;
    }
  }

  private holds(part: number, bit: number): boolean {
    return ((this.masks[part * this.words + (bit >> 5)] >>> bit) & 1) === 1;
  }

  private pick(part: number, installed: number | undefined): number {
    const installedBit = installed ? this.hopOfBit.indexOf(installed) : -1;
    if (installedBit >= 0 && this.holds(part, installedBit)) return installedBit;
    if (part < this.preferredBit.length) return this.preferredBit[part];
    const first = part * this.words;
    let word = first;
    while (this.masks[word] === 0) word++;
    const mask = this.masks[word];
    return (word - first) * 32 + 31 - Math.clz32(mask & -mask);
  }

  /**
   * Bit 0 is the drop. The hops that serve the most classes come next: they are the likeliest to outlast a change. Ties
   * go by address order, not by hop number, so that the same routes give the same table in whatever order they came.
   */
  private fillLeaves(sets: readonly HopSet[]): void {
    const uses = new Map<number, number>([[DROP, sets.length + 1]]);
    for (const set of sets) for (const hop of set) uses.set(hop, (uses.get(hop) ?? 0) + 1);
    this.hopOfBit = [...uses].sort((a, b) => b[1] - a[1]).map(([hop]) => hop);
    const bitOfHop: number[] = [];
    for (const [bit, hop] of this.hopOfBit.entries()) bitOfHop[hop] = bit;
    this.preferredBit = sets.map((set) => bitOfHop[set[0]]);

    const words = Math.ceil(this.hopOfBit.length / 32);
    this.words = words;
    if (this.masks.length < this.chosen.length * words) this.masks = new Int32Array(this.chosen.length * words);
    this.masks.fill(0, 0, sets.length * words);
    sets.forEach((set, leaf) => {
      for (const hop of set) this.masks[leaf * words + (bitOfHop[hop] >> 5)] |= 1 << bitOfHop[hop];
    });
  }

  private mergeNarrow(): number {
    const { masks } = this;
    const { halves, forks } = this.shape;
    const leaves = this.shape.classes.length;
    let unions = 0;
    for (let fork = 0; fork < forks; fork++) {
      const lower = masks[halves[2 * fork]];
      const upper = masks[halves[2 * fork + 1]];
      const common = lower & upper;
      // All ones if there is no common hop. A branch here would be mispredicted too often.
      const disjoint = ~(common | (0 - common)) >> 31;
      masks[leaves + fork] = common | ((lower | upper) & disjoint);
      unions -= disjoint;
    }
    return unions;
  }

  private mergeWide(): number {
    const { masks, words } = this;
    const { halves, forks } = this.shape;
    let unions = 0;
    for (let fork = 0, own = this.shape.classes.length * words; fork < forks; fork++, own += words) {
      const lower = halves[2 * fork] * words;
      const upper = halves[2 * fork + 1] * words;
      let anyCommon = 0;
      for (let word = 0; word < words; word++) {
        masks[own + word] = masks[lower + word] & masks[upper + word];
        anyCommon |= masks[own + word];
      }
      if (anyCommon !== 0) continue;
      for (let word = 0; word < words; word++) masks[own + word] = masks[lower + word] | masks[upper + word];
      unions++;
    }
    return unions;
  }
}
