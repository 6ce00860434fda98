import { finish, type Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { type Capacity, excess, scaled } from "../capacity.js";
import { DISCARD, type Routing } from "../classes.js";
import type { Fib } from "../fib.js";
import { fitTables } from "../fitting/fit.js";
import { type Constraints, type Fit, type Layout, PLAIN_LAYOUT, routingWith } from "../fitting/layout.js";
import { DROP, NO_ENTRY } from "../hops.js";
import type { Scheme } from "../schemes/scheme.js";
import type { NodeId } from "../trie.js";
import { ALL_ROOTS, ROUTE_ROOTS, TUNNEL_ROOT } from "../trie.js";
import { Editor } from "./editor.js";
import { ExactPolicy } from "./exact.js";
import { LazyPolicy } from "./lazy.js";
import { LocalityPolicy } from "./locality.js";
import type { Policy, PolicySettings } from "./policy.js";
import { shedAround, shedToFit } from "./shedding.js";
import { CellPolicy, ThresholdPolicy } from "./threshold.js";

export interface KeeperSettings extends PolicySettings {
  readonly scheme: Scheme;
  readonly headroom: number;
  /** Absent if virtual aggregation is not allowed. */
  readonly maxDetour: number | undefined;
}

function createPolicy(editor: Editor, settings: KeeperSettings): Policy {
  const { scheme, policy } = settings;
  if (scheme.updates === "threshold") return new ThresholdPolicy(editor, settings, scheme);
  if (scheme.updates === "cells") return new CellPolicy(editor, settings, scheme);
  return new { lazy: LazyPolicy, exact: ExactPolicy, locality: LocalityPolicy }[policy](editor, settings);
}

/** Keeps the tables by one scheme and one update policy. `plan`, `replay` and the running controller all use it. */
export class Keeper {
  readonly editor: Editor;
  readonly policy: Policy;
  layout: Layout = PLAIN_LAYOUT;

  constructor(
    readonly fib: Fib,
    readonly settings: KeeperSettings,
  ) {
    this.editor = new Editor(fib);
    this.editor.headroom = settings.headroom;
    this.policy = createPolicy(this.editor, settings);
  }

  /** Whether a layout can help: its sizes are worked out for optimal tables. */
  get canFit(): boolean {
    return this.policy instanceof LazyPolicy;
  }

  constraints(capacities: readonly Capacity[] = this.editor.capacities, inPlace = this.layout): Constraints {
    const { headroom, maxDetour } = this.settings;
    const less = (share: number): Capacity[] => capacities.map((capacity) => scaled(capacity, 1 - share));
    const planned = less(headroom);
    // Going virtual starts with building the tunnels, so it must start while there is still room for them.
    const exits = new Set(this.fib.classes.all.flatMap(({ target }) => (target >= 0 ? target : [])));
    const unbuilt =
      maxDetour === undefined || inPlace.virtual.length > 0
        ? 0
        : Math.max(0, 2 * (exits.size - this.fib.tunnelled.size));
    const tolerated = less(headroom / 2).map((own, sw) => ({
      ...own,
      total: Math.max(planned[sw].total, own.total - unbuilt),
    }));
    return { capacities: planned, tolerated, fixedSlots: this.editor.fixedSlots, maxDetour };
  }

  /** Chooses a layout. The caller takes up its next hops and its zones, and sees to it that the tables follow. */
  *fit(routing: Routing, earlier?: Layout): Work<Fit | undefined> {
    if (!this.canFit) return undefined;
    const fit = yield* fitTables(this.fib, routing, this.constraints(undefined, earlier), earlier);
    this.layout = fit.fits ? fit.layout : PLAIN_LAYOUT;
    return fit;
  }

  routingFor(routing: Routing): Routing {
    return routingWith(routing, this.layout);
  }

  /** Fills empty tables. Where a change is pending they drop, and take it up in their turn like any other switch. */
  *load(switches: readonly number[], onProgress?: (fraction: number) => void): Work {
    const { fib, editor, policy } = this;
    const { onDiff } = editor;
    const hidden = this.hidePending();
    editor.onDiff = undefined;
    for (const root of policy instanceof LocalityPolicy ? [] : ROUTE_ROOTS) {
      const aggregate = yield* this.settings.scheme.prepare(fib, root);
      for (const [done, sw] of switches.entries()) {
        yield* aggregate(sw, (node, hop) => fib.tables.set(node, sw, hop));
        onProgress?.((ROUTE_ROOTS.indexOf(root) + (done + 1) / switches.length) / ROUTE_ROOTS.length);
        yield;
      }
    }
    const tunnels = finish(fib.trie.preorder(TUNNEL_ROOT));
    for (const sw of switches) {
      if (policy instanceof LocalityPolicy) yield* policy.load(sw);
      for (const node of tunnels) this.repair(node, sw, false);
      policy.noteTable(sw, true);
    }
    for (const [node, fec] of hidden) fib.nodeClass.values[node] = fec;
    editor.onDiff = onDiff;
  }

  isOver(sw: SwitchId): boolean {
    return excess(this.editor.capacities[sw], this.editor.usage(sw)) > 0;
  }

  /** Sheds from a table that has not been sent yet. */
  *shedUnsent(sw: SwitchId): Work {
    const { editor } = this;
    const { onDiff } = editor;
    editor.onDiff = undefined;
    yield* shedToFit(editor, sw);
    editor.onDiff = onDiff;
  }

  /** Makes one switch follow a node's class, be it a route's or a tunnel's. Returns false if that does not fit. */
  repair(node: NodeId, sw: SwitchId, inBulk: boolean): boolean {
    const { trie, tables, classes, nodeClass } = this.fib;
    if (trie.root[node] !== TUNNEL_ROOT) return this.policy.repair(node, sw, inBulk);
    const allowed = classes.sets[nodeClass.values[node]][sw];
    if (!allowed || allowed.includes(tables.effectiveHop(node, sw))) return true;
    return this.editor.setEntry(node, sw, allowed[0] === DROP ? NO_ENTRY : allowed[0]);
  }

  /** Gives up on a change that does not fit. A tunnel serves too many routes for that, so others make way for it. */
  *shedFor(node: NodeId, sw: SwitchId): Work {
    if (this.fib.trie.root[node] !== TUNNEL_ROOT) return shedAround(this.editor, node, sw);
    yield* shedToFit(this.editor, sw);
    this.repair(node, sw, false);
  }

  /** The territories in which a switch's table is wrong. */
  *wrongTerritories(sw: SwitchId): Work<number[]> {
    const { trie, tables, classes } = this.fib;
    const { scope } = this.editor;
    const wrong: number[] = [];
    const hopAtLength = new Uint16Array(129);
    for (const root of ALL_ROOTS) {
      const nodes = yield* trie.preorder(root);
      for (let index = 0; index < nodes.length; index++) {
        const node = nodes[index];
        const hop = tables.hopAt(node, sw) || (node === root ? DROP : hopAtLength[trie.length[trie.parent[node]]]);
        hopAtLength[trie.length[node]] = hop;
        if (index % 8192 === 0) yield;
        if (!scope.startsTerritory(node) || scope.follows(node, sw, classes.sets[this.fib.classOf(node)][sw], hop))
          continue;
        if (!scope.isShed(node, sw)) wrong.push(node);
      }
    }
    return wrong;
  }

  /** Labels the pending nodes as discarded, and returns their real classes. */
  private hidePending(): Map<number, number> {
    const { fib } = this;
    const { pending, pendingCount } = this.editor.scope;
    const hidden = new Map<number, number>();
    for (let node = 1; hidden.size < pendingCount; node++) {
      if (pending.values[node] === 0) continue;
      hidden.set(node, fib.nodeClass.values[node]);
      fib.nodeClass.values[node] = fib.classes.of(DISCARD);
    }
    return hidden;
  }
}
