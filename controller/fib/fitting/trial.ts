import { range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Usage } from "../capacity.js";
import { ForwardingClasses, hasEdges, NO_CLASS, NO_EDGE, type Routing } from "../classes.js";
import type { Fib, Marks } from "../fib.js";
import { chooseEdges, type Edges } from "../holes.js";
import { Hops } from "../hops.js";
import { Optimiser } from "../optimal.js";
import { Shape } from "../shape.js";
import { ROUTE_ROOTS } from "../trie.js";
import { type Layout, routingWith } from "./layout.js";

/** Works out what each switch would hold under a layout, for routes that hold still. The tables are not touched. */
export class Trial {
  private edges: Edges | undefined;

  constructor(
    readonly fib: Fib,
    readonly routing: Routing,
    private readonly fixedSlots: readonly number[],
  ) {}

  /** Whether dropping at the edge could change anything. */
  *hasHoles(): Work<boolean> {
    return this.fib.edgeCount > 0 || (yield* this.freshEdges()).size > 0;
  }

  /** With every route by its best exit. */
  *usageUnder(layout: Layout): Work<Usage[]> {
    const classes = this.classesUnder(layout);
    const edgeAt = yield* this.edgesUnder(classes.routing);
    return yield* this.usageWith(classes, { ...this.marksOf(layout, classes), edgeAt });
  }

  classesUnder(layout: Layout): ForwardingClasses {
    const { fib } = this;
    return new ForwardingClasses(fib.targets, new Hops(fib.switches), routingWith(this.routing, layout));
  }

  /** A layout's marks, with the edges that holes have now and no fallbacks. */
  marksOf(layout: Layout, classes: ForwardingClasses): Marks {
    const { fib } = this;
    return {
      zones: new Map(layout.virtual.map(({ prefix, points }) => [fib.trie.insert(prefix), classes.zone(points)])),
      busiest: new Set(layout.busiest.map((prefix) => fib.trie.insert(prefix))),
      edgeAt: hasEdges(classes.routing) ? (node) => fib.edgeAt(node) : () => NO_EDGE,
      fallbackAt: () => undefined,
    };
  }

  *usageWith(classes: ForwardingClasses, marks: Marks): Work<Usage[]> {
    const { fib, fixedSlots } = this;
    const counts: number[][] = [];
    for (const root of ROUTE_ROOTS) {
      const shape = yield* Shape.of(fib.trie, root, NO_CLASS, (node, inherited) =>
        fib.classUnder(node, inherited, marks, classes),
      );
      const optimiser = new Optimiser(shape);
      const sizes: number[] = [];
      for (let sw = 0; sw < fib.switches; sw++) {
        sizes.push(optimiser.solve((fec) => classes.sets[fec][sw]));
        yield;
      }
      counts.push(sizes);
    }
    const tunnelled = new Set(fib.tunnelled);
    classes.all.forEach(({ exits }, fec) => {
      if (classes.isVirtual(fec)) for (const exit of exits) tunnelled.add(exit);
    });
    return range(fib.switches).map((sw) => ({
      ipv4: counts[0][sw],
      ipv6: counts[1][sw],
      other: fixedSlots[sw] + 2 * tunnelled.size,
    }));
  }

  private *freshEdges(): Work<Edges> {
    this.edges ??= (yield* chooseEdges(this.fib)).edges;
    return this.edges;
  }

  /** Holes that have edges keep them, unless those were chosen to suit an overflow. */
  private *edgesUnder(routing: Routing): Work<Marks["edgeAt"]> {
    const { fib } = this;
    if (!hasEdges(routing)) return () => NO_EDGE;
    if (fib.edgeCount > 0 && !fib.isOverflowing) return (node) => fib.edgeAt(node);
    const edges = yield* this.freshEdges();
    return (node) => edges.get(node) ?? NO_EDGE;
  }
}
