import { expect, it } from "vitest";
import { range } from "../../controller/support/arrays.js";
import { checkConvergence } from "../simulator/episode.js";
import { Simulation } from "../simulator/simulation.js";

const DEPTH = 12;
const WINDOW = 5;

/** A slow network in which every IPv4 address has a route of its own, and IPv6 has one route. */
function network(exitOf, settings = {}) {
  const simulation = new Simulation(1, {
    depth: DEPTH,
    routes: 0,
    topology: "ring:switches=3",
    profiles: ["ovs"],
    settings: { rate: 100, ...settings },
    timers: { rollout: 30, shed: 5, audit: 600, dead: 15 },
    hardware: () => ({ isAtomic: false, secondsAnEdit: 0.001, latency: 0.005 }),
  });
  const { space, random, judge, reference } = simulation;
  const free = (address) => !reference.routes.connected.has(space.leafOf(address));
  const addresses = random.shuffled(range(space.perFamily).filter(free));
  const routeOf = (address, exit, source = "bgp") => ({ source, key: space.leafOf(address), exits: [exit] });
  const ipv6 = space.perFamily + 5;
  simulation.write([...addresses.map((address) => routeOf(address, exitOf(address))), routeOf(ipv6, 0)]);
  simulation.settle();
  simulation.run(600);
  return {
    simulation,
    addresses,
    routeOf,
    ipv6,
    /** Writes a tenth of a second's share at a time. */
    spread(changes, seconds) {
      const size = Math.ceil(changes.length / (10 * seconds));
      for (const lot of range(10 * seconds))
        simulation.agenda.after(lot / 10, () => simulation.write(changes.slice(lot * size, (lot + 1) * size)));
    },
    secondsUntil(some, exit) {
      const began = simulation.now;
      simulation.run(600, () => some.every((own) => range(3).every((sw) => judge.follow(own, sw).exit === exit)));
      return simulation.now - began;
    },
  };
}

const scattered = (address) => (Math.imul(address, 0x9e3779b1) >>> 20) % 2;

it("a small table follows a wave of 20 s for little more than the changes that came before it was known for one", () => {
  const costs = [WINDOW, 0].map((window) => {
    const { simulation, addresses, routeOf, spread } = network(() => 0, { window });
    const before = simulation.judge.flowMods;
    spread(
      addresses.map((address) => routeOf(address, 1)),
      20,
    );
    simulation.run(21);
    simulation.settle();
    return simulation.judge.flowMods - before;
  });
  expect(costs[0]).toBeLessThan(200);
  // With no window nothing is held, which shows what the states between would cost.
  expect(costs[1]).toBeGreaterThan(2000);
});

it("a returning upstream's table is still one wave if its daemon rests for three seconds at a time", () => {
  const { simulation, addresses, routeOf } = network(() => 0);
  const before = simulation.judge.flowMods;
  simulation.write(addresses.map((address) => routeOf(address, 0, "longer")));
  simulation.write(addresses.map((address) => ({ ...routeOf(address), exits: [] })));
  simulation.run(60);
  for (const lot of range(4)) {
    simulation.write(addresses.filter((_, index) => index % 4 === lot).map((address) => routeOf(address, 1)));
    simulation.run(3);
  }
  simulation.settle();
  expect(simulation.judge.flowMods - before).toBeLessThan(200);
});

it("neither the other family nor a write waits for a wave, or for the edits that follow it", () => {
  const { simulation, addresses, routeOf, spread, secondsUntil, ipv6 } = network(scattered);
  spread(
    addresses.map((address) => routeOf(address, 1 - scattered(address))),
    20,
  );
  for (const exit of [1, 0]) {
    simulation.run(exit ? 3 : 20);
    expect(simulation.isSettled).toBe(false);
    simulation.write([routeOf(ipv6, exit), routeOf(addresses[exit], exit, "api")]);
    expect(secondsUntil([ipv6, addresses[exit]], exit)).toBeLessThan(WINDOW + 1.5);
    expect(simulation.isSettled).toBe(false);
  }
});

it("a wave that does not end is taken as far as it has come after twelve windows", () => {
  const { simulation, addresses, routeOf, spread, secondsUntil } = network(() => 0);
  const others = range(3).flatMap((turn) => addresses.slice(1).map((address) => routeOf(address, (turn + 1) % 2)));
  spread(others, 100);
  simulation.run(3);
  simulation.write([routeOf(addresses[0], 1)]);
  expect(secondsUntil([addresses[0]], 1)).toBeLessThan(12 * WINDOW + 30);
});

it("so is one of a few flapping routes, though other changes keep the windows going", () => {
  const { simulation, addresses, routeOf, spread, secondsUntil, ipv6 } = network(() => 0);
  const flaps = range(100).flatMap((turn) => addresses.slice(1, 101).map((address) => routeOf(address, turn % 2)));
  spread(flaps, 100);
  for (const second of range(100)) simulation.agenda.after(second, () => simulation.write([routeOf(ipv6, second % 2)]));
  simulation.run(3);
  simulation.write([routeOf(addresses[0], 1)]);
  expect(secondsUntil([addresses[0]], 1)).toBeLessThan(12 * WINDOW + 5);
});

it.each([1, 2, 3])(
  "whatever the traffic, a wave's edits drop and misroute nothing among nested routes (seed %i)",
  (seed) => {
    const hardware = () => ({ isAtomic: false, secondsAnEdit: 0.001, latency: 0.005 });
    const simulation = new Simulation(seed, {
      depth: 10,
      routes: 800,
      topology: "ring:switches=3",
      settings: { rate: 20 },
      hardware,
    });
    const { random, space, reference } = simulation;
    for (const _ of range(4)) {
      checkConvergence(simulation);
      const traffic = range(200).map(() => ({
        prefix: space.prefixOf(space.anyPrefix(random)),
        volume: random.fraction(),
      }));
      simulation.notify({ type: "traffic", traffic });
      const before = simulation.judge.flowMods;
      simulation.write(
        [...reference.routes.bgp.keys()].map((key) => ({
          source: "bgp",
          key,
          exits: random.pick([[0], [1], [1], []]),
        })),
      );
      simulation.write(range(300).map(() => ({ ...simulation.anyChange(0), source: "bgp", exits: [random.below(2)] })));
      // The judge follows every address after each of them.
      simulation.run(60);
      expect(simulation.judge.flowMods - before).toBeGreaterThan(200);
    }
  },
);

it("of a wave's edits, those that move the most traffic go first", () => {
  const { simulation, addresses, routeOf, secondsUntil } = network(scattered);
  const busiest = addresses.filter((address) => scattered(address) === 0).slice(0, 10);
  const traffic = busiest.map((address) => ({ prefix: simulation.space.prefixOf(routeOf(address).key), volume: 1 }));
  simulation.notify({ type: "traffic", traffic });
  simulation.write(addresses.map((address) => routeOf(address, 1 - scattered(address))));
  const [began, first] = [simulation.now, secondsUntil(busiest, 1)];
  simulation.settle();
  expect(first).toBeLessThan(0.4 * (simulation.now - began));
});
