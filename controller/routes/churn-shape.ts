import type { Nesting } from "./nesting.js";

/** Values, each with how often it was seen. */
export type Histogram<T = number> = readonly (readonly [value: T, count: number])[];

/**
 * The shape of three peers' real updates, taken together. An incident is a set of prefixes that change in the same
 * seconds. docs/demo.md has the method, and test/data/demo-churn.test.ts measures every figure again.
 */
// biome-ignore format: a histogram reads best on one line
export const CHURN_SHAPE = {
  /** Changes a second, the seconds of a recording, and the changes of the largest incident. */
  perSecond: 3.38,
  longest: 880,
  mostChanges: 432,
  /** The incidents that start in one second, the /16s that one touches, and its prefixes in each. */
  incidents: [[1, 207], [2, 46], [3, 13], [6, 17], [12, 5], [24, 3]] as Histogram,
  runs: [[1, 422], [2, 73], [3, 45], [6, 26], [11, 5], [23, 2], [40, 1]] as Histogram,
  neighbours: [[1, 681], [2, 150], [3, 99], [6, 54], [12, 28], [20, 10], [40, 1]] as Histogram,
  /** The changes of one prefix, and the seconds between two of them. */
  steps: [[2, 819], [4, 877], [6, 470], [11, 39], [21, 7], [47, 1], [104, 1], [144, 3]] as Histogram,
  pauses: [
    [0, 2072], [1, 1024], [2, 149], [4, 340], [6, 595], [13, 386],
    [26, 599], [49, 333], [81, 832], [188, 139], [383, 79], [711, 136],
  ] as Histogram,
  nestings: [["parent", 349], ["plain", 941], ["stray", 676], ["strayParent", 51]] as Histogram<Nesting>,
  /** The share of prefixes that are not in the table, but come and go again. */
  passing: 0.09,
  /** The chances that a route is withdrawn, that a move is to its former exit, and that a return is by the same one. */
  withdraws: 0.42,
  movesBack: 0.64,
  comesBack: 0.69,
};
