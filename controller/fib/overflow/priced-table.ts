/**
 * The cheapest longest-match table when every entry has a price, and every address a cost under each action. After
 * Rottenstreich and Tapolcai, "Optimal Rule Caching and Lossy Compression for Longest Prefix Matching".
 *
 * It is ORTC with numbers in place of sets. A part of the tree can always buy its best action with one entry, so under any
 * other that it inherits it costs at most the price more. Going up, a part lists the actions that spare it some of that
 * price, each with the saving. Going down, an entry is placed only where the inherited action is not listed.
 */
import { type Family, halfOf, makePrefix, type Prefix } from "../../ip/prefix.js";
import { grown } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { NODES_PER_STEP } from "../trie.js";

/** The action of a table miss. */
export const DROP_ACTION = 0;

/** What the addresses of one kind cost for each unit of their weight. An action that is not listed cannot serve them. */
export interface Costs {
  readonly actions: readonly number[];
  readonly costs: readonly number[];
  /** The cost of dropping them, if that is not among their actions. */
  readonly loss: number | undefined;
}

/** The first `share` of the address space pays the `low` price, and the rest the `high` one. */
export interface Prices {
  readonly low: number;
  readonly high: number;
  readonly share: number;
}

export interface PricedEntry {
  readonly prefix: Prefix;
  readonly action: number;
}

/** One family's addresses as a full binary tree, children first. It is built leaf by leaf, in address order. */
export class PricedTable {
  private size = 0;
  /** A leaf's kind or, for a fork, the complement of its lower half's place. The upper half stands just before a fork. */
  private parts = new Int32Array(1024);
  private weights = new Float64Array(1024);
  /** The parts that have yet to be joined. */
  private readonly open: number[] = [];
  /** The lists of all the parts, each with its best action first, and where each part's starts. */
  private actions = new Int32Array(1024);
  private savings = new Float64Array(1024);
  private starts = new Int32Array(0);
  /** By part: the action that it inherits. */
  private inherited = new Int32Array(0);

  constructor(readonly family: Family) {}

  addLeaf(kind: number, weight: number): void {
    if (this.size === this.parts.length) {
      this.parts = grown(this.parts, 2 * this.size);
      this.weights = grown(this.weights, 2 * this.size);
    }
    this.parts[this.size] = kind;
    this.weights[this.size] = weight;
    this.open.push(this.size++);
  }

  /** Makes the last two parts the halves of one. Leaves of one kind want the same action, and so become one leaf. */
  join(): void {
    const { parts, weights, open } = this;
    const upper = open.pop() ?? 0;
    const lower = open.pop() ?? 0;
    if (parts[upper] < 0 || parts[upper] !== parts[lower]) {
      this.addLeaf(~lower, 0);
      return;
    }
    weights[lower] += weights[upper];
    open.push(lower);
    this.size--;
  }

  /** Finds the cheapest table, and returns how many entries it has. */
  *solve(kinds: readonly Costs[], actionCount: number, prices: Prices, mayDrop: boolean): Work<number> {
    const { size } = this;
    if (this.starts.length === 0) [this.starts, this.inherited] = [new Int32Array(size + 1), new Int32Array(size)];
    const places = new Int32Array(actionCount);
    for (let first = 0; first < size; first += NODES_PER_STEP) {
      this.passUp(first, Math.min(size, first + NODES_PER_STEP), kinds, places, prices, mayDrop);
      yield;
    }
    this.inherited[size - 1] = DROP_ACTION;
    return this.passDown();
  }

  /** The entries of the table that was found last. */
  entries(): PricedEntry[] {
    const { parts, inherited } = this;
    const entries: PricedEntry[] = [];
    const sides: number[] = [];
    const visit = (part: number, length: number): void => {
      const action = this.actionAt(part);
      if (action !== inherited[part])
        entries.push({ prefix: sides.slice(0, length).reduce(halfOf, makePrefix(this.family, 0, 0)), action });
      for (let side = 0; side < 2 && parts[part] < 0; side++) {
        sides[length] = side;
        visit(side === 0 ? ~parts[part] : part - 1, length + 1);
      }
    };
    visit(this.size - 1, 0);
    return entries;
  }

  /** What the addresses cost under the table that was found last. */
  costUnder(kinds: readonly Costs[]): number {
    let cost = 0;
    for (let part = 0; part < this.size; part++) {
      if (this.parts[part] < 0) continue;
      const { actions, costs, loss = 0 } = kinds[this.parts[part]];
      cost += this.weights[part] * (costs[actions.indexOf(this.actionAt(part))] ?? loss);
    }
    return cost;
  }

  /** `places` is only room to work in: by action, where it stands in the list that is being made. */
  private passUp(
    first: number,
    last: number,
    kinds: readonly Costs[],
    places: Int32Array,
    { low, high, share }: Prices,
    mayDrop: boolean,
  ): void {
    const { parts, weights, starts } = this;
    const split = share * this.size;
    for (let part = first; part < last; part++) {
      const start = starts[part];
      if (start + places.length > this.actions.length) {
        this.actions = grown(this.actions, 2 * (start + places.length));
        this.savings = grown(this.savings, this.actions.length);
      }
      const { actions, savings } = this;
      let end = start;
      if (parts[part] >= 0) {
        const kind = kinds[parts[part]];
        for (let index = 0; index < kind.actions.length; index++) {
          actions[end] = kind.actions[index];
          savings[end++] = -kind.costs[index] * weights[part];
        }
        if (mayDrop && kind.loss !== undefined) {
          actions[end] = DROP_ACTION;
          savings[end++] = -kind.loss * weights[part];
        }
      } else {
        const lower = ~parts[part];
        for (let index = starts[lower]; index < starts[lower + 1]; index++) {
          places[actions[index]] = end;
          actions[end] = actions[index];
          savings[end++] = savings[index];
        }
        for (let index = starts[part - 1]; index < start; index++) {
          const place = places[actions[index]];
          if (place >= start && place < end && actions[place] === actions[index]) savings[place] += savings[index];
          else {
            actions[end] = actions[index];
            savings[end++] = savings[index];
          }
        }
      }
      starts[part + 1] = this.keepSavers(start, end, part < split ? low : high);
    }
  }

  /** Reckons a new list's savings against an entry for its best action, and keeps those that save. Returns its end. */
  private keepSavers(start: number, end: number, price: number): number {
    const { actions, savings } = this;
    let best = start;
    for (let index = start + 1; index < end; index++) if (savings[index] > savings[best]) best = index;
    const bestAction = actions[best];
    const most = savings[best];
    actions[best] = actions[start];
    savings[best] = savings[start];
    actions[start] = bestAction;
    savings[start] = price;
    let kept = start + 1;
    for (let index = start + 1; index < end; index++) {
      const saving = savings[index] - most + price;
      if (saving <= 0) continue;
      actions[kept] = actions[index];
      savings[kept++] = saving;
    }
    return kept;
  }

  private passDown(): number {
    const { parts, inherited } = this;
    let entries = 0;
    for (let part = this.size - 1; part >= 0; part--) {
      const action = this.actionAt(part);
      if (action !== inherited[part]) entries++;
      if (parts[part] < 0) inherited[part - 1] = inherited[~parts[part]] = action;
    }
    return entries;
  }

  private actionAt(part: number): number {
    const { actions, starts } = this;
    const inherited = this.inherited[part];
    for (let index = starts[part]; index < starts[part + 1]; index++)
      if (actions[index] === inherited) return inherited;
    return actions[starts[part]];
  }
}
