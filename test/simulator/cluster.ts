/**
 * Several real engines as one cluster. Their messages are delayed, owners and leaders change, and a deposed member goes on
 * as if nothing had happened until a switch stops listening to it. The judge is the one that judges a lone controller.
 */
import { Engine } from "../../controller/engine/engine.js";
import { announceConnected } from "../../controller/engine/routes/connected.js";
import { designOf } from "../../controller/planning/design.js";
import { Rib } from "../../controller/routes/rib.js";
import { minBy, range } from "../../controller/support/arrays.js";
import { finish } from "../../controller/support/work.js";
import { Simulation } from "./simulation.js";

export class ClusterSimulation extends Simulation {
  boot() {
    this.generation ??= 0;
    this.term ??= 0;
    this.lives ??= 0;
    this.delay ??= this.random.pick([0.002, 0.05, 0.5]);
    this.inFlight ??= 0;
    this.members = [];
    const ribs = () => this.members.map(({ rib }) => rib);
    this.rib = {
      announce: (...path) => ribs().forEach((rib) => void rib.announce(...path)),
      withdraw: (...path) => ribs().forEach((rib) => void rib.withdraw(...path)),
      batch: (changes) => ribs().reduce((inner, rib) => rib.batch(inner), changes),
    };
    for (const _ of range(this.memberCount)) this.addMember();
    this.startEngine(this.storedLayout);
    for (const { sw } of this.switches) this.agenda.after(this.random.fraction(), () => this.channels.connect(sw));
  }

  addMember() {
    const member = { rib: new Rib(), inbox: [], wakeAt: Infinity, frozenUntil: 0, arrivals: new Map() };
    announceConnected(this.topology, member.rib);
    this.members.push(member);
    for (const source of this.isPeerLate ? ["api"] : ["api", "bgp"]) this.announceAll(source);
    return member;
  }

  giveEngine(member, layout) {
    const { topology, timers } = this;
    const name = `m${++this.lives}`;
    const design = designOf(topology, this.settings);
    const engine = new Engine({ topology, design, rib: member.rib, timers, layout, member: name });
    Object.assign(member, { name, engine, inbox: [], term: undefined, followers: undefined, generations: [] });
  }

  tellAll() {
    this.tellHealth();
    this.tellPopular();
    this.tellSources();
    this.notify({ type: "traffic", traffic: this.traffic });
  }

  startEngine(layout) {
    for (const member of this.members) this.giveEngine(member, layout);
    for (const own of this.switches) {
      this.judge.setLimits(own.sw, this.members[0].engine.design.switches[own.sw]);
      own.session++;
      own.master = undefined;
      if (!own.isConnected) this.channels.giveUpOnLater(own);
    }
    this.reference.overdue = new Set();
    this.reference.isNearest = this.settings.exits === "nearest";
    this.owners = [];
    this.elect(this.members[0]);
    this.tellAll();
  }

  crash() {
    super.crash();
    this.members = [];
    this.leader = undefined;
    for (const own of this.switches) own.master = undefined;
  }

  /** The leader's engine, with each switch as its master sees it. */
  look() {
    const { engine } = this.leader;
    const unowned = { channel: { isTrusted: false } };
    const switches = this.switches.map(({ sw, master, isConnected }) =>
      isConnected && master?.engine.switches[sw].table.isOwn
        ? master.engine.switches[sw]
        : { ...engine.switches[sw], ...unowned },
    );
    const isSettled = engine.isSettled && this.isQuiet && this.members.every((own) => own.engine.isSettled);
    this.engine = Object.create(engine, { switches: { value: switches }, isSettled: { value: isSettled } });
    this.judge.noteDeclared(this.engine);
  }

  get decider() {
    return this.leader.engine;
  }

  get isQuiet() {
    return this.inFlight === 0 && this.members.every(({ inbox }) => inbox.length === 0);
  }

  get isSettled() {
    return this.engine?.isSettled === true && this.isQuiet;
  }

  tell(member, event) {
    member.inbox.push(event);
    this.wakeMember(member);
  }

  tellCluster(member, event) {
    this.tell(member, { type: "cluster", event });
  }

  wakeMember(member) {
    member.wakeAt = Math.max(member.frozenUntil, Math.min(member.wakeAt, this.now + 0.003 * this.random.fraction()));
    this.wakeAt = Math.min(this.wakeAt, member.wakeAt);
  }

  wake() {
    for (const member of this.members) if (member.engine) this.wakeMember(member);
  }

  notify(event) {
    if (!this.engine) return;
    const hearers = "switch" in event ? [this.switches[event.switch].master ?? []].flat() : this.members;
    for (const member of hearers) this.tell(member, event);
  }

  /** Each channel keeps its order. What is sent in one term does not arrive in another. */
  send(from, to, arrive) {
    const { term } = from;
    const time = Math.max(to.arrivals.get(from) ?? 0, this.now + this.delay * this.random.fraction() ** 2) + 1e-6;
    to.arrivals.set(from, time);
    this.inFlight++;
    this.agenda.after(time - this.now, () => {
      this.inFlight--;
      if (to.term === term) arrive();
    });
  }

  /** Something that takes a while, and is dropped if another leader is elected meanwhile. */
  soon(seconds, action) {
    const { term } = this;
    this.inFlight++;
    this.agenda.after(seconds * this.random.fraction(), () => {
      this.inFlight--;
      if (this.leader && this.term === term) action();
    });
  }

  elect(leader) {
    this.log("leader", leader.name);
    Object.assign(leader, { term: ++this.term, followers: new Set() });
    this.leader = leader;
    this.awaited.clear();
    // A leader with no FIB to go on from reads every switch itself.
    if (!leader.engine.isLive) this.owners = this.switches.map(() => this.newOwner(leader));
    this.tellCluster(leader, { type: "lead", term: String(this.term), owners: this.owners });
    for (const member of this.members) if (member !== leader) this.soon(1, () => this.join(member));
    if (leader.engine.isLive) this.soon(2, () => this.shareOut());
    this.look();
  }

  join(member) {
    const { leader, term } = this;
    if (!this.members.includes(member) || member.term === term) return;
    Object.assign(member, { term, followers: undefined });
    this.tellCluster(member, { type: "stepDown" });
    this.send(member, leader, () => this.tellCluster(leader, { type: "snapshotWanted", member: member.name }));
  }

  newOwner({ name }) {
    return { member: name, generation: ++this.generation };
  }

  /** Gives the switches of those that have gone to others, and some more besides. */
  shareOut(share = 0) {
    const { leader, random } = this;
    if (!leader.engine.isLive) return;
    const able = [leader, ...leader.followers].filter((member) => this.members.includes(member));
    const isKept = (owner) => this.members.some(({ name }) => name === owner.member) && random.fraction() >= share;
    this.owners = this.owners.map((owner) => (isKept(owner) ? owner : this.newOwner(random.pick(able))));
    this.tellCluster(leader, { type: "owners", owners: this.owners });
  }

  /** A switch obeys the member that has shown it the highest generation. The one before is not told. */
  takeOver(member, owners) {
    for (const own of this.switches) {
      const { sw } = own;
      const generation = owners[sw]?.member === member.name ? owners[sw].generation : undefined;
      const { name, generations } = member;
      if (generation === generations[sw]) continue;
      generations[sw] = generation;
      if (own.master === member) own.master = undefined;
      if (generation === undefined) continue;
      this.inFlight++;
      this.agenda.after(own.latency, () => {
        this.inFlight--;
        const isStale = generation < (own.generation ?? 0) || generations[sw] !== generation || member.name !== name;
        if (isStale || !this.members.includes(member)) return;
        this.log("master of", `s${sw + 1}`, name);
        if (own.master && own.generation) this.count("switches taken from a member that still writes");
        Object.assign(own, { generation, master: member, session: own.session + 1 });
        this.notify({ type: "fixedSlots", switch: sw, slots: own.fixedSlots });
        if (own.isConnected) this.notify({ type: "connected", switch: sw });
        else this.channels.giveUpOnLater(own);
        this.look();
      });
    }
  }

  /** All goes by way of the leader. */
  relay(from, notice) {
    const toFollowers = (leader, event) => {
      for (const to of leader.followers ?? [])
        if (to !== from) this.send(leader, to, () => this.tellCluster(to, event));
    };
    if (notice.type === "owners") this.takeOver(from, notice.owners);
    else if (notice.type === "snapshot") {
      const to = this.members.find(({ name }) => name === notice.member);
      if (!to || !from.followers) return;
      if (notice.snapshot.isConfirmed === false) this.count("members that joined amid changes");
      from.followers.add(to);
      this.send(from, to, () => this.tellCluster(to, notice));
      if (from === this.leader) this.soon(1, () => this.shareOut(0.5));
    } else if (from.followers) toFollowers(from, notice);
    else {
      const leader = this.members.find(({ term, followers }) => followers && term === from.term);
      if (!leader) return;
      this.send(from, leader, () => {
        this.tellCluster(leader, notice);
        toFollowers(leader, notice);
      });
    }
  }

  step() {
    this.countStep();
    const member = minBy(this.members, ({ wakeAt }) => wakeAt);
    if (member?.wakeAt <= this.now) this.stepMember(member);
    this.wakeAt = Math.min(...this.members.map(({ wakeAt }) => wakeAt));
  }

  stepMember(member) {
    const wasLive = this.leader.engine.isLive;
    const { batches, notices, wakeAt } = finish(member.engine.step(this.now, member.inbox.splice(0)));
    member.wakeAt = wakeAt;
    const isRelayed = ({ type }) => ["owners", "snapshot", "ruling", "memberProgress"].includes(type);
    for (const notice of notices.filter(isRelayed)) this.relay(member, notice);
    if (notices.some(({ ruling }) => ruling?.decisions.some(({ passes }) => passes?.size > 0)))
      this.count("passes planned by the leader");
    if (!wasLive && this.leader.engine.isLive) this.soon(0.1, () => this.shareOut(1));
    const isHeard = (own) => ("switch" in own ? this.switches[own.switch].master === member : member === this.leader);
    if (!batches.every(isHeard)) this.count("batches of a deposed owner");
    this.look();
    this.afterStep(wasLive, { batches: batches.filter(isHeard), notices: notices.filter(isHeard) });
  }

  noteOverdue() {
    const overdue = this.leader.engine.executor.network.overdue.filter((sw) => this.reference.inService[sw]);
    if (overdue.join() === [...this.reference.overdue].join()) return;
    if (overdue.length > 0) this.count("overdue switches");
    this.reference.overdue = new Set(overdue);
    this.referenceChanged();
  }

  /** The leader's word is checked while it has heard all that we have told it, and nothing is shed that it may not know of. */
  checkClaims() {
    const isInformed = this.leader.inbox.length === 0 && this.leader.engine.cluster.isLeader;
    if (this.engine.isSettled || (isInformed && this.judge.shedNow.length + this.judge.unloaded === 0))
      super.checkClaims();
  }

  act(notice) {
    const { leader } = this;
    super.act(notice);
    if (notice.type === "layout")
      this.agenda.after(0.05, () => this.leader === leader && Object.assign(this, { storedLayout: notice.layout }));
  }

  /** A member that has a FIB is elected before one that has none, and a frozen one is not. */
  successor() {
    const others = this.members.filter((own) => own !== this.leader && own.frozenUntil <= this.now);
    const live = others.filter(({ engine }) => engine.isLive);
    return this.random.pick(live.length > 0 ? live : others);
  }
}

const canFail = ({ leader, openBatch, members }) => leader && !openBatch && members.length > 1;

export const CLUSTER_FAULTS = {
  newOwners: [4, (simulation) => void (simulation.leader && simulation.shareOut(0.3))],
  frozenMember: [
    3,
    (simulation) => {
      if (!simulation.leader) return;
      const member = simulation.random.pick(simulation.members);
      member.frozenUntil = simulation.now + 3 * simulation.random.fraction();
      simulation.wakeMember(member);
      simulation.soon(2, () => simulation.shareOut(0.3));
    },
  ],
  deposedLeader: [
    3,
    (simulation) => {
      const successor = canFail(simulation) && simulation.successor();
      if (successor) simulation.elect(successor);
    },
  ],
  deadMember: [
    3,
    (simulation) => {
      const successor = canFail(simulation) && simulation.successor();
      if (!successor) return;
      const { random, members, agenda } = simulation;
      const dead = random.pick(members);
      simulation.log("dead", dead.name);
      members.splice(members.indexOf(dead), 1);
      dead.term = undefined;
      for (const own of simulation.switches) if (own.master === dead) own.master = undefined;
      if (dead === simulation.leader) simulation.elect(successor);
      else simulation.soon(2, () => simulation.shareOut());
      simulation.look();
      const restart = () => {
        if (simulation.members !== members) return;
        if (simulation.openBatch) return agenda.after(0.5, restart);
        const member = simulation.addMember();
        simulation.giveEngine(member, simulation.storedLayout);
        simulation.tellAll();
        simulation.soon(1, () => simulation.join(member));
      };
      agenda.after(5 * random.fraction(), restart);
    },
  ],
};
