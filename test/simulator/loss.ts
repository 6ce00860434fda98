/** What the switches could deliver at best, by the simulator's own routes and its own optimum. */
import { DROP } from "../../controller/fib/hops.js";
import { memo, range } from "../../controller/support/arrays.js";
import { fewestEntries, hasBit, UNROUTED } from "./reference.js";

/** The entries that a table must have free: to stay as it is, and to get there from another without a drop. */
const FREE = { atRest: 2, toMove: 4 };
/** The engine keeps these entries free in a table that drops, and its optimum is for a price, and so misses some sizes. */
const SPARE = { share: 0.15, entries: 5 };
/** It leaves an address where it is for a gain of up to 15%. */
const TOLERANCE = 1.2;

/** What a switch really has for its entries. */
function roomOf({ judge, switches, engine }, sw) {
  const { capacity } = judge.limits[sw];
  const { size, fixedSlots } = switches[sw];
  const total = capacity.total - fixedSlots - 2 * (engine?.fib.tunnelled.size ?? 0);
  return { total, 4: Math.min(size, capacity.ipv4), 6: Math.min(size, capacity.ipv6), ipv6Slots: capacity.ipv6Slots };
}

const isLimited = (room) => Math.min(room.total, room[4], room[6]) < Infinity;
const holds = (room, { 4: ipv4, 6: ipv6 }, free) =>
  ipv4 + free <= room[4] && ipv6 + free <= room[6] && ipv4 + room.ipv6Slots * (ipv6 + free) <= room.total;

/** As if every exit took a hop of its own, and so no real switch needs more entries. Hop 0 leads to a sink. */
function hopsOfAnySwitch({ reference, settings, switches }) {
  const exits = range(reference.topology.exits.length);
  const known = new Map();
  const hopsOf = (bits) =>
    memo(known, bits, () => exits.flatMap((exit) => (hasBit(bits, exit) ? DROP + 1 + exit : [])));
  const mayLeave = settings.unrouted === "transit" && switches.length === 1;
  const forHoles =
    settings.unrouted?.sink && switches.length > 1 ? [0] : [DROP, ...hopsOf(mayLeave ? reference.transits : 0)];
  const allowedAt = (address) => {
    if (reference.sure[address]) return hopsOf(reference.sure[address]);
    return reference.exitOf[address] === UNROUTED ? forHoles : [DROP];
  };
  return { allowedAt, count: DROP + 1 + exits.length };
}

/** The hops that the engine allows a switch for each exit. */
function hopsOfSwitch({ engine, reference, space }, sw) {
  const { trie, classes, hops } = engine.fib;
  const sets = range(space.addresses).map((address) => {
    const fec = engine.fib.classOf(trie.covering(space.prefixOf(space.leafOf(address))));
    const exits = range(reference.topology.exits.length).filter((exit) => hasBit(reference.sure[address], exit));
    const { zone, treatment } = classes.all[fec];
    const all = exits.length > 0 ? exits.map((exit) => classes.of(exit, zone, treatment)) : [fec];
    return all.flatMap((own) => classes.sets[own][sw]);
  });
  return { allowedAt: (address) => sets[address], count: hops.count(sw) };
}

/** Whether one table that delivers everything is sure to fit every switch. */
export function mustDeliverAll(simulation, free = FREE.toMove) {
  const rooms = simulation.switches.map(({ sw }) => roomOf(simulation, sw)).filter(isLimited);
  if (rooms.length === 0) return true;
  const { allowedAt, count } = hopsOfAnySwitch(simulation);
  const counts = fewestEntries(simulation.space, allowedAt, count, DROP);
  return rooms.every((room) => holds(room, counts, free));
}

/** By address: what dropping it costs, as docs/overflow.md has it. */
function worths({ reference, space, traffic }) {
  const { routeOf, chosen, topology } = reference;
  const worth = new Float64Array(space.addresses);
  const ownOf = (key) => {
    const [first, end] = space.rangeOf(key);
    return range(end - first).flatMap((offset) =>
      space.lengthOf(routeOf[first + offset] || 1) <= space.lengthOf(key) ? first + offset : [],
    );
  };
  const spread = (key, amount, mayPassOn) => {
    const own = ownOf(key);
    if (own.length === 0 && mayPassOn) spread(space.halvesOf(key)[0], amount, true);
    for (const address of own) worth[address] += amount / own.length;
  };
  const routes = range(space.prefixes).filter((key) => chosen[key]);
  const total = traffic.reduce((sum, { volume }) => sum + volume, 0);
  for (const key of routes) spread(key, (total > 0 ? 1e-3 : 1) / routes.length, false);
  for (const { prefix, volume } of traffic) spread(space.keyOf(prefix), volume / total, true);
  for (const key of new Set(reference.popular)) spread(key, 1, true);
  return worth.map((own, address) => {
    const exits = reference.exitsAt(address).map((exit) => topology.exits[exit]);
    if (exits.length === 0) return 0;
    const precedence = exits[0].kind === "hosts" ? 1e24 : exits.every(({ role }) => role) ? 1 : 1e12;
    return own * precedence * 2 ** (8 - space.lengthOf(routeOf[address]));
  });
}

/** By the number of entries, up to `most`: the least worth that a table of one family drops. */
function leastLosses(space, family, { allowedAt, count }, worth, most) {
  const under = (first, size) => {
    let own;
    if (size === 1) {
      const lossUnder = (hop) =>
        allowedAt(first).includes(hop) ? 0 : hop === DROP && worth[first] ? worth[first] : Infinity;
      own = range(count).map((hop) => [lossUnder(hop)]);
    } else {
      const [lower, upper] = [under(first, size / 2), under(first + size / 2, size / 2)];
      own = lower.map((some, hop) => {
        const sums = new Array(Math.min(most + 1, some.length + upper[hop].length - 1)).fill(Infinity);
        for (const [a, x] of some.entries())
          for (const [b, y] of upper[hop].entries()) if (a + b <= most) sums[a + b] = Math.min(sums[a + b], x + y);
        return sums;
      });
    }
    const withEntry = [Infinity, ...own[0].map((_, entries) => Math.min(...own.map((losses) => losses[entries])))];
    return own.map((losses) =>
      withEntry.slice(0, most + 1).map((loss, entries) => Math.min(loss, losses[Math.min(entries, losses.length - 1)])),
    );
  };
  return under(family === 4 ? 0 : space.perFamily, space.perFamily)[DROP];
}

function leastLoss(space, hops, worth, room) {
  const less = (limit) => Math.floor(limit * (1 - SPARE.share)) - SPARE.entries * room.ipv6Slots;
  const [ipv4, ipv6] = [4, 6].map((family) => {
    const most = Math.min(less(room[family]), less(room.total), space.perFamily);
    return most < 0 ? [Infinity] : leastLosses(space, family, hops, worth, most);
  });
  const fitting = ipv4.flatMap((x, a) =>
    ipv6.flatMap((y, b) => (a + room.ipv6Slots * b <= less(room.total) ? x + y : [])),
  );
  return fitting.reduce((least, loss) => Math.min(least, loss), Infinity);
}

/** At rest, a switch drops nothing if it could deliver everything, and otherwise little more than it must. */
export function checkLoss(simulation) {
  const { engine, judge, reference, space, switches } = simulation;
  const serving = engine.inService().map(({ sw }) => sw);
  const limited = serving.filter((sw) => isLimited(roomOf(simulation, sw)));
  const droppedAt = (sw) =>
    range(space.addresses).filter(
      (address) => switches[sw].actions[address].kind === "drop" && reference.distanceOut(sw, address) < Infinity,
    );
  const isDiverted = (address) =>
    serving.some(
      (sw) =>
        switches[sw].actions[address].kind === "exit" &&
        !hasBit(reference.exitBits[address] || -1, switches[sw].actions[address].exit),
    );
  if (range(space.addresses).some(isDiverted)) simulation.count("diverted addresses");
  const dropping = limited.filter((sw) => droppedAt(sw).length > 0);
  if (dropping.length === 0 || engine.capacity.layout.virtual.length > 0) return;
  if (mustDeliverAll(simulation, FREE.atRest))
    judge.fail(`s${dropping[0] + 1} drops, though a table that delivers everything fits`);

  // Switches that are short of room together must agree on their exits, so each is held only to a table that suits them all.
  const isAlone = limited.length === 1;
  const rooms = limited.map((sw) => roomOf(simulation, sw));
  const tightest = (key) => Math[key === "ipv6Slots" ? "max" : "min"](...rooms.map((room) => room[key]));
  const room = Object.fromEntries(Object.keys(rooms[0]).map((key) => [key, tightest(key)]));
  const hops = isAlone ? hopsOfSwitch(simulation, limited[0]) : hopsOfAnySwitch(simulation);
  if (holds(room, fewestEntries(space, hops.allowedAt, hops.count, DROP), FREE.atRest))
    judge.fail(`s${dropping[0] + 1} drops, though it has room to deliver everything`);
  const worth = worths(simulation);
  const least = leastLoss(space, hops, worth, room);
  for (const sw of dropping) {
    const lost = droppedAt(sw).reduce((sum, address) => sum + worth[address], 0);
    if (lost > TOLERANCE * least && least > 0)
      judge.fail(`s${sw + 1} drops a worth of ${lost} where ${least} would do`);
  }
  simulation.count(isAlone ? "losses near the least for one switch" : "losses near the least for several switches");
}
