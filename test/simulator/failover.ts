/** An upstream fails and returns under slow switches, with its updates spread over time. Every address is watched for loss. */
import { range } from "../../controller/support/arrays.js";
import { parseTopology } from "../../controller/topology/files.js";
import { ProtectedNetwork } from "../support/failover.js";
import { checkConvergence } from "./episode.js";
import { Simulation } from "./simulation.js";

const [A, B, PEER] = range(3);
const TICK = 0.1;

/** It has no subnets, which would be longer than the simulator's addresses. */
function edgeOf(size) {
  const name = (index) => `s${1 + (index % size)}`;
  const exits = ["transit", "transit", "peer"].map((role, exit) => ({
    name: `exit${exit}`,
    role,
    switch: name(exit),
    gateway: [`100.64.${exit}.1/24`, `fd00:${exit}::1/64`],
    neighbour: [`100.64.${exit}.2`, `fd00:${exit}::2`],
  }));
  const document = {
    switches: range(size).map(name),
    links: range(size - 1).map((sw) => ({ from: name(sw), to: name(sw + 1) })),
    exits,
    hosts: [{ name: "office", switch: name(B), gateway: "10.0.0.1/24" }],
  };
  const topology = parseTopology("edge.json", JSON.stringify(document));
  return { ...topology, exits: topology.exits.map((own) => ({ ...own, subnets: [] })) };
}

export class Failover extends Simulation {
  /** What has really happened to A, whatever the controller has heard. */
  hasCarrier = true;
  hasSession = true;

  /** Both transits have nearly every prefix, and the peer has some of them too. */
  constructor(seed, switches, settings) {
    const hardware = (sw) => ({ isAtomic: (seed + sw) % 2 === 0, secondsAnEdit: 0.001, latency: 0.005 });
    const timers = { rollout: 30, shed: 5, audit: 600, dead: 15 };
    super(seed, { depth: 12, routes: 0, edge: edgeOf(switches), profiles: ["ovs"], hardware, timers, settings });
    const { random, space } = this;
    const tables = [...new Set(range(4000).map(() => space.anyPrefix(random)))].filter(
      (key) => space.lengthOf(key) > 4,
    );
    this.paths = tables.flatMap((key) => {
      const best = random.pick([A, A, A, B, B, PEER]);
      const longer = [A, B].filter((exit) => exit !== best && (best === PEER || random.fraction() < 0.98));
      return [
        { source: "bgp", key, exits: [best] },
        { source: "longer", key, exits: longer },
      ];
    });
    this.write(this.paths);
    /** By address: a bit for each exit that can deliver it. */
    this.able = new Int32Array(space.addresses);
    for (const { key, exits } of this.paths)
      for (let [address, end] = space.rangeOf(key); address < end; address++)
        for (const exit of exits) this.able[address] |= 1 << exit;
    this.network = new ProtectedNetwork(this.topology, settings);
    checkConvergence(this);
  }

  get entries() {
    return this.switches.reduce((total, { counts }) => total + counts[4] + counts[6], 0);
  }

  /** Where the real fixed flows take what the entries send to each exit. */
  landings() {
    const { network, reference, engine, hasCarrier } = this;
    const known = JSON.stringify([reference.exitIsUp[A], engine.upstreams, hasCarrier]);
    if (known === this.landed?.known) return this.landed.exits;
    const datapaths = network.programmed(reference.exitIsUp[A] ? [] : [A], engine.upstreams);
    const land = (exit, family) =>
      network.send(datapaths, this.topology.exits.at(-1), exit, family, hasCarrier ? [] : [A]);
    this.landed = { known, exits: [4, 6].map((family) => [A, B, PEER].map((exit) => land(exit, family))) };
    return this.landed.exits;
  }

  /** Whether some address that needs no A is dropped, or sent to an exit that cannot deliver it. */
  isLosing() {
    const { able, space, judge, switches } = this;
    const [working, landings] = [this.hasCarrier && this.hasSession ? -1 : ~(1 << A), this.landings()];
    const arrives = (address, sw) => {
      const exit = landings[Number(address >= space.perFamily)][judge.follow(address, sw).exit];
      return exit >= 0 && able[address] & working & (1 << exit);
    };
    return able.some((exits, address) => exits & ~(1 << A) && !switches.every(({ sw }) => arrives(address, sw)));
  }

  /** A loses its carrier or its session, or regains both. Its updates begin after `delay` and take `seconds`. */
  play(event, { delay, seconds }) {
    const { agenda, judge, random, reference } = this;
    const [began, flowMods, entries, isUp] = [this.now, judge.flowMods, this.entries, event === "return"];
    [this.hasCarrier, this.hasSession] = [event !== "carrier", event !== "session"];
    agenda.after(0.05, () => {
      reference.exitIsUp[A] = this.hasCarrier;
      this.tellHealth();
    });
    const keys = random.shuffled([...new Set(this.paths.flatMap(({ key, exits }) => (exits.includes(A) ? key : [])))]);
    const lots = Math.ceil(seconds / TICK);
    for (const lot of range(lots)) {
      const own = new Set(keys.filter((_, index) => index % lots === lot));
      const paths = this.paths.filter(({ key }) => own.has(key));
      const without = (path) => ({ ...path, exits: path.exits.filter((exit) => exit !== A) });
      agenda.after(delay + lot * TICK, () => this.write(isUp ? paths : paths.map(without)));
    }
    const heardAt = began + delay + seconds;
    let lostUntil = began;
    while (this.now < heardAt || !this.isSettled) {
      if (this.isLosing()) lostUntil = this.now + TICK;
      if (this.now > began + 600) judge.fail("the tables have not followed");
      this.run(TICK);
    }
    const outcome = {
      lostFor: lostUntil - began,
      lostAfterUpdates: Math.max(0, lostUntil - heardAt),
      flowMods: judge.flowMods - flowMods,
      entriesBeforeAndAfter: entries + this.entries,
    };
    checkConvergence(this);
    return outcome;
  }
}
