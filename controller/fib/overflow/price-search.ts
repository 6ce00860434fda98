/** Finds the lowest price for an entry at which the cheapest tables fit. Under a single price, no tables of that size cost less. */
import { sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Costs, PricedEntry, PricedTable, Prices } from "./priced-table.js";

/** Less than it costs to divert anything that is worth an entry. */
const LEAST_PRICE = 1e-16;
/** The search ends with tables this full, or with prices this close and then after so many halvings of the address space. */
const ENOUGH = { fill: 0.995, priceRatio: 1.01, halvings: 20 };
/** While the tables are left emptier than this, the two prices are moved apart by each of these factors. */
const SPREADING = { fill: 0.95, factors: [1.1, 1.5, 4] };

export interface Problem {
  /** IPv4's and IPv6's. So are all the pairs below. */
  readonly tables: readonly PricedTable[];
  readonly kinds: readonly Costs[];
  readonly actionCount: number;
  /** The shared slots that an entry takes. */
  readonly widths: readonly number[];
  readonly mayDrop: boolean;
  /** The price at which the tables are as small as they get. */
  readonly topPrice: number;
}

export interface Room {
  /** The entries that each family's own table holds. */
  readonly own: readonly number[];
  /** How full so many entries make the shared table. Up to 1 fits. */
  fill(counts: readonly number[]): number;
}

export interface Solution {
  readonly entries: readonly PricedEntry[];
  readonly counts: readonly number[];
  /** What an entry must save to be worth its slot. */
  readonly price: number;
}

const flat = (price: number): Prices => ({ low: price, high: price, share: 0 });

function solveAt(problem: Problem, family: number, { low, high, share }: Prices): Work<number> {
  const { tables, kinds, actionCount, widths, mayDrop } = problem;
  const prices = { low: low * widths[family], high: high * widths[family], share };
  return tables[family].solve(kinds, actionCount, prices, mayDrop);
}

type FillAt = (prices: Prices) => Work<number>;

/** Gives the low price to as much of the address space as there is room for. */
function* widestShare(low: number, high: number, fillAt: FillAt): Work<Prices> {
  let share = 0;
  for (let halving = 1; halving <= ENOUGH.halvings; halving++) {
    const fill = yield* fillAt({ low, high, share: share + 2 ** -halving });
    if (fill <= 1) share += 2 ** -halving;
    if (fill <= 1 && fill >= ENOUGH.fill) break;
  }
  return { low, high, share };
}

/**
 * Addresses of equal worth all lose their entries at the same price, so no single price may fill the room. Those that
 * come first in the address space then get the price just below, and the rest the one just above. A cover that needs many
 * exceptions is still taken whole or not at all, until the prices are far enough apart to pay for cutting it.
 */
function* lowestPrices(topPrice: number, fillAt: FillAt, latestCost: () => number): Work<Prices> {
  if ((yield* fillAt(flat(LEAST_PRICE))) <= 1) return flat(LEAST_PRICE);
  let [low, high] = [LEAST_PRICE, topPrice];
  while (high > low * ENOUGH.priceRatio) {
    const middle = Math.sqrt(low * high);
    const fill = yield* fillAt(flat(middle));
    if (fill > 1) low = middle;
    else if (fill >= ENOUGH.fill) return flat(middle);
    else high = middle;
  }
  let best = { prices: flat(high), cost: Infinity };
  for (const factor of [1, ...SPREADING.factors]) {
    const prices = yield* widestShare(low / factor, high * factor, fillAt);
    const [fill, cost] = [yield* fillAt(prices), latestCost()];
    if (fill <= 1 && cost < best.cost) best = { prices, cost };
    if (fill >= SPREADING.fill) break;
  }
  return best.prices;
}

/** A family that would pass its own limit pays the price at which it does not. */
function* solveBoth(
  problem: Problem,
  prices: Prices,
  limits: readonly number[],
  floors: readonly Prices[],
): Work<number[]> {
  const counts: number[] = [];
  for (const family of problem.tables.keys()) {
    const count = yield* solveAt(problem, family, prices);
    counts.push(count > limits[family] ? yield* solveAt(problem, family, floors[family]) : count);
  }
  return counts;
}

function solutionOf({ tables }: Problem, counts: readonly number[], price: number): Solution {
  return { entries: tables.flatMap((table) => table.entries()), counts, price };
}

export function* smallestTables(problem: Problem): Work<Solution> {
  return solutionOf(problem, yield* solveBoth(problem, flat(problem.topPrice), [], []), problem.topPrice);
}

/** If nothing fits, these are the smallest tables. */
export function* cheapestTables(problem: Problem, { own, fill }: Room): Work<Solution> {
  const { tables, kinds, topPrice } = problem;
  const floors: Prices[] = [];
  for (const [family, limit] of own.entries()) {
    const fillAt = function* (prices: Prices): Work<number> {
      return (yield* solveAt(problem, family, prices)) / Math.max(0.5, limit);
    };
    floors.push(
      limit === Infinity
        ? flat(LEAST_PRICE)
        : yield* lowestPrices(topPrice, fillAt, () => tables[family].costUnder(kinds)),
    );
  }
  const fillOfBoth = function* (tried: Prices): Work<number> {
    return fill(yield* solveBoth(problem, tried, own, floors));
  };
  const prices = yield* lowestPrices(topPrice, fillOfBoth, () => sum(tables.map((table) => table.costUnder(kinds))));
  const price = Math.max(...[prices, ...floors].map(({ high }) => high));
  return solutionOf(problem, yield* solveBoth(problem, prices, own, floors), price);
}
