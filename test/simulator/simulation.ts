import { confirmationOf } from "../../controller/engine/confirmation.js";
import { Engine } from "../../controller/engine/engine.js";
import { announceConnected } from "../../controller/engine/routes/connected.js";
import { needsOf } from "../../controller/network/forwarding/examiner.js";
import { Pipeline } from "../../controller/network/pipeline/pipeline.js";
import { designOf } from "../../controller/planning/design.js";
import { Rib } from "../../controller/routes/rib.js";
import { plainAttributes } from "../../controller/routes/route.js";
import { range } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { finish } from "../../controller/support/work.js";
import { PROFILES } from "../../switch-driver/emulator/profiles.js";
import { abilitiesOf } from "../support/profiles.js";
import { AddressSpace } from "./addresses.js";
import { Agenda } from "./agenda.js";
import { Channels } from "./channels.js";
import { Judge } from "./judge.js";
import { mustDeliverAll } from "./loss.js";
import { ModelSwitch } from "./model-switch.js";
import { DISCARD, hasBit, Reference } from "./reference.js";
import { anyEdge, anyProfiles, anySettings, anySize, anyTightSettings, anyTimers, anyTopology } from "./scenario.js";

const SOURCES = { api: { name: "api", kind: "api", routerId: 0 }, bgp: { name: "peer", kind: "bgp", routerId: 1 } };
/** The ids of the peer's longer paths start here. */
const LONGER_IDS = 100;
const MOST_STEPS_AT_ONE_TIME = 20_000;

/** The real engine on a virtual clock, with model switches in place of OpenFlow. One seed decides everything. */
export class Simulation {
  agenda = new Agenda();
  channels = new Channels(this);
  inbox = [];
  wakeAt = Infinity;
  /** The layout on disk. */
  storedLayout = undefined;
  /** Whether the BGP peer has yet to send its table after a crash, and the batch of routes that is half written. */
  isPeerLate = false;
  openBatch = undefined;
  /** The switches whose flows were changed behind the engine's back, until it has read them. */
  damaged = new Map();
  /** The prefixes of writes that wait for confirmation. */
  awaited = new Set();
  /** How often some things happened, so that a run can show that they did. */
  seen = {};
  traffic = [];
  stepsAtThisTime = 0;

  /**
   * With `ties`, routes have several exits and the settings mostly say `exits: nearest`. With `tight`, the network is a small
   * edge whose upstreams have overlapping tables, which its switches have no room for. `edge` is a whole topology.
   */
  constructor(
    seed,
    { members, ties, tight, depth, topology, edge, routes, settings, timers, hardware, profiles, trace } = {},
  ) {
    const random = new Random(seed);
    Object.assign(this, { random, trace, tight, memberCount: members, ties: ties && new Random(seed + 2) });
    this.space = new AddressSpace(depth ?? 5 + random.below(4));
    this.topology = edge ?? (tight ? anyEdge(random, this.space) : anyTopology(random, this.space, topology));
    this.routeCount = routes ?? Math.floor(this.space.perFamily * (0.2 + random.fraction()));
    this.reference = new Reference(this.topology, this.space);
    this.switches = this.topology.switches.map((_, sw) => new ModelSwitch(sw, this.space, random));
    for (const own of this.switches) {
      if (hardware) Object.assign(own, hardware(own.sw));
      else if (random.fraction() < 0.1)
        Object.assign(own, { size: anySize(random, this.routeCount), hidesSize: random.fraction() < 0.6 });
    }
    this.giveProfiles(new Random(seed + 1), profiles);
    this.judge = new Judge(this.reference, this.switches, this.agenda);
    this.timers = timers ?? anyTimers(random);
    this.settings = settings ?? this.anySettings();
    for (const { source, key, exits } of range(this.routeCount).map(() => this.anyChange(0)))
      this.reference.routes[source].set(key, exits);
    if (tight) this.addTransitTables();
    this.reference.popular = range(random.below(4)).map(() => this.space.anyPrefix(random));
    this.boot();
  }

  /** They have their own source of chance, so that a seed plays the same faults on any kind of switch. */
  giveProfiles(random, given) {
    const { topology } = this;
    const names = given ?? anyProfiles(random, topology);
    const pipeline = new Pipeline(topology, designOf(topology, {}));
    for (const own of this.switches) {
      own.profileName = names[own.sw % names.length];
      const { sizes, ...rest } = PROFILES[own.profileName];
      // A size that is hidden is learnt from a refusal, which only the emulated switch gives.
      own.profile = { ...rest, sizes, account: sizes ? "true" : random.pick(["true", "none", "false"]) };
      own.abilities = abilitiesOf(own.profile, needsOf(pipeline, own.sw));
      own.hasMpls = !own.profile.lacks?.includes("mpls") && own.profile.tables?.length !== 1;
    }
  }

  /** The first two upstreams have most prefixes too, and may send default routes. */
  addTransitTables() {
    const { random, space } = this;
    const { bgp, longer } = this.reference.routes;
    const shares = range(2).map(() => random.pick([0, 0.5, 0.95, 1]));
    for (const key of bgp.keys())
      longer.set(
        key,
        [0, 1].filter((exit) => random.fraction() < shares[exit]),
      );
    for (const family of [4, 6])
      bgp.set(
        space.key(family, 0, 0),
        [0, 1].filter(() => random.fraction() < 0.4),
      );
    for (const routes of [bgp, longer]) for (const [key, exits] of routes) if (exits.length === 0) routes.delete(key);
  }

  /** The engine whose word a write is answered by. */
  get decider() {
    return this.engine;
  }

  get now() {
    return this.agenda.now;
  }

  count(what) {
    this.seen[what] = (this.seen[what] ?? 0) + 1;
  }

  log(...words) {
    this.trace?.(`${this.now.toFixed(3)} ${words.join(" ")}`);
  }

  anySettings() {
    const settings = (this.tight ? anyTightSettings : anySettings)(this.random, this.topology, this.routeCount);
    return this.ties && this.ties.fraction() < 0.85 ? { ...settings, exits: "nearest" } : settings;
  }

  anyChange(shareWithdrawn = 0.3) {
    const { random, topology } = this;
    const source =
      this.isPeerLate || random.fraction() < (this.tight ? 0.1 : 0.3)
        ? "api"
        : this.tight && random.fraction() < 0.3
          ? "longer"
          : "bgp";
    const known = [...this.reference.routes[source].keys()];
    const key =
      shareWithdrawn > 0 && known.length > 0 && random.fraction() < 0.6
        ? random.pick(known)
        : this.space.anyPrefix(random);
    if (random.fraction() < shareWithdrawn) return { source, key, exits: [] };
    if (source === "api" && random.fraction() < 0.05) return { source, key, exits: [DISCARD] };
    const peers = topology.exits.length - 2;
    const first = random.below(peers);
    const further = range(this.ties?.below(4) ?? 0).map(() => this.ties.below(peers));
    return { source, key, exits: [...new Set([first, ...further])] };
  }

  /** Starts a process, with only what is on disk. */
  boot() {
    this.rib = new Rib();
    announceConnected(this.topology, this.rib);
    for (const source of this.isPeerLate ? ["api"] : ["api", "bgp"]) this.announceAll(source);
    this.startEngine(this.storedLayout);
    const backoff = this.random.pick([0.02, 1]);
    for (const { sw } of this.switches)
      this.agenda.after(backoff * this.random.fraction(), () => this.channels.connect(sw));
  }

  startEngine(layout) {
    const { topology, rib, timers } = this;
    const design = designOf(topology, this.settings);
    this.engine = new Engine({ topology, design, rib, timers, layout });
    this.inbox = [];
    this.awaited.clear();
    this.reference.overdue = new Set();
    this.reference.isNearest = this.settings.exits === "nearest";
    this.tellHealth();
    this.tellPopular();
    this.tellSources();
    this.notify({ type: "traffic", traffic: this.traffic });
    for (const own of this.switches) {
      own.session++;
      this.judge.setLimits(own.sw, design.switches[own.sw]);
      this.notify({ type: "fixedSlots", switch: own.sw, slots: own.fixedSlots });
      if (own.isConnected) this.notify({ type: "connected", switch: own.sw });
      else this.channels.giveUpOnLater(own);
    }
    this.noteCause();
    this.judge.noteDeclared(this.engine);
  }

  crash() {
    this.engine = this.openBatch = undefined;
    this.wakeAt = Infinity;
    for (const { sw } of this.switches) this.channels.disconnect(sw);
    this.judge.noteDeclared(undefined);
  }

  notify(event) {
    if (!this.engine) return;
    this.inbox.push(event);
    this.wake();
  }

  /** A real controller does not step at once, so events bunch. */
  wake() {
    if (this.engine) this.wakeAt = Math.min(this.wakeAt, this.now + 0.003 * this.random.fraction());
  }

  referenceChanged() {
    this.reference.update();
    this.judge.holesMayLeave = this.settings.unrouted === "transit";
    this.judge.noteReference();
    this.noteCause();
    if (this.isPeerLate) this.taintUnrecoverable();
  }

  /** Every switch has cause to drop if not everything can be delivered. So it has under a scheme that does not seek small tables. */
  noteCause() {
    const { judge, engine } = this;
    const mayDrop = () => !engine.policy.isOptimising || this.isPeerLate || !mustDeliverAll(this);
    if (judge.hasCause !== -1 && engine && judge.limits.every(Boolean) && mayDrop()) judge.hasCause = -1;
  }

  /** An adopted route has no other path to fall back on, and the routes above it are not the peer's own. */
  taintUnrecoverable() {
    const { judge, reference } = this;
    // Without the peer's path, a worse one for the same prefix is the only one, and one that was held hides what was beneath.
    for (const [key, exits] of [...reference.routes.connected, ...reference.routes.api])
      if (String(reference.chosen[key]) !== String(reference.isNearest ? exits : exits[0])) judge.taint(key);
    const failed = this.topology.exits.reduce(
      (bits, _, exit) => (reference.isUsable(exit) ? bits : bits | (1 << exit)),
      0,
    );
    for (let address = 0; address < judge.exits.length; address++)
      if (judge.exits[address] & failed) judge.isTainted[address] = 1;
  }

  tellHealth() {
    this.referenceChanged();
    const withoutMpls = this.switches.flatMap(({ sw, abilities }) => (abilities.mpls ? [] : sw));
    this.notify({ type: "health", health: { ...this.reference.health(), withoutMpls } });
  }

  tellPopular() {
    this.notify({ type: "popular", prefixes: this.reference.popular.map((key) => this.space.prefixOf(key)) });
  }

  tellSources() {
    this.notify({ type: "sources", sources: { awaited: [], late: this.isPeerLate ? [SOURCES.bgp.name] : [] } });
  }

  /** Each exit is a path, whose id says where it stands. */
  writeToRib({ source, key, exits }) {
    const prefix = this.space.prefixOf(key);
    for (const pathId of range(this.topology.exits.length)) {
      const nextHop = this.topology.exits[exits[pathId]]?.name ?? "drop";
      const [from, id, asPathLength] =
        source === "longer" ? [SOURCES.bgp, LONGER_IDS + pathId, 1] : [SOURCES[source], pathId, 0];
      if (pathId < exits.length) this.rib.announce(prefix, from, id, { ...plainAttributes(nextHop), asPathLength });
      else this.rib.withdraw(prefix, from, id);
    }
    this.wake();
  }

  announceAll(source, share = 1) {
    for (const [key, exits] of this.reference.routes[source])
      if (this.random.fraction() < share) this.writeToRib({ source, key, exits });
    if (source === "bgp") this.announceAll("longer", share);
  }

  /** Call it once the changes are in the RIB, and so on disk. */
  noteWritten(changes) {
    for (const { source, key, exits } of changes) {
      this.log("route", source, this.space.describe(key), exits);
      if (exits.length === 0) this.reference.routes[source].delete(key);
      else this.reference.routes[source].set(key, exits);
      if (this.isPeerLate) this.judge.taint(key);
    }
    this.referenceChanged();
  }

  write(changes) {
    for (const change of changes) this.writeToRib(change);
    this.noteWritten(changes);
  }

  /** As an API write with `wait` does. */
  awaitConfirmation(keys) {
    this.notify({ type: "hurry" });
    this.notify({ type: "urgent", prefixes: keys.map((key) => this.space.prefixOf(key)) });
    for (const key of keys) this.awaited.add(key);
  }

  step() {
    const { engine } = this;
    this.countStep();
    const wasLive = engine.isLive;
    const output = finish(engine.step(this.now, this.inbox.splice(0)));
    this.wakeAt = output.wakeAt;
    this.afterStep(wasLive, output);
  }

  countStep() {
    const { judge } = this;
    this.stepsAtThisTime = this.steppedAt === this.now ? this.stepsAtThisTime + 1 : 0;
    if (this.stepsAtThisTime > MOST_STEPS_AT_ONE_TIME) judge.fail("the engine asks for steps without end");
    this.steppedAt = this.now;
  }

  afterStep(wasLive, { batches, notices }) {
    const { engine, judge } = this;
    if (engine.isLive && !wasLive && this.isPeerLate) {
      this.noteAdoptedRoutes();
      this.taintUntracedRoutes();
    }
    this.noteOverdue();
    judge.noteDeclared(engine);
    if (engine.switches.some(({ table }) => table.isShedding)) this.count("steps with a shed block");
    if (engine.fib.isOverflowing)
      this.count(engine.fib.isDropping ? "steps with drops" : "steps with diversions alone");
    if (engine.switches.some(({ table }) => table.outbox.ahead.length + table.pins.size > 0))
      this.count("steps with overtaking");
    if (engine.rerouting.isUnderWay) this.count("steps with lanes put off");
    for (const notice of notices) this.act(notice);
    for (const batch of batches) this.channels.deliver(batch);
    if (engine.isLive && !this.isPeerLate && this.damaged.size === 0) this.checkClaims();
  }

  /** Only what all switches delivered rightly can be read out of their tables again. */
  noteAdoptedRoutes() {
    const { judge, reference } = this;
    this.count("starts with a late peer");
    for (let address = 0; address < this.space.addresses; address++) {
      const wanted = reference.exitBits[address];
      const isRight = (exit) => (exit === undefined ? wanted === 0 : hasBit(wanted, exit));
      const isClean = (sw) => !reference.inService[sw] || isRight(judge.follow(address, sw).exit);
      const hasOneFate = judge.exits[address] === judge.fateOf(address);
      if (!judge.isTainted[address] && !(hasOneFate && this.switches.every(({ sw }) => isClean(sw))))
        judge.isTainted[address] = 1;
      if (reference.isNearest && !judge.isTainted[address]) judge.exits[address] |= this.hiddenExits(address);
    }
  }

  /** A switch shows only one of its tied exits, so a peer's route may be taken for a known cover that has more there. */
  hiddenExits(address) {
    const { reference, space, topology } = this;
    let key = space.leafOf(address);
    while (key !== 0 && !reference.routes.api.has(key)) key = space.parentOf(key);
    const known = reference.routes.api.get(key)?.filter((exit) => exit >= 0) ?? [];
    const found = this.switches.flatMap(({ sw }) =>
      reference.inService[sw] ? (this.judge.follow(address, sw).exit ?? []) : [],
    );
    const isBeside = (exit) => found.some((other) => topology.exits[other].switch === topology.exits[exit].switch);
    return found.every((exit) => known.includes(exit))
      ? known.filter(isBeside).reduce((bits, exit) => bits | (1 << exit), 0)
      : 0;
  }

  /** A known route of which the switches show no trace is taken to be new, and hides the peer's routes beneath it. */
  taintUntracedRoutes() {
    const { judge, reference, space } = this;
    const untraced = [...reference.routes.api.keys()].filter((key) => {
      const [first, end] = space.rangeOf(key);
      const own = range(end - first).filter((offset) => reference.routeOf[first + offset] === key);
      return own.length === 0 || own.some((offset) => judge.isTainted[first + offset]);
    });
    for (const key of untraced) judge.taint(key);
  }

  noteOverdue() {
    const { overdue } = this.engine.scheduler;
    if ([...overdue].join() === [...this.reference.overdue].join()) return;
    for (const sw of overdue) {
      if (this.reference.overdue.has(sw)) continue;
      this.count("overdue switches");
      this.log("overdue", `s${sw + 1}`);
      if (this.now - this.switches[sw].confirmedAt < this.timers.rollout)
        this.judge.fail(`s${sw + 1} makes progress, but is called overdue`);
    }
    this.reference.overdue = new Set(overdue);
    this.referenceChanged();
  }

  checkClaims() {
    const { engine, judge, reference, space } = this;
    if (this.openBatch || engine.routes.hasChanges) return;
    if (engine.isSettled) {
      if (this.settledAfter !== judge.flowMods || this.settledWith !== reference.exitOf) judge.checkSettled();
      [this.settledAfter, this.settledWith] = [judge.flowMods, reference.exitOf];
      if (judge.shedNow.length === 0 && judge.hasCause !== 0 && this.causeFor !== reference.exitOf) {
        [judge.hasCause, this.causeFor] = [0, reference.exitOf];
        this.noteCause();
      }
    } else {
      const address = this.random.below(space.addresses);
      if (confirmationOf(this.decider, space.prefixOf(space.leafOf(address))) === "confirmed" && judge.unloaded === 0)
        judge.checkConfirmed(address, reference.exitOf[address] < 0)();
    }
    for (const key of this.awaited) {
      if (confirmationOf(this.decider, space.prefixOf(key)) !== "confirmed") continue;
      this.awaited.delete(key);
      this.count("confirmed writes");
      for (let [address, end] = space.rangeOf(key); address < end; address++)
        if (reference.routeOf[address] === key) judge.checkConfirmed(address);
    }
  }

  act(notice) {
    if (notice.type === "read") this.channels.read(this.switches[notice.switch]);
    if (notice.type === "adopted" && this.damaged.get(notice.switch) === "read") this.damaged.delete(notice.switch);
    if (notice.type !== "layout") return;
    const { engine } = this;
    this.log(
      "layout",
      notice.layout.virtual.map(
        ({ prefix, points }) => `${this.space.describe(this.space.keyOf(prefix))} at ${points}`,
      ),
    );
    if (notice.layout.virtual.length > 0) this.count("virtual layouts");
    if (notice.layout.busiest.length > 0) this.count("layouts with busiest prefixes");
    this.agenda.after(0.05, () => {
      if (this.engine === engine) this.storedLayout = notice.layout;
    });
  }

  /** Runs for some seconds, or until a condition holds. Returns whether it did. */
  run(seconds, isDone = () => false) {
    const { agenda } = this;
    const end = this.now + seconds;
    while (Math.min(agenda.nextTime, this.wakeAt) <= end) {
      if (agenda.nextTime <= this.wakeAt) agenda.runNext();
      else {
        agenda.now = Math.max(this.now, this.wakeAt);
        this.step();
      }
      if (isDone()) return true;
    }
    agenda.now = end;
    return false;
  }

  get isSettled() {
    return this.engine?.isSettled === true && this.inbox.length === 0;
  }

  settle(seconds = 3600) {
    if (!this.run(seconds, () => this.isSettled)) this.judge.fail(`the network has not settled in ${seconds} s`);
  }
}
