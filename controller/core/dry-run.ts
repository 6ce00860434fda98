import { excess } from "../fib/capacity.js";
import { Fib } from "../fib/fib.js";
import { NO_ENTRY } from "../fib/hops.js";
import { ALL_ROOTS, TUNNEL_ROOT } from "../fib/trie.js";
import { Keeper } from "../fib/updates/keeper.js";
import { BULK } from "../fib/updates/policy.js";
import { formatPrefix } from "../ip/text.js";
import type { Overrides } from "../network/fabric/fabric.js";
import { designOf } from "../planning/design.js";
import { ExitSelector } from "../planning/exits.js";
import { type Settings, withDefaults } from "../planning/settings.js";
import { attributesFor } from "../routes/text/values.js";
import { range, sum } from "../support/arrays.js";
import { forEachOf, inSlices, type Work } from "../support/work.js";
import { Graph } from "../topology/graph.js";
import { checkRunnable } from "./config.js";
import type { Controller } from "./controller.js";
import { API_SOURCE } from "./sources.js";
import type { RouteChange } from "./store.js";
import { exitHealth } from "./supply.js";
import type { DryRunView } from "./views.js";

export interface Proposal {
  readonly routes: readonly RouteChange[];
  readonly overrides: Overrides;
  readonly settings: Settings;
}

/** Copies routes, zones and tables into an empty FIB of the same topology. */
function* copyInto(copy: Fib, fib: Fib): Work {
  const { trie, tables } = fib;
  const hopsHere = range(fib.switches).map((sw) =>
    range(fib.hops.count(sw)).map((hop) => copy.hops.of(sw, fib.hops.action(sw, hop))),
  );
  for (const [node, { points }] of fib.zones) copy.setZone(trie.prefixOf(node), copy.classes.zone(points));
  for (const node of fib.popular) copy.setPopular(trie.prefixOf(node), true);
  for (const exit of fib.tunnelled) copy.addTunnels(exit);
  for (const root of ALL_ROOTS) {
    yield* forEachOf(yield* trie.preorder(root), (node) => {
      const target = fib.targetAt(node);
      if (target !== undefined && root !== TUNNEL_ROOT) copy.setRoute(trie.prefixOf(node), target);
      if (tables.rows.values[node] === 0) return;
      const twin = copy.trie.insert(trie.prefixOf(node), root);
      for (let sw = 0; sw < fib.switches; sw++) {
        const hop = tables.hopAt(node, sw);
        if (hop !== NO_ENTRY) copy.tables.set(twin, sw, hopsHere[sw][hop]);
      }
    });
  }
}

/** What the repairs for a change would cost, tried on a copy of the tables. Fitting anew and later tidying are left out. */
export async function dryRun(controller: Controller, { routes, overrides, settings }: Proposal): Promise<DryRunView> {
  const { topology, fabric, forwarding, sources, supply } = controller;
  checkRunnable(topology, settings);
  controller.checkRoutes(routes);
  const live = forwarding.keeper;
  const design = designOf(topology, settings);
  const graph = Graph.of(topology, (link, side) => fabric.costWith(overrides, link, side));
  const fib = new Fib(topology, live.routingFor(design.routing(graph)));
  const keeper = new Keeper(fib, design.keeper);
  const selector = new ExitSelector(topology, withDefaults(settings));
  selector.health = exitHealth(fabric, graph, overrides);
  await forwarding.loop.between(() => copyInto(fib, live.fib));
  const before = range(fib.switches).map((sw) => fib.entryCount(sw));

  function* tryOut(): Work {
    const { spread, spreadExits } = withDefaults(controller.settings);
    const proposed = withDefaults(settings);
    const exitsBefore = [supply.feed.selector.health, spread, spreadExits];
    if (JSON.stringify(exitsBefore) !== JSON.stringify([selector.health, proposed.spread, proposed.spreadExits])) {
      yield* forEachOf(sources.rib.routes(), ({ prefix, paths }) =>
        fib.setRoute(prefix, selector.select(prefix, paths)?.target),
      );
    }
    yield* forEachOf(
      new Map(routes.map((route) => [formatPrefix(route.prefix), route])).values(),
      ({ prefix, exit }) => {
        const paths = sources.rib.pathsOf(prefix).filter(({ source }) => source.name !== API_SOURCE.name);
        if (exit !== undefined) paths.push({ source: API_SOURCE, pathId: 0, attributes: attributesFor(exit) });
        fib.setRoute(prefix, selector.select(prefix, paths)?.target);
      },
    );
    for (let sw = 0; sw < fib.switches; sw++) {
      const wrong = yield* keeper.wrongTerritories(sw);
      for (const node of wrong) yield void keeper.repair(node, sw, wrong.length >= BULK);
    }
  }
  await inSlices(tryOut());

  const switches = topology.switches.map(({ name }, sw) => {
    const capacity =
      "capacity" in settings || "switches" in settings ? design.switches[sw].capacity : live.editor.capacities[sw];
    const usage = { ...keeper.editor.usage(sw), other: live.editor.usage(sw).other };
    return {
      name,
      entriesBefore: before[sw],
      entriesAfter: fib.entryCount(sw),
      flowMods: keeper.editor.flowMods[sw],
      overCapacity: excess(capacity, usage) > 0,
    };
  });
  return {
    entriesBefore: sum(before),
    entriesAfter: sum(switches.map((own) => own.entriesAfter)),
    flowMods: sum(keeper.editor.flowMods),
    switches,
  };
}
