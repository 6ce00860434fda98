import { DROP } from "../../controller/fib/hops.js";
import { rootOf } from "../../controller/fib/trie.js";
import { range } from "../../controller/support/arrays.js";
import { CLUSTER_FAULTS, ClusterSimulation } from "./cluster.js";
import { FAULTS, UPSTREAM_FAULTS } from "./faults.js";
import { checkFlows } from "./flows.js";
import { checkLoss } from "./loss.js";
import { fewestEntries, UNROUTED } from "./reference.js";
import { Simulation } from "./simulation.js";

export const FAULTS_AN_EPISODE = 100;
const ALL_FAULTS = { ...FAULTS, ...CLUSTER_FAULTS, ...UPSTREAM_FAULTS };
const deckOf = (faults) => Object.entries(faults).flatMap(([name, [weight]]) => range(weight).fill(name));
const deckFor = ({ members, tight }) =>
  deckOf({ ...FAULTS, ...(members && CLUSTER_FAULTS), ...(tight && UPSTREAM_FAULTS) });
/** Faults that the network can live with, and that are sometimes still there when it has to converge. */
const LASTING = ["linkFailure", "linkDrain", "exitFailure", "switchDrain"];

/** A switch's smallest table for the reference's routes, given the hops that their classes allow. */
function optimumOf({ engine, reference, space }, sw) {
  const { trie, classes, hops, targets } = engine.fib;
  const allowedAt = (address) => {
    const { zone, treatment, edge } =
      classes.all[engine.fib.classOf(trie.covering(space.prefixOf(space.leafOf(address))))];
    const exits = reference.exitsAt(address);
    return classes.sets[
      classes.of(exits.length > 0 ? targets.of(exits) : reference.exitOf[address], zone, treatment, edge)
    ][sw];
  };
  const sets = range(space.addresses).map(allowedAt);
  return fewestEntries(space, (address) => sets[address], hops.count(sw), DROP);
}

function checkStretch({ engine, judge, reference, space, switches }) {
  const { maxStretch } = engine.design.routing.rules;
  const isDrained = reference.drained.includes(true) || reference.links.some(({ drained }) => drained);
  if (engine.capacity.layout.virtual.length > 0 || isDrained) return;
  for (const address of range(space.addresses)) {
    for (const { sw } of switches.filter((own) => reference.inService[own.sw])) {
      const { exit, cost } = judge.follow(address, sw);
      if (exit === undefined || reference.exitOf[address] < 0) continue;
      const toExit = reference.distance[sw][reference.topology.exits[exit].switch];
      const shortest = engine.fib.isOverflowing ? toExit : reference.distanceOut(sw, address);
      if (cost > (shortest && maxStretch * shortest * (1 + 1e-9)))
        judge.fail(`${judge.name(address, sw)} costs ${cost} for ${shortest}`);
    }
  }
}

/** A switch may be left without an aggregation point when the network splits, but not for good. */
function checkPoints({ engine, judge, reference }) {
  for (const [address, stranded] of judge.withoutPoint?.entries() ?? []) {
    for (const { sw } of engine.inService())
      if (stranded & (1 << sw) && reference.distanceOut(sw, address) < Infinity)
        judge.fail(`${judge.name(address, sw)} has no aggregation point`);
  }
}

/** That no unrouted packet leaves or loops is judged all along. At rest, it may travel only if the settings let it. */
function checkHoles(simulation) {
  const { engine, judge, reference, space, settings, topology } = simulation;
  const { edge, virtual } = engine.capacity.layout;
  if (virtual.length > 0 || settings.unrouted?.sink) return;
  const mayTravel = ["edge", "transit"].includes(settings.unrouted) || (settings.unrouted === undefined && edge);
  for (const address of range(space.addresses).filter((own) => reference.exitOf[own] === UNROUTED)) {
    for (const { sw } of engine.inService()) {
      const { droppedBy } = judge.follow(address, sw);
      if (droppedBy === undefined) simulation.count("holes left to a transit");
      if (droppedBy === sw || droppedBy === undefined) continue;
      if (!mayTravel) judge.fail(`${judge.name(address, sw)} is unrouted, but travels to s${droppedBy + 1}`);
      const hasExit = topology.exits.some((exit) => exit.switch === droppedBy);
      if (hasExit) simulation.count(settings.unrouted ? "holes dropped at an edge" : "holes moved to an edge to fit");
    }
  }
}

/** Counts what has come up of several exits, so that a run can show that it has. */
function noteTies(simulation) {
  const { engine, reference, space, topology } = simulation;
  for (const exits of range(space.addresses).map((address) => reference.exitsAt(address))) {
    const switches = new Set(exits.map((exit) => topology.exits[exit].switch));
    if (switches.size < exits.length) simulation.count("addresses with two exits on one switch");
    if (switches.size < 2) continue;
    simulation.count(
      `addresses with exits on several switches${engine.fib.zones.size > 0 ? ", in a virtual layout" : ""}`,
    );
    if (exits.some((exit) => !reference.reaches([...switches][0], exit)))
      simulation.count("addresses with exits on several islands");
  }
  if (engine.fib.classes.all.some(({ target, ends }) => target === UNROUTED && ends.length > 1))
    simulation.count("holes with an edge of several switches");
}

/** Once faults have stopped, every address must be right, and every table that has room within `slack` of its optimum. */
export function checkConvergence(simulation) {
  const { judge, timers } = simulation;
  simulation.run(3600, () => simulation.engine && !simulation.isPeerLate && simulation.damaged.size === 0);
  if (simulation.damaged.size > 0) judge.fail("no audit has found the damage");
  simulation.settle();
  const { engine } = simulation;
  if (!simulation.run(3600, () => engine.routes.holes.dueAt === Infinity)) judge.fail("holes are reviewed without end");
  if (!simulation.run(7200, () => engine.overflow.dueAt === Infinity)) judge.fail("fallbacks are reviewed without end");
  const { quiet, slack, policy, scheme } = engine.design;
  // Past the longest of the engine's own waits, it must have nothing more to send.
  const rest =
    11 * quiet +
    6 * timers.shed +
    (engine.switches.some(({ table }) => table.shed.size > 0) || engine.capacity.fit?.usage.length ? 250 : 0);
  for (let rounds = 0, flowMods = -1; flowMods !== judge.flowMods; rounds++) {
    if (rounds === 20) judge.fail("flow-mods go on without end");
    flowMods = judge.flowMods;
    simulation.run(rest);
  }
  simulation.settle();
  judge.checkSettled();
  checkPoints(simulation);
  checkStretch(simulation);
  checkHoles(simulation);
  checkFlows(simulation);
  noteTies(simulation);
  if (scheme.updates !== "any" || policy === "locality") return;
  checkLoss(simulation);
  let isAllRoomy = true;
  for (const { sw, table } of engine.inService()) {
    const optimum = optimumOf(simulation, sw);
    const { capacity } = table;
    const { counts, fixedSlots } = simulation.switches[sw];
    const slots = optimum[4] + capacity.ipv6Slots * optimum[6] + fixedSlots + 2 * engine.fib.tunnelled.size;
    const isRoomy =
      slots + 8 <= 0.6 * capacity.total &&
      optimum[4] + 4 <= 0.6 * capacity.ipv4 &&
      optimum[6] + 4 <= 0.6 * capacity.ipv6;
    isAllRoomy &&= isRoomy;
    if (!isRoomy || engine.fib.isOverflowing) continue;
    if (table.shed.size > 0) judge.fail(`s${sw + 1} sheds although its table would fit`);
    // A table with no room for the smaller one beside it may have no way there that drops nothing.
    if (table.freeSlots(rootOf(4)) < optimum[4] || table.freeSlots(rootOf(6)) < optimum[6]) continue;
    const bound = (optimum[4] + optimum[6]) * (1 + (policy === "exact" ? 0 : slack));
    if (counts[4] + counts[6] > bound)
      judge.fail(`s${sw + 1} holds ${counts[4] + counts[6]} entries where ${optimum[4] + optimum[6]} would do`);
    simulation.count("tables at their optimum");
  }
  if (isAllRoomy && engine.fib.isOverflowing) judge.fail("routes lack their best exits, though those would fit");
}

/** A hundred faults and the calm after them. It throws at the first broken promise. */
export function runEpisode(seed, options = {}, deck = deckFor(options)) {
  const simulation = options.members ? new ClusterSimulation(seed, options) : new Simulation(seed, options);
  try {
    play(simulation, deck);
  } catch (error) {
    if (options.trace) explain(simulation);
    throw error;
  }
  return simulation;
}

/** Logs what each switch holds and is wanted to hold for the address at fault. */
function explain(simulation) {
  const { space, judge, engine, switches } = simulation;
  for (const { sw, table } of engine?.switches ?? [])
    simulation.log(
      "STATE",
      `s${sw + 1}`,
      JSON.stringify({
        ...table.usage(),
        capacity: table.capacity,
        shed: table.shed.size,
        drops: table.fib.dropCounts[sw],
        size: switches[sw].size,
      }),
    );
  const short = (action) =>
    action ? `${action.kind}${action.switch === undefined ? (action.exit ?? "") : ` s${action.switch + 1}`}` : "-";
  for (
    let key = engine && judge.lastNamed >= 0 ? space.leafOf(judge.lastNamed) : 0;
    key !== 0;
    key = space.parentOf(key)
  ) {
    const { trie, classes, nodeClass } = engine.fib;
    const node = trie.find(space.prefixOf(key));
    const entries = switches.flatMap(({ sw, entries }) => {
      const { table } = engine.switches[sw];
      const hop = table.hopAt(table.fib.trie.find(space.prefixOf(key)));
      const [held, wanted] = [entries[key], hop && table.fib.hops.action(sw, hop)].map(short);
      return held === wanted ? (held === "-" ? [] : `s${sw + 1} ${held}`) : `s${sw + 1} ${held} (wanted: ${wanted})`;
    });
    const { target, treatment, zone, edge, droppedBy } = classes.all[nodeClass.values[node]];
    const meaning = nodeClass.values[node]
      ? `[exit ${target}, ${treatment}, edge ${edge + 1}, points ${zone.points}, dropped by ${droppedBy}]`
      : "";
    const pending = engine.rollout.isPending(node) ? `pending at ${engine.rollout.priorityOf(node)}` : "";
    if (meaning || pending || entries.length > 0)
      simulation.log("STATE", space.describe(key), meaning, pending, entries.join(", "));
  }
}

function play(simulation, deck) {
  const { random, agenda } = simulation;
  simulation.log(
    JSON.stringify({
      settings: simulation.settings,
      timers: simulation.timers,
      exits: simulation.topology.exits.map((exit) => exit.switch),
    }),
  );
  const pace = random.pick([0.02, 0.3, 2]);
  const undone = new Map();
  if (random.fraction() < 0.7) simulation.settle();
  for (const _ of range(FAULTS_AN_EPISODE)) {
    const name = random.pick(deck);
    simulation.log("FAULT", name);
    simulation.count(name);
    const undo = ALL_FAULTS[name][1](simulation);
    if (undo) {
      undone.set(undo, name);
      agenda.after(
        20 * pace * random.fraction() ** 2 + (random.fraction() < 0.1 ? 20 : 0),
        () => undone.delete(undo) && undo(),
      );
    }
    simulation.run(pace * (random.fraction() < 0.1 ? 10 : 1) * random.fraction());
  }
  simulation.log("CALM");
  for (const [undo, name] of undone) if (!LASTING.includes(name) || random.fraction() < 0.7) undo();
  undone.clear();
  checkConvergence(simulation);
}
