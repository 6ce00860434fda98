import fc from "fast-check";
import { expect, it } from "vitest";
import { generateTopology } from "../../controller/topology/generators.js";
import { Graph } from "../../controller/topology/graph.js";
import { nextHops } from "../../controller/topology/next-hops.js";
import { topologies } from "../support/tables.js";

const rules = fc.record({
  nextHops: fc.constantFrom("shortest", "dsc", "lfc"),
  maxStretch: fc.constantFrom(1, 1.25, 2, Infinity),
  lfcFirst: fc.shuffledSubarray([1, 2, 3, 4]),
});

it("every allowed path is loop-free and within the bound, and a shortest hop always stays", () => {
  fc.assert(
    fc.property(topologies, rules, (topology, own) => {
      const graph = Graph.of(generateTopology(topology));
      const distance = graph.distancesTo(0);
      const hops = nextHops(graph, 0, own);
      const worst = (at, path) => {
        expect(path).not.toContain(at);
        return Math.max(0, ...hops[at].map((to) => graph.cost(at, to) + worst(to, [...path, at])));
      };
      for (let at = 1; at < graph.size; at++) {
        expect(worst(at, [])).toBeLessThanOrEqual(own.maxStretch * distance[at] + 1e-9);
        expect(graph.cost(at, hops[at][0]) + distance[hops[at][0]]).toBe(distance[at]);
      }
    }),
    { numRuns: 300 },
  );
});

it("unbounded dsc allows exactly the neighbours that are nearer", () => {
  fc.assert(
    fc.property(topologies, (topology) => {
      const graph = Graph.of(generateTopology(topology));
      const distance = graph.distancesTo(0);
      const nearer = graph.arcs.map((arcs, at) => arcs.map(({ to }) => to).filter((to) => distance[to] < distance[at]));
      expect(nextHops(graph, 0, { nextHops: "dsc", maxStretch: Infinity }).map((own) => own.toSorted())).toEqual(
        nearer,
      );
    }),
  );
});

it("the switch that asks for lfc first gets the hop that two could have", () => {
  const graph = Graph.of(generateTopology("ring:switches=3"));
  const withFirst = (lfcFirst) => nextHops(graph, 0, { nextHops: "dsc", maxStretch: Infinity, lfcFirst });
  expect(withFirst([1, 2])).toEqual([[], [0, 2], [0]]);
  expect(withFirst([2, 1])).toEqual([[], [0], [0, 1]]);
});
