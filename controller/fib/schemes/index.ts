import { InputError, quoted } from "../../support/errors.js";
import { didYouMean } from "../../support/suggest.js";
import { DROP } from "../hops.js";
import { CellSolver } from "./cells.js";
import { LEVELS, levelAggregator } from "./levels.js";
import { type Aggregator, optimalAggregator, type Scheme } from "./scheme.js";

function cellScheme(name: string, packs: boolean): Scheme {
  return {
    name,
    correctness: "strong",
    choosesHops: true,
    updates: "cells",
    *prepare(fib, root) {
      const aggregate: Aggregator = function* (sw, emit) {
        yield CellSolver.forSwitch(fib, sw, packs).assign(
          root,
          DROP,
          (node, hop, isEntry) => isEntry && emit(node, hop),
        );
      };
      yield;
      return aggregate;
    },
  };
}

export const SCHEMES: readonly Scheme[] = [
  ...LEVELS.map(
    (level): Scheme => ({
      name: level,
      correctness: LEVELS.indexOf(level) > LEVELS.indexOf("level2") ? "weak" : "strong",
      choosesHops: false,
      updates: "threshold",
      prepare: (fib, root) => levelAggregator(level, fib, root),
    }),
  ),
  { name: "ortc", correctness: "strong", choosesHops: false, updates: "any", prepare: optimalAggregator },
  cellScheme("nsfib", false),
  cellScheme("nsfib-packed", true),
  { name: "optimal", correctness: "strong", choosesHops: true, updates: "any", prepare: optimalAggregator },
];

export const SCHEME_NAMES = SCHEMES.map(({ name }) => name);

export function schemeNamed(name: string): Scheme {
  const scheme = SCHEMES.find((other) => other.name === name);
  if (!scheme) throw new InputError(`there is no algorithm ${quoted(name)}${didYouMean(name, SCHEME_NAMES)}`);
  return scheme;
}
