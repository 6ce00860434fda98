import { describe, expect, it } from "vitest";
import { DROP, NO_ENTRY } from "../../controller/fib/hops.js";
import { NO_NODE } from "../../controller/fib/trie.js";
import { firstAddress, makePrefix } from "../../controller/ip/prefix.js";
import { formatAddress } from "../../controller/ip/text.js";
import { Scheduler } from "../../controller/network/forwarding/scheduler.js";
import { range } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { finish } from "../../controller/support/work.js";
import { Graph } from "../../controller/topology/graph.js";
import { planOf, under } from "../support/tables.js";

const DEPTH = 5;
const BASE = makePrefix(4, 0, 0);
const ADDRESSES = range(2 ** DEPTH).map((value) => firstAddress(under(BASE, value.toString(2).padStart(DEPTH, "0"))));

/** Switches of different speeds, which carry out the edits between two barriers in any order. */
class Simulation {
  now = 0;
  flowMods = 0;
  /** The addresses whose route has changed since the network was last at rest. */
  moving = new Set();

  constructor(seed, { rollout = 1e9, settings = {} } = {}) {
    this.random = new Random(seed);
    const routes = range(14).map(() => [this.anyPrefix(), `s${1 + this.random.below(8)}`]);
    this.plan = planOf(`waxman:switches=8,links=2,seed=${seed}`, routes, {
      maxStretch: "none",
      quiet: 5,
      slack: 0,
      ...settings,
    }).aggregate();
    const { fib, keeper } = this.plan;
    this.scheduler = new Scheduler(keeper, { rollout, shed: 1e9 });
    fib.onReclassify = (node) => {
      keeper.policy.noteChange(node, this.now);
      this.scheduler.rollout.enter(node);
    };
    this.switches = range(fib.switches).map((sw) => ({
      table: new Map(range(fib.trie.end).map((node) => [node, fib.tables.hopAt(node, sw)])),
      batch: [],
      speed: 0.05 + this.random.fraction() ** 2,
      get isIdle() {
        return this.batch.length === 0;
      },
      budget: { repairs: 4, spare: 2 },
      wake() {},
    }));
  }

  anyPrefix() {
    return under(
      BASE,
      range(this.random.below(DEPTH + 1))
        .map(() => this.random.below(2))
        .join(""),
    );
  }

  exitOf(address) {
    const { fib } = this.plan;
    return fib.classes.all[fib.classOf(fib.trie.covering(address))].target;
  }

  setRoute(prefix, target) {
    const before = ADDRESSES.map((address) => this.exitOf(address));
    this.plan.fib.setRoute(prefix, target);
    for (const [index, address] of ADDRESSES.entries())
      if (this.exitOf(address) !== before[index]) this.moving.add(address);
  }

  changeRoute() {
    this.setRoute(this.anyPrefix(), this.random.fraction() < 0.3 ? undefined : this.random.below(8));
  }

  changeCosts() {
    const { fib, design } = this.plan;
    const costs = fib.topology.links.map(([{ cost }]) =>
      this.random.fraction() < 0.3 ? 1 + this.random.below(1500) : cost,
    );
    const graph = Graph.of(fib.topology, (link) => ({ cost: costs[link], drained: false }));
    finish(this.scheduler.rollout.reenter(finish(fib.classes.reroute(design.routing(graph)))));
  }

  get isAtRest() {
    return (
      this.plan.keeper.editor.scope.pendingCount === 0 &&
      this.switches.every((own, sw) => own.isIdle && this.scheduler.outboxes[sw].waiting === 0)
    );
  }

  step() {
    const { scheduler, switches, random } = this;
    scheduler.rollout.passOverdue(++this.now);
    finish(scheduler.repair(switches, this.now));
    finish(scheduler.tidy(switches, this.now));
    for (const [sw, own] of switches.entries()) {
      if (own.isIdle) own.batch = random.shuffled(scheduler.outboxes[sw].take(8, false));
      if (own.isIdle || random.fraction() >= own.speed) continue;
      const { node, hop } = own.batch.pop();
      own.table.set(node, hop);
      this.flowMods++;
      this.check();
    }
  }

  settle() {
    for (let steps = 0; !this.isAtRest; steps++) {
      expect(steps).toBeLessThan(100_000);
      this.step();
    }
    this.moving.clear();
    this.check();
  }

  check() {
    const { fib } = this.plan;
    for (const address of ADDRESSES) {
      const covering = fib.trie.covering(address);
      const actions = this.switches.map(({ table }, sw) => {
        let node = covering;
        while (node !== NO_NODE && (table.get(node) ?? NO_ENTRY) === NO_ENTRY) node = fib.trie.parent[node];
        return fib.hops.action(sw, table.get(node) || DROP);
      });
      for (let action of actions) {
        for (let hops = 0; action.kind === "via"; action = actions[action.switch])
          if (++hops > actions.length) throw new Error(`${formatAddress(address)} loops`);
        if (!this.moving.has(address) && (action.exit ?? -1) !== this.exitOf(address))
          throw new Error(`${formatAddress(address)} misses its exit`);
      }
    }
  }

  run(withCosts) {
    for (let round = 0; round < 6; round++) {
      for (let burst = 0; burst < 8; burst++) {
        if (withCosts && this.random.fraction() < 0.2) this.changeCosts();
        else this.changeRoute();
        for (let steps = this.random.below(12); steps > 0; steps--) this.step();
      }
      this.settle();
    }
  }
}

const SEEDS = range(Number(process.env.RUNS ?? 30)).map((seed) => seed + 1);

describe.each([
  {},
  { nextHops: "lfc" },
  { policy: "exact" },
  { policy: "locality", alpha: 2, beta: 5 },
  { algorithm: "level2" },
  { algorithm: "nsfib" },
])("after every flow-mod, with %o", (settings) => {
  it.each([
    ["routes", false],
    ["routes and costs", true],
  ])("changing %s makes no loop and leaves other addresses on their exits", (_, withCosts) => {
    for (const seed of SEEDS) {
      const simulation = new Simulation(seed, { settings });
      simulation.run(withCosts);
      expect(simulation.flowMods).toBeGreaterThan(0);
    }
  });
});

it("the same simulation finds loops with the ordering turned off", () => {
  for (const seed of SEEDS.slice(0, 5)) expect(() => new Simulation(seed, { rollout: 0 }).run(false)).toThrow(/loops/);
});

it("a route that flaps and returns while it waits costs nothing, and the line stays short", () => {
  const simulation = new Simulation(1);
  const prefix = under(BASE, "01011");
  const target = simulation.plan.fib.targetOf(prefix);
  for (let flap = 0; flap < 5000; flap++) simulation.setRoute(prefix, flap % 8);
  expect(simulation.scheduler.rollout.backlog(0)).toBe(1);
  simulation.setRoute(prefix, target);
  simulation.settle();
  expect(simulation.flowMods).toBe(0);
});

it("a switch gets a change in the very pass after those downstream have confirmed it", () => {
  for (const exit of range(8)) {
    const simulation = new Simulation(2);
    const { scheduler, switches } = simulation;
    simulation.setRoute(under(BASE, "01011"), exit);
    while (!simulation.isAtRest) {
      finish(scheduler.repair(switches, 0));
      const sent = scheduler.outboxes.flatMap((outbox) => outbox.take(99, true));
      expect(sent.length > 0 || simulation.isAtRest).toBe(true);
    }
  }
});

it("a dead switch holds up only the switches that send through it, and only until the timeout", () => {
  const simulation = new Simulation(3, { rollout: 2000 });
  const { fib } = simulation.plan;
  const prefix = under(BASE, "01011");
  const exit = (simulation.exitOf(firstAddress(prefix)) + 3) % 8;
  const graph = fib.classes.graphs[fib.classes.of(exit)];
  const dead = graph.flat().find((sw) => sw !== exit);
  const dependsOnDead = (sw) => sw === dead || graph[sw].some(dependsOnDead);
  Object.assign(simulation.switches[dead], { speed: 0, batch: [{}] });
  simulation.check = () => {};
  const behind = (steps) => {
    for (const _ of range(steps)) simulation.step();
    return range(8).filter((sw) => simulation.scheduler.rollout.backlog(sw) > 0);
  };
  simulation.setRoute(prefix, exit);
  expect(behind(1500)).toEqual(range(8).filter(dependsOnDead));
  expect(behind(1500)).toEqual([dead]);
});
