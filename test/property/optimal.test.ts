import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { DROP } from "../../controller/fib/hops.js";
import { Optimiser } from "../../controller/fib/optimal.js";
import { CellSolver } from "../../controller/fib/schemes/cells.js";
import { Shape } from "../../controller/fib/shape.js";
import { rootOf, Trie } from "../../controller/fib/trie.js";
import { bitOf, makePrefix } from "../../controller/ip/prefix.js";
import { range } from "../../controller/support/arrays.js";
import { finish } from "../../controller/support/work.js";
import { bitsUpTo, under } from "../support/tables.js";

const bitsOf = (prefix) =>
  range(prefix.length)
    .map((at) => bitOf(prefix, at))
    .join("");
const addresses = (depth) => range(2 ** depth).map((value) => value.toString(2).padStart(depth, "0"));

function longestMatch(table, address) {
  for (let length = address.length; length >= 0; length--)
    if (table.has(address.slice(0, length))) return table.get(address.slice(0, length));
}

function isCorrect(routes, table, depth) {
  return addresses(depth).every((address) =>
    (longestMatch(routes, address) ?? [DROP]).includes(longestMatch(table, address) ?? DROP),
  );
}

/** Tries no entry and every hop at every prefix. Only results for a prefix and an inherited hop are remembered. */
function fewestEntries(routes, depth) {
  const hops = [...new Set([DROP, ...[...routes.values()].flat()])];
  const known = new Map();
  function search(bits, inherited) {
    const key = `${bits} ${inherited}`;
    const beneath = (hop) => {
      if (bits.length < depth) return search(`${bits}0`, hop) + search(`${bits}1`, hop);
      return (longestMatch(routes, bits) ?? [DROP]).includes(hop) ? 0 : Infinity;
    };
    if (!known.has(key)) known.set(key, Math.min(beneath(inherited), ...hops.map((hop) => 1 + beneath(hop))));
    return known.get(key);
  }
  return search("", DROP);
}

function trieOf(family, routes) {
  const trie = new Trie();
  const sets = new Map([...routes].map(([bits, set]) => [trie.insert(under(makePrefix(family, 0, 0), bits)), set]));
  return { trie, sets };
}

function optimalTable(family, routes) {
  const { trie, sets } = trieOf(family, routes);
  const UNROUTED = 9999;
  const optimiser = new Optimiser(
    finish(Shape.of(trie, rootOf(family), UNROUTED, (node) => (sets.has(node) ? node : 0))),
  );
  const size = optimiser.solve((fec) => sets.get(fec) ?? [DROP]);
  const table = new Map();
  finish(optimiser.place((node, hop) => table.set(bitsOf(trie.prefixOf(node)), hop)));
  expect(table.size).toBe(size);
  return table;
}

function nsfibTable(routes) {
  const { trie, sets } = trieOf(4, routes);
  const table = new Map();
  const solver = new CellSolver(
    trie,
    (node) => sets.get(node),
    () => 8,
    false,
  );
  solver.assign(rootOf(4), DROP, (node, hop, isEntry) => isEntry && table.set(bitsOf(trie.prefixOf(node)), hop));
  return table;
}

function tables(depth, hops, { routes = 12, least = 1, most = 3 } = {}) {
  const set = fc.uniqueArray(fc.integer({ min: 2, max: hops + 1 }), { minLength: least, maxLength: most, size: "max" });
  return fc.array(fc.tuple(bitsUpTo(depth), set), { maxLength: routes, size: "max" }).map((list) => new Map(list));
}

describe.each([4, 6])("optimal on IPv%i", (family) => {
  const matchesSearch = (depth) => (routes) => {
    const table = optimalTable(family, routes);
    expect(isCorrect(routes, table, depth)).toBe(true);
    expect(table.size).toBe(fewestEntries(routes, depth));
  };

  it("is correct and as small as an exhaustive search finds", () => {
    fc.assert(fc.property(tables(7, 4), matchesSearch(7)), { numRuns: 400 });
  });

  it("is so with more than 64 next hops", () => {
    const wide = tables(5, 150, { routes: 24, least: 5, most: 30 }).filter(
      (routes) => new Set([...routes.values()].flat()).size > 64,
    );
    fc.assert(fc.property(wide, matchesSearch(5)), { numRuns: 25 });
  });
});

describe("nsfib", () => {
  it("gives the five entries of the paper's Figure 2", () => {
    const [a, b, c, d, e] = [2, 3, 4, 5, 6];
    const routes = new Map([
      ["", [a, e]],
      ["001", [b, a]],
      ["011", [c, a]],
      ["101", [d, a]],
      ["0011", [c, e]],
      ["01100", [c]],
      ["01101", [c]],
      ["01110", [c]],
      ["1010", [e, a]],
      ["10111", [d]],
      ["101011", [e]],
    ]);
    expect(nsfibTable(routes)).toEqual(
      new Map([
        ["", a],
        ["011", c],
        ["101", d],
        ["0011", c],
        ["1010", e],
      ]),
    );
  });

  it("is as small as any choice of one hop for each route", () => {
    function fewest(open, chosen) {
      if (open.length === 0)
        return [...chosen].filter(([bits, hop]) => bits === "" || longestMatch(chosen, bits.slice(0, -1)) !== hop)
          .length;
      const [[bits, set], ...rest] = open;
      return Math.min(...set.map((hop) => fewest(rest, new Map([...chosen, [bits, hop]]))));
    }
    fc.assert(
      fc.property(tables(4, 4, { routes: 8 }), (routes) => {
        const table = nsfibTable(routes);
        expect(isCorrect(routes, table, 4)).toBe(true);
        expect(table.size).toBe(fewest([...routes], new Map()));
      }),
      { numRuns: 400 },
    );
  });
});
