import { isDeepStrictEqual } from "node:util";
import { USUAL_TABLES } from "../engine/abilities.js";
import { Engine } from "../engine/engine.js";
import type { EngineEvent } from "../engine/events.js";
import type { Health } from "../engine/health.js";
import { summarise } from "../fib/overflow/loss.js";
import type { Overrides } from "../network/fabric/fabric.js";
import { designOf } from "../planning/design.js";
import { OfflineDriver } from "../planning/offline.js";
import { isSameSettings, type Settings } from "../planning/settings.js";
import { Rib } from "../routes/rib.js";
import { sum } from "../support/arrays.js";
import { InputError } from "../support/errors.js";
import { inSlices } from "../support/slices.js";
import { forEachOf, type Work } from "../support/work.js";
import { linkName, type SwitchId } from "../topology/topology.js";
import { checkRunnable } from "./config.js";
import type { Controller } from "./controller.js";
import { entriesIn, snapshotOf, withAllTables } from "./snapshot.js";
import { applyChanges } from "./sources.js";
import { exitsOf, type RouteChange } from "./store.js";
import type { DryRunView } from "./views.js";

export interface Proposal {
  readonly routes: readonly RouteChange[];
  readonly overrides: Overrides;
  readonly settings: Settings;
  /** Links that are to be taken as failed, or as working, whatever their state. */
  readonly failed?: ReadonlyMap<number, boolean>;
}

/** A change is over once the switches have been sent nothing for this many seconds. What follows is tidying. */
const CALM = 10;

function* copyOf(rib: Rib): Work<Rib> {
  const copy = new Rib();
  yield* forEachOf(rib.routes(), ({ prefix, paths }) => {
    for (const { source, pathId, attributes } of paths) copy.announce(prefix, source, pathId, attributes);
  });
  return copy;
}

/** Runs until the engine has settled, and has then sent nothing for some seconds. Returns the switches that have shed. */
function* runUntilCalm(driver: OfflineDriver, seconds: number): Work<Set<SwitchId>> {
  const { engine, now: from } = driver;
  const shedding = new Set<SwitchId>();
  yield* driver.run();
  while (!engine.isSettled || driver.now < Math.max(from, driver.sentAt) + seconds) {
    yield* driver.runNext();
    for (const { sw, table } of engine.switches) if (table.isDropping) shedding.add(sw);
  }
  return shedding;
}

/** The network's health under a proposal. A link that works again still needs both its switches. */
function healthUnder({ topology, forwarding }: Controller, { overrides, failed }: Proposal): Health {
  const health = forwarding.health(overrides);
  const links = health.links.map((sides, link) => {
    if (!failed?.has(link)) return sides;
    const ends = topology.links[link];
    const isUp = !failed.get(link) && ends.every((end) => health.inService[end.switch]);
    const costs = overrides.costs[linkName(topology, ends)];
    return ends.map(({ cost }, side) => ({
      ...sides[side],
      cost: isUp && cost < Infinity ? (costs?.[side] ?? cost) : Infinity,
    }));
  });
  return { ...health, links };
}

/** What a change would cost. A second engine takes over a copy of the tables and makes it, on a virtual clock. */
export async function dryRun(controller: Controller, proposal: Proposal): Promise<DryRunView> {
  const { routes, settings } = proposal;
  const { topology, fabric, forwarding, config } = controller;
  checkRunnable(topology, settings);
  controller.sources.checkFiles(settings);
  controller.checkRoutes(routes);
  const live = forwarding.engine;
  const newcomer = controller.discoverer && routes.flatMap(exitsOf).find((exit) => live.routes.resolver.doubt(exit));
  if (newcomer)
    throw new InputError(`${newcomer} is not an exit yet, so the cost cannot be foretold; give it one route first`);
  const design = designOf(topology, settings);
  const keepsSettings = isSameSettings(settings, controller.settings);
  // The flows of one set of tables mean nothing in another, and are replaced.
  const keepsFlows = design.switches.map(({ abilities: { tables } }, sw) => {
    const [stated, inUse] = [live.design.switches[sw].abilities.tables, forwarding.pipeline.abilities[sw].tables];
    return isDeepStrictEqual(tables ?? (stated ? USUAL_TABLES : inUse), inUse);
  });
  // What the settings have ruled out so far, the new ones may allow.
  const health = ({ withoutMpls = [], ...rest }: Health): EngineEvent => {
    return {
      type: "health",
      health: { ...rest, withoutMpls: withoutMpls.filter((sw) => !live.design.withoutMpls.includes(sw)) },
    };
  };
  const { rib, snapshot, layout } = await withAllTables(controller, function* () {
    return { rib: yield* copyOf(live.routes.rib), snapshot: yield* snapshotOf(live), layout: live.capacity.layout };
  });
  const timers = { ...config.timers, audit: Infinity };
  const engine = new Engine({ topology, design, rib, layout, timers, idleAdjacencies: fabric.exits.idle });
  const driver = new OfflineDriver(engine);
  const proposed = health(healthUnder(controller, proposal));
  const before = live.switches.map(({ sw }) => snapshot.entryCount(sw));
  const nodes = await inSlices(snapshot.occupiedNodes(true));
  const serving = live.switches.filter(({ sw }) => fabric.isInService(sw));

  // New settings mean a new engine for the controller too. Any other change comes to one that has settled.
  driver.notify(keepsSettings ? health(forwarding.health()) : proposed);
  driver.notify({ type: "popular", prefixes: controller.popular(design) });
  driver.notify({ type: "attached", prefixes: controller.discoverer?.attached() ?? [] });
  driver.notify({ type: "traffic", traffic: controller.traffic, isAwaited: controller.isTrafficAwaited });
  driver.notify({ type: "sources", sources: live.routes.sources });
  for (const { sw } of serving) driver.notify({ type: "connected", switch: sw });
  if (!keepsSettings) await inSlices(applyChanges(rib, routes));
  await inSlices(driver.run());
  for (const { sw, table, channel } of serving) {
    const size = keepsFlows[sw] ? snapshot.tables.size(sw) : 0;
    const limits = keepsSettings ? table.capacity : live.capacity.reported[sw];
    const entries = keepsFlows[sw] ? entriesIn(snapshot, sw, nodes) : [];
    driver.notify({ type: "fixedSlots", switch: sw, slots: table.fixedSlots });
    driver.notify({
      type: "readBack",
      switch: sw,
      size,
      entries,
      limits,
      isAtomic: (table.report ?? channel).isAtomic,
    });
  }
  if (keepsSettings) {
    await inSlices(runUntilCalm(driver, 0));
    driver.sent.fill(0);
    driver.notify(proposed);
    driver.notify({ type: "hurry" });
    await inSlices(applyChanges(rib, routes));
  }
  const shedding = await inSlices(runUntilCalm(driver, CALM));

  const switches = engine.switches.map(({ sw, table }) => ({
    name: topology.switches[sw].name,
    entriesBefore: before[sw],
    entriesAfter: table.entries,
    flowMods: driver.sent[sw] + (keepsFlows[sw] ? 0 : before[sw]),
    overCapacity: table.isOver || table.isDropping,
    sheds: shedding.has(sw),
  }));
  const sentAtOnce = sum(driver.sent);
  await inSlices(runUntilCalm(driver, CALM + Math.max(design.quiet, design.beta)));
  const { bestExitShare, droppedShare } = await inSlices(summarise(engine.fib));
  return {
    bestExitShareBefore: live.overflow.summary.bestExitShare,
    bestExitShare,
    droppedShare,
    entriesBefore: sum(before),
    entriesAfter: sum(switches.map((own) => own.entriesAfter)),
    flowMods: sum(switches.map((own) => own.flowMods)),
    laterFlowMods: sum(driver.sent) - sentAtOnce,
    laterEntries: sum(engine.switches.map(({ table }) => table.entries)),
    switches,
  };
}
