/** The ways in which each address may still be served, given the tables that have been chosen so far. */
import { memo } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { type ClassId, type ForwardingClasses, hasEdges, NO_CLASS, NO_EDGE, UNROUTED } from "../classes.js";
import type { Fib, Marks } from "../fib.js";
import { DROP } from "../hops.js";
import type { Edge } from "../targets.js";
import { type NodeId, ROUTE_ROOTS } from "../trie.js";
import { type Fallback, isDiverted, NO_FALLBACK } from "./fallbacks.js";
import type { Group } from "./group.js";
import { HOLE, type Ladder, Ladders, type Rung } from "./ladders.js";
import { dropCostOf, STEP_COSTS } from "./loss.js";
import { type Costs, DROP_ACTION } from "./priced-table.js";

/** What it costs on top to take an entry from an address that has one, as a share. It keeps near equals from trading places. */
const MOVING = 0.1;
/** Dropping an address that smaller switches drop already costs this share, so that switches agree on what they drop. */
const DROPPED_ALREADY = 0.5;

/** A rung of a route's ladder, or an edge for a hole. */
interface Option {
  readonly rung: Rung;
  readonly edge: Edge;
  readonly fec: ClassId;
  readonly cost: number;
}

/** Addresses that the optimiser need not tell apart. */
export interface Kind {
  readonly id: number;
  readonly ladder: Ladder;
  /** Their class by their best exit, and what they make do with now. */
  readonly fec: ClassId;
  readonly present: Fallback;
  /** For each group so far: the action that its table gives them. */
  readonly actions: readonly number[];
  /** Whether their route is newer than those tables, which then say nothing of them. */
  readonly isNew: boolean;
  /** The options that those actions leave, the cheapest first, and the switches that may drop them. */
  readonly options: readonly Option[];
  readonly droppedBy: readonly SwitchId[];
}

/** The fallbacks and the holes' edges that some tables need. */
export interface Choices extends Pick<Marks, "fallbackAt" | "edgeAt"> {
  readonly edges: ReadonlyMap<NodeId, Edge>;
}

/** Sorts the addresses into kinds. */
export class Kinds {
  readonly all: Kind[] = [];
  private readonly byKey = new Map<string, Kind>();
  /** By the kind above: those of the routes beneath it that have no mark but a fallback. They are most, and skip the key. */
  private readonly beneath: Map<number, Kind>[] = [];

  /** `edges` are those among which holes may choose. `changed` are the routes that have changed since the groups' tables were sought. */
  constructor(
    private readonly fib: Fib,
    private readonly classes: ForwardingClasses,
    private readonly marks: Marks,
    private readonly edges: readonly Edge[],
    private readonly groups: readonly Group[],
    private readonly changed: ReadonlySet<NodeId>,
    private readonly ladders = new Ladders(fib, classes),
  ) {}

  /** By node: the id of its own addresses' kind. */
  *sort(): Work<Int32Array> {
    const ids = new Int32Array(this.fib.trie.end);
    yield* this.walk(undefined, (node, { id }) => {
      ids[node] = id;
    });
    return ids;
  }

  /** What each action of one more group would cost a kind. */
  costsOf({ options, ladder, present, droppedBy }: Kind, group: Group): Costs {
    const costs = new Map<number, number>();
    for (const { fec, cost } of options) for (const action of group.actionsFor(fec)) memo(costs, action, () => cost);
    const isDelivered = this.fib.isOverflowing && present.droppedBy.length === 0;
    const loss = dropCostOf(ladder) * (isDelivered ? 1 + MOVING : 1) * (droppedBy.length > 0 ? DROPPED_ALREADY : 1);
    return { actions: [...costs.keys()], costs: [...costs.values()], loss: costs.has(DROP_ACTION) ? undefined : loss };
  }

  /** Gives every address its cheapest option, with the fewest marks. It holds until a route changes. */
  *choose(): Work<Choices> {
    const { fib } = this;
    const [ids, edges] = [new Int32Array(fib.trie.end), new Map<NodeId, Edge>()];
    const fallbackOfKind: Fallback[] = [];
    yield* this.walk({ fallback: NO_FALLBACK, edge: NO_EDGE }, (node, kind, above) => {
      const [{ rung, edge }] = kind.options;
      fallbackOfKind[kind.id] ??= fib.fallbacks.of(rung.step, rung.exit, kind.droppedBy);
      const inherited = fib.targetAt(node) === undefined ? above.fallback : NO_FALLBACK;
      // The action at a node with no addresses of its own need not suit it.
      const fallback = fib.trie.hasOwnSpace(node) ? fallbackOfKind[kind.id] : inherited;
      if (fallback !== inherited) ids[node] = fallback.id;
      // Every edge allows the drop that no edge means, so a hole that needs none inherits any.
      if (edge !== NO_EDGE && edge !== above.edge) edges.set(node, edge);
      const inEffect = edge === NO_EDGE && kind.ladder.target === UNROUTED ? above.edge : edge;
      return fallback === above.fallback && inEffect === above.edge ? above : { fallback, edge: inEffect };
    });
    return { edges, edgeAt: (node) => edges.get(node) ?? NO_EDGE, fallbackAt: (node) => fib.fallbacks.byId[ids[node]] };
  }

  /** Calls `visit` for each node, with its kind and with what it returned for the node's parent. */
  private *walk<T>(start: T, visit: (node: NodeId, kind: Kind, above: T) => T): Work {
    const { trie } = this.fib;
    const top = this.kindOf(
      HOLE,
      this.classes.of(UNROUTED),
      NO_FALLBACK,
      this.groups.map(() => DROP_ACTION),
      false,
    );
    const atLength: T[] = [];
    for (const root of ROUTE_ROOTS) {
      yield* trie.walk(root, top, (node, above) => {
        const kind = this.kindUnder(node, above);
        atLength[trie.lengthOf(node)] = visit(
          node,
          kind,
          node === root ? start : atLength[trie.lengthOf(trie.parentOf(node))],
        );
        return kind;
      });
    }
  }

  private kindUnder(node: NodeId, above: Kind): Kind {
    const { fib, groups } = this;
    const fec = fib.classUnder(node, above.fec, this.marks, this.classes);
    const marked = fib.fallbackAt(node);
    let { actions } = above;
    for (let index = 0; index < groups.length; index++) {
      const action = groups[index].entries.get(node);
      if (action !== undefined) actions = actions.with(index, action);
    }
    const isRoute = fib.targetAt(node) !== undefined;
    const isNew = (above.isNew && !isRoute) || (this.changed.size > 0 && this.changed.has(node));
    const isAlike = actions === above.actions && isNew === above.isNew;
    if (fec === NO_CLASS && !marked && isAlike) return above;
    const ladder = this.ladders.under(node, above.ladder);
    const present = marked ?? (isRoute ? NO_FALLBACK : above.present);
    if (!isAlike) return this.kindOf(ladder, fec || above.fec, present, actions, isNew);
    this.beneath[above.id] ??= new Map();
    const known = this.beneath[above.id].get(ladder.id);
    if (known?.fec === (fec || above.fec) && known.present === present) return known;
    const kind = this.kindOf(ladder, fec || above.fec, present, actions, isNew);
    this.beneath[above.id].set(ladder.id, kind);
    return kind;
  }

  private kindOf(ladder: Ladder, fec: ClassId, present: Fallback, actions: readonly number[], isNew: boolean): Kind {
    return memo(this.byKey, `${ladder.id} ${fec} ${present.id} ${actions} ${isNew}`, () => {
      let options = ladder.rungs.length > 0 ? this.rungsOf(ladder, fec, present) : this.edgesOf(fec);
      const droppedBy: SwitchId[] = [];
      const isPresent = ({ rung }: Option): boolean => rung.exit === present.exit;
      for (const [index, group] of this.groups.entries()) {
        const suited = options.filter((option) => group.actionsFor(option.fec).includes(actions[index]));
        const isDropped = isNew ? group.switches.some((sw) => present.droppedBy.includes(sw)) : suited.length === 0;
        if (suited.length > 0 && !isNew) options = suited;
        else if (isDropped && actions[index] === DROP_ACTION && ladder.rungs.length > 0)
          droppedBy.push(...group.switches);
        // The routes have changed under the table, so these addresses stay as they are.
        else options = options.toSorted((a, b) => Number(isPresent(b)) - Number(isPresent(a)));
      }
      droppedBy.sort((a, b) => a - b);
      this.all.push({ id: this.all.length, ladder, fec, present, actions, isNew, options, droppedBy });
      return this.all[this.all.length - 1];
    });
  }

  private rungsOf({ rungs, target }: Ladder, best: ClassId, present: Fallback): Option[] {
    const { classes } = this;
    const { zone, treatment } = classes.all[best];
    const isOn = this.fib.isOverflowing;
    const reachesAsFar = ({ fec }: Option): boolean =>
      classes.sets[fec].every(([hop], sw) => hop !== DROP || classes.sets[best][sw][0] === DROP);
    const options = rungs.map((rung): Option => {
      const isMove = isOn && rung.exit !== present.exit;
      const moving = MOVING * (isDiverted(rung) || isDiverted(present) ? STEP_COSTS.path : STEP_COSTS.tie);
      const fec = classes.of(rung.exit ?? target, zone, treatment);
      return { rung, edge: NO_EDGE, fec, cost: STEP_COSTS[rung.step] + (isMove ? moving : 0) };
    });
    return options.filter(reachesAsFar).sort((a, b) => a.cost - b.cost);
  }

  /** A hole's present edge comes first. A discard route has just its own class. */
  private edgesOf(present: ClassId): Option[] {
    const { classes } = this;
    const { target, zone, treatment, edge } = classes.all[present];
    const mayChoose = target === UNROUTED && hasEdges(classes.routing) && !classes.isVirtual(present);
    const isKept = this.fib.targets.switchesOfEdge(edge).every((sw) => this.edges.includes(sw));
    const edges = mayChoose ? new Set([isKept ? edge : NO_EDGE, ...this.edges]) : [edge];
    return [...edges].map((own) => ({
      rung: NO_FALLBACK,
      edge: own,
      fec: classes.of(target, zone, treatment, own),
      cost: 0,
    }));
  }
}
