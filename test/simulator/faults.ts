/** What can happen to a simulation. A fault that lasts returns what ends it. */
import { range } from "../../controller/support/arrays.js";
import { finish } from "../../controller/support/work.js";
import { DISCARD } from "./reference.js";

const anySwitch = ({ random, switches }) => random.pick(switches);
const changes = (simulation, count) => range(count).map(() => simulation.anyChange());
const canWrite = ({ engine, openBatch }) => engine && !openBatch;

/** Sets a field of the reference for a while, and tells the engine. */
function healthFault(simulation, holder, key, value) {
  const before = holder?.[key];
  if (!holder || before === value) return undefined;
  const set = (own) => {
    holder[key] = own;
    simulation.tellHealth();
  };
  set(value);
  return () => set(before);
}

function loseContact(simulation, own) {
  own.isUnreachable = true;
  simulation.channels.disconnect(own.sw);
  return () => {
    own.isUnreachable = false;
    own.isPowered = true;
    simulation.channels.connect(own.sw);
  };
}

function restart(simulation, isPeerLate) {
  const { agenda, random } = simulation;
  if (!simulation.engine) return;
  simulation.crash();
  const wasLate = simulation.isPeerLate;
  simulation.isPeerLate ||= isPeerLate;
  agenda.after(0.01 + random.fraction() ** 2, () => simulation.boot());
  if (wasLate || !isPeerLate) return;
  const whenRunning = (action) => (canWrite(simulation) ? action() : agenda.after(0.5, () => whenRunning(action)));
  const lateness = 2 + 20 * random.fraction();
  agenda.after(lateness / 2, () =>
    whenRunning(() => simulation.engine.routes.hasAdopted && simulation.announceAll("bgp", 0.5)),
  );
  agenda.after(lateness, () =>
    whenRunning(() => {
      simulation.announceAll("bgp");
      simulation.log("the peer has sent its table");
      simulation.isPeerLate = false;
      simulation.tellSources();
    }),
  );
}

/** What upstreams do to a table that is short of room. */
export const UPSTREAM_FAULTS = {
  shortPrefix: [
    6,
    (simulation) => {
      const { random, space } = simulation;
      const length = random.pick([0, 0, 1, 2]);
      const key = space.key(random.pick([4, 4, 6]), length, random.below(2 ** length));
      if (canWrite(simulation))
        simulation.write([{ ...simulation.anyChange(), key }].filter(({ exits }) => exits[0] !== DISCARD));
    },
  ],
  shrunkenTable: [
    1,
    (simulation) => {
      const { random, reference } = simulation;
      const paths = ["api", "bgp", "longer"].flatMap((source) =>
        [...reference.routes[source].keys()].map((key) => ({ source, key, exits: [] })),
      );
      if (canWrite(simulation) && !simulation.isPeerLate) simulation.write(paths.filter(() => random.fraction() < 0.5));
    },
  ],
  lostTable: [
    2,
    (simulation) => {
      const { random, reference, topology } = simulation;
      const exit = random.below(topology.exits.length - 2);
      const paths = ["bgp", "longer"].flatMap((source) =>
        [...reference.routes[source]].flatMap(([key, exits]) => (exits.includes(exit) ? { source, key, exits } : [])),
      );
      const write = (own) => void (canWrite(simulation) && !simulation.isPeerLate && simulation.write(own));
      const spread = (all) => {
        const [lots, gap] = [random.pick([1, 2, 10]), random.pick([0.01, 0.3])];
        for (const lot of range(lots))
          simulation.agenda.after(lot * gap, () => write(all.filter((_, index) => index % lots === lot)));
      };
      spread(paths.map((path) => ({ ...path, exits: path.exits.filter((other) => other !== exit) })));
      return () => spread(paths);
    },
  ],
};

/** By name: how often it comes, and what it does. */
export const FAULTS = {
  churn: [
    30,
    (simulation) =>
      void (canWrite(simulation) && simulation.write(changes(simulation, 1 + simulation.random.below(4)))),
  ],
  bulk: [
    4,
    (simulation) => void (canWrite(simulation) && simulation.write(changes(simulation, simulation.routeCount))),
  ],
  awaitedWrite: [
    8,
    (simulation) => {
      if (!canWrite(simulation)) return;
      const own = changes(simulation, simulation.random.pick([1, 1, 3, 70]));
      simulation.write(own);
      simulation.awaitConfirmation(own.map(({ key }) => key));
    },
  ],
  slowBatch: [
    3,
    (simulation) => {
      if (!canWrite(simulation)) return;
      const own = changes(simulation, 10);
      const batch = simulation.rib.batch(
        (function* () {
          for (const change of own) yield simulation.writeToRib(change);
        })(),
      );
      simulation.openBatch = batch;
      for (const _ of range(5)) batch.next();
      simulation.agenda.after(simulation.random.fraction(), () => {
        if (simulation.openBatch !== batch) return;
        finish(batch);
        simulation.openBatch = undefined;
        simulation.noteWritten(own);
      });
    },
  ],
  popularity: [
    2,
    (simulation) => {
      const { random, space, reference } = simulation;
      reference.popular = range(random.below(6)).map(() => space.anyPrefix(random));
      simulation.tellPopular();
    },
  ],
  traffic: [
    2,
    (simulation) => {
      const { random, space } = simulation;
      simulation.traffic = range(30).map((rank) => ({
        prefix: space.prefixOf(space.anyPrefix(random)),
        volume: 1 / (rank + 1) ** 2,
      }));
      simulation.notify({ type: "traffic", traffic: simulation.traffic });
    },
  ],
  linkFailure: [
    6,
    (simulation) => healthFault(simulation, simulation.random.pick(simulation.reference.links), "isUp", false),
  ],
  linkDrain: [
    2,
    (simulation) => healthFault(simulation, simulation.random.pick(simulation.reference.links), "drained", true),
  ],
  linkCost: [
    3,
    (simulation) => {
      const link = simulation.random.pick(simulation.reference.links);
      if (link)
        healthFault(simulation, link, "cost", Math.max(1, Math.round(link.cost * simulation.random.pick([0.3, 3]))));
    },
  ],
  exitFailure: [
    4,
    (simulation) =>
      healthFault(
        simulation,
        simulation.reference.exitIsUp,
        simulation.random.below(simulation.topology.exits.length),
        false,
      ),
  ],
  switchDrain: [
    2,
    (simulation) => healthFault(simulation, simulation.reference.drained, anySwitch(simulation).sw, true),
  ],
  lostConnection: [4, (simulation) => loseContact(simulation, anySwitch(simulation))],
  powerCut: [
    2,
    (simulation) => {
      const own = anySwitch(simulation);
      const restore = loseContact(simulation, own);
      own.isPowered = false;
      own.clear();
      simulation.judge.noteBlank(own.sw);
      return restore;
    },
  ],
  stall: [
    2,
    (simulation) => {
      anySwitch(simulation).stalledUntil =
        simulation.now + 1.5 * simulation.timers.rollout * simulation.random.fraction();
    },
  ],
  refusedEntry: [
    3,
    (simulation) => {
      const own = anySwitch(simulation);
      own.refuses = simulation.anyChange().key;
      return () => Object.assign(own, { refuses: undefined });
    },
  ],
  lostFlow: [
    1,
    (simulation) => {
      const own = anySwitch(simulation);
      const entry = simulation.random.pick(own.dump().entries.filter(({ prefix }) => prefix.length < 32));
      if (!entry) return;
      own.apply({ ...entry, action: undefined });
      simulation.judge.noteTampering(simulation.space.keyOf(entry.prefix));
      simulation.damaged.set(own.sw, "unread");
    },
  ],
  newSettings: [
    1,
    (simulation) => {
      if (!canWrite(simulation)) return;
      simulation.settings = simulation.anySettings();
      simulation.log(JSON.stringify({ settings: simulation.settings }));
      simulation.startEngine(simulation.engine.isLive ? simulation.engine.capacity.layout : simulation.storedLayout);
    },
  ],
  crash: [2, (simulation) => restart(simulation, false)],
  crashWithLatePeer: [1, (simulation) => restart(simulation, true)],
};
