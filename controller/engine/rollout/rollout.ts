/**
 * Orders changes across switches. What waits in line is a changed *node*, not its flow-mods: those are worked out only
 * when a switch's turn comes, from the table it has then. So changes merge while they wait, a route that flaps and
 * returns costs nothing, and no line is longer than the table.
 *
 * 1. A switch takes a change only once all the neighbours that it may use for the new class have confirmed it. They
 *    did the same, so everything downstream has.
 * 2. Until then it keeps that territory on exactly the hops it had, or on *steady* ones: those that are allowed both
 *    before and after a change of topology, and so belong to either version.
 * 3. So along any packet's path the versions never decrease, and within one version the hops are acyclic: no loop.
 *
 * The argument is about one territory at a time, so urgent ones may pass the others. No timer ever sets it aside.
 */
import { type ClassId, NO_CLASS, UNROUTED } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import type { HopSet } from "../../fib/hops.js";
import { type Column, NO_NODE, NODES_PER_STEP, type NodeId, TUNNEL_ROOT } from "../../fib/trie.js";
import { NumberQueue } from "../../support/queue.js";
import { forEachOf, type Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { BULK, Lane, PREFERRED, PRIORITIES, type Priority, URGENT } from "./lane.js";

/** In place of a class: the territory has changed, but this switch may not follow yet. */
export const HELD: ClassId = -1;
/** This many changes at once are bulk work, in which a repair may take up its neighbours too. */
export const MANY = 64;
/** A territory of more nodes is entered in parts, so that no single repair takes long. */
const LARGEST_PART = 8192;

export class Rollout {
  /** The changes that some switch has yet to confirm. */
  pending = 0;
  /** By the root of a family: those of them that are bulk work. */
  readonly bulkByRoot = [0, 0, 0, 0];
  /** By priority: the lanes that hold any. */
  readonly lanes: readonly Lane[][] = PRIORITIES.map(() => []);
  /** The switches that may have something to do. */
  readonly ready: NumberQueue;
  /** By switch: whether its last turn left it with nothing unconfirmed. Whoever changes that makes it ready. */
  readonly isIdle: Uint8Array;
  /** Nobody waits for a switch that is out of service. It is checked in full when it returns. */
  inService: readonly boolean[];
  /** It rises whenever a lane gains a place, or its places get other versions. */
  entered = 0;
  /** Whether the lanes keep the versions of their changes, as they must in a cluster. */
  hasSpans = false;
  /** The version of the change that is being entered, if every member enters it. */
  version: number | undefined;
  /** The later of the two versions of the latest change of hops. */
  hopsVersion = 0;
  /** The oldest version that the node being entered stands for. */
  private since = 0;
  private readonly pendingByPriority = PRIORITIES.map(() => 0);
  /** For a pending node: its lane and its place there. Such a node has a territory of its own. */
  private readonly laneId: Column;
  private readonly place: Column;
  private readonly laneById: Lane[] = [];
  private readonly laneByKey = new Map<number, Lane>();
  /** The switches that have been rewound, and have not caught up yet. */
  private readonly catchingUp = new Set<SwitchId>();
  /** What entering a node has found beneath it. */
  private entering = { parts: [] as NodeId[], hurried: [] as [NodeId, Priority][], debtors: new Set<SwitchId>() };

  constructor(
    readonly fib: Fib,
    /** The nodes of the topology's own subnets and addresses, and of discovered hosts. */
    public connected: ReadonlySet<NodeId>,
  ) {
    this.laneId = fib.trie.addColumn();
    this.place = fib.trie.addColumn();
    this.isIdle = new Uint8Array(fib.switches);
    this.ready = new NumberQueue(fib.switches);
    this.inService = fib.topology.switches.map(() => true);
  }

  isPending(node: NodeId): boolean {
    return this.laneId.values[node] !== 0;
  }

  /** The priority of a pending node. */
  priorityOf(node: NodeId): Priority {
    return this.laneOf(node).priority;
  }

  /** The priority that a node of a class has, however its change came. */
  standingPriority(node: NodeId, fec: ClassId): Priority {
    if (this.fib.trie.treeOf(node) === TUNNEL_ROOT || this.connected.has(node)) return URGENT;
    return this.fib.classes.all[fec].treatment === "ordinary" ? BULK : PREFERRED;
  }

  isBusyAt(priority: Priority): boolean {
    return this.pendingByPriority[priority] >= MANY;
  }

  startsTerritory(node: NodeId): boolean {
    return (this.fib.nodeClass.values[node] | this.laneId.values[node]) !== 0;
  }

  /** The node whose territory another lies in. */
  territoryOf(node: NodeId): NodeId {
    let above = node;
    while (!this.startsTerritory(above)) above = this.fib.trie.parentOf(above);
    return above;
  }

  /** The class that governs a node for a switch, given its parent's. Changes below `upTo` in priority count as HELD. */
  classAt(node: NodeId, sw: SwitchId, inherited: ClassId, upTo: Priority = BULK): ClassId {
    if (!this.isPending(node)) return this.fib.nodeClass.values[node] || inherited;
    const lane = this.laneOf(node);
    const place = this.place.values[node];
    const isReleased = lane.priority <= upTo && (place < lane.taken[sw] || place < this.gate(lane, sw));
    return isReleased ? this.fib.classOf(node) : HELD;
  }

  /** `classAt` for a node whose parent's is not at hand. */
  governing(node: NodeId, sw: SwitchId, upTo: Priority = BULK): ClassId {
    return this.classAt(this.territoryOf(node), sw, NO_CLASS, upTo);
  }

  steadyHops(pending: NodeId, sw: SwitchId): HopSet | undefined {
    return this.laneOf(pending).steadyHops(sw, this.place.values[pending]);
  }

  /** Whether a change is pending for any address that a node's route, or the route above it, governs under it. */
  isUnsettled(node: NodeId): boolean {
    return this.isPending(this.territoryOf(node)) || this.hasPendingBeneath(node);
  }

  get hasPendingTunnels(): boolean {
    return this.lanes[URGENT].some(({ carries }) => carries === "tunnels");
  }

  /** Whether a pending node is one of many, with another within a few steps of it. */
  isInBulk(node: NodeId): boolean {
    if (!this.isBusyAt(this.priorityOf(node))) return false;
    const { trie } = this.fib;
    const isNear = (other: NodeId, steps: number): boolean =>
      other !== NO_NODE &&
      ((other !== node && this.isPending(other)) ||
        (steps > 0 && (isNear(trie.childOf(other, 0), steps - 1) || isNear(trie.childOf(other, 1), steps - 1))));
    return isNear(trie.parentOf(trie.parentOf(node)) || node, 3);
  }

  /** About how many changes a switch has yet to look at. */
  backlog(sw: SwitchId): number {
    let waiting = 0;
    for (const lanes of this.lanes)
      for (const { nodes, taken, live } of lanes) waiting += Math.min(live, nodes.length - taken[sw]);
    return waiting;
  }

  /** Puts a node whose class has changed in line, with at least this priority. */
  enter(top: NodeId, least: Priority = BULK): void {
    const fec = this.fib.classOf(top);
    const standing = this.standingPriority(top, fec);
    const asked = Math.min(least, this.isPending(top) ? this.priorityOf(top) : BULK) as Priority;
    if (this.catchingUp.size > 0) this.noteDebts(this.territoryOf(this.fib.trie.parentOf(top) || top));
    if (this.hasSpans) this.since = this.sinceOf(this.territoryOf(top));
    this.replace(top);
    const size = this.absorbBeneath(top, asked);
    // However it came, the repair of a large territory is no single change.
    const lane = this.laneFor(fec, Math.min(standing, size > MANY ? Math.max(asked, PREFERRED) : asked) as Priority);
    if (this.hasSpans) this.addSpans(lane, top, 1 + this.entering.parts.length);
    this.append(lane, top);
    if (size === 1 && this.entering.debtors.size === 0) return;
    const { parts, hurried, debtors } = this.entering;
    this.entering = { parts: [], hurried: [], debtors: new Set() };
    for (const part of parts.reverse()) this.append(lane, part);
    for (const sw of debtors) lane.owed[sw] = lane.nodes.length;
    for (const [node, priority] of hurried) this.enter(node, priority);
  }

  /** If a node is alone in its lane, returns where to mark the switches that need not look at it. */
  exemptFrom(node: NodeId): Uint8Array | undefined {
    const { exempt, nodes, carries } = this.laneOf(node);
    if (nodes.length > 1 || carries === "tunnels") return undefined;
    exempt.to = 1;
    return exempt.switches.fill(0);
  }

  /** Puts settled bulk nodes of one class in line as a run, which the switches that already follow need not look at. */
  *enterRun(fec: ClassId, nodes: readonly NodeId[], follows: readonly boolean[], steady: readonly HopSet[]): Work {
    const lane = this.laneFor(fec, BULK);
    const from = lane.nodes.length;
    yield* forEachOf(nodes, (node) => this.enter(node));
    Object.assign(lane.exempt, { from, to: lane.nodes.length }).switches.set(follows.map(Number));
    lane.steady = steady;
  }

  /** Enters the changes that new hops bring, under their version. */
  *enterRerouted(entering: Work): Work {
    this.version = this.hopsVersion;
    yield* entering;
    this.version = undefined;
  }

  /** Call it when the classes have new hop graphs. */
  followGraphs(): void {
    for (const lane of this.lanes.flat()) lane.follow(this.fib.classes.graphs[lane.fec]);
    this.ready.addAll();
  }

  /** The place up to which a switch may take a lane's changes. */
  gate(lane: Lane, sw: SwitchId): number {
    return lane.putOff.switches[sw] === 1 ? lane.taken[sw] : this.released(lane, sw);
  }

  /** The place up to which all that a switch depends on has been confirmed. */
  released(lane: Lane, sw: SwitchId): number {
    const { downstream, confirmed } = lane;
    const end = downstream[sw + 1];
    let gate = lane.nodes.length;
    if (downstream[sw] === end)
      return lane.carries === "virtual prefixes" && this.isBuildingTunnels(sw) ? lane.taken[sw] : gate;
    for (let index = downstream[sw]; index < end; index++) gate = Math.min(gate, confirmed[downstream[index]]);
    return gate;
  }

  /** Whether a switch may take any change of a priority. */
  hasReleased(sw: SwitchId, priority: Priority): boolean {
    const lanes = this.lanes[priority];
    for (let index = 0; index < lanes.length; index++) {
      const lane = lanes[index];
      if (lane.taken[sw] < lane.nodes.length && lane.taken[sw] < this.gate(lane, sw)) return true;
    }
    return false;
  }

  /** Whether a place is still the latest of its node. */
  isLive(lane: Lane, place: number): boolean {
    const node = lane.nodes.items[place];
    return this.laneId.values[node] === lane.id && this.place.values[node] === place;
  }

  /** Records that a switch has carried out all that it took at a priority, and wakes those that waited for it. */
  confirm(sw: SwitchId, priority: Priority): void {
    const lanes = this.lanes[priority];
    for (let index = 0; index < lanes.length; index++) {
      const lane = lanes[index];
      if (lane.confirmed[sw] === lane.taken[sw]) continue;
      lane.confirmed[sw] = lane.taken[sw];
      lane.hasProgressed = true;
      this.release(lane, sw);
      if (lane.carries === "tunnels") this.ready.add(sw);
    }
  }

  /** Records the word of another member that one of its switches has come this far. */
  confirmUpTo(lane: Lane, sw: SwitchId, place: number): void {
    lane.taken[sw] = lane.confirmed[sw] = place;
    this.release(lane, sw);
  }

  /** Leaves a switch to another member, with what it has confirmed. */
  disown(sw: SwitchId): void {
    this.retake(sw);
    this.catchingUp.delete(sw);
    this.isIdle[sw] = 0;
  }

  /** For a new term: has all that is pending confirmed again by every switch, as part of one version. */
  doubtAll(version: number): void {
    this.hopsVersion = 0;
    this.entered++;
    for (const lane of this.lanes.flat()) {
      lane.taken.fill(lane.retired);
      lane.confirmed.fill(lane.retired);
      lane.spans.reset(lane.nodes.length, version);
    }
    this.ready.addAll();
  }

  /** A zone's routes share a lane, as long as they all go the same way: to its aggregation points and no further. */
  laneClassOf(fec: ClassId): ClassId {
    const { classes } = this.fib;
    const ofZone = classes.isVirtual(fec) ? classes.of(UNROUTED, classes.all[fec].zone) : fec;
    return classes.graphs[fec] === classes.graphs[ofZone] ? ofZone : fec;
  }

  /** Has a switch look at every pending change again, for when its table is not what it was taken to be. */
  rewind(sw: SwitchId): void {
    for (const lane of this.lanes.flat()) {
      lane.taken[sw] = lane.confirmed[sw] = lane.retired;
      lane.owed[sw] = lane.nodes.length;
      lane.hasProgressed = true;
    }
    this.catchingUp.add(sw);
    this.endExemptions(sw);
  }

  /** Has a switch take again what it has not confirmed, for when its unsent edits have been taken back. */
  retake(sw: SwitchId): void {
    for (const { taken, confirmed } of this.lanes.flat()) taken[sw] = confirmed[sw];
    this.endExemptions(sw);
    this.ready.add(sw);
  }

  /** Whether a switch has confirmed the changes that were pending when it was rewound. */
  hasCaughtUp(sw: SwitchId): boolean {
    if (this.lanes.some((lanes) => lanes.some(({ confirmed, owed }) => confirmed[sw] < owed[sw]))) return false;
    this.catchingUp.delete(sw);
    return true;
  }

  /** An exemption holds only while a switch keeps the hops that it had. */
  endExemptions(sw: SwitchId): void {
    for (const { exempt } of this.lanes.flat()) exempt.switches[sw] = 0;
  }

  /** Lets the changes now in line pass those that do not fit, for which they may be what makes room. */
  allowPassing(): void {
    for (const lane of this.lanes.flat()) lane.passableUpTo = lane.nodes.length;
    this.ready.addAll();
  }

  /** Forgets some of the changes that every switch has confirmed. Returns whether there are more to forget. */
  retire(): boolean {
    for (const lanes of this.lanes) {
      for (let index = lanes.length - 1; index >= 0; index--) {
        const lane = lanes[index];
        const done = this.confirmedByAll(lane);
        for (const end = Math.min(done, lane.retired + NODES_PER_STEP); lane.retired < end; lane.retired++)
          if (this.isLive(lane, lane.retired)) this.leave(lane.nodes.items[lane.retired]);
        if (lane.retired < done) return true;
        if (lane.live === 0) this.close(lanes.splice(index, 1)[0]);
        else if (lane.nodes.length > 2 * lane.live + MANY) this.compact(lane);
      }
    }
    return false;
  }

  /** Wakes those that waited for a switch. One that is idle and exempt needs no turn to confirm, and passes it on. */
  private release(lane: Lane, sw: SwitchId): void {
    const { ready, isIdle } = this;
    const { upstream } = lane;
    for (let index = upstream[sw], end = upstream[sw + 1]; index < end; index++) {
      const other = upstream[index];
      const gate = this.gate(lane, other);
      if (gate <= lane.taken[other]) continue;
      if (isIdle[other] === 0 || ready.has(other) || lane.skip(other, lane.taken[other], gate) < gate) ready.add(other);
      else {
        lane.taken[other] = lane.confirmed[other] = gate;
        lane.hasProgressed = true;
        this.release(lane, other);
      }
    }
  }

  /** An aggregation point must not use a tunnel that is still being built. */
  private isBuildingTunnels(sw: SwitchId): boolean {
    return this.lanes[URGENT].some(
      ({ carries, confirmed, nodes }) => carries === "tunnels" && confirmed[sw] < nodes.length,
    );
  }

  private confirmedByAll({ confirmed, nodes, retired }: Lane): number {
    let done = nodes.length;
    for (let sw = 0; sw < confirmed.length && done > retired; sw++)
      if (confirmed[sw] < done && this.inService[sw]) done = confirmed[sw];
    return done;
  }

  private close(lane: Lane): void {
    lane.clear();
    if (lane.carries === "tunnels") this.ready.addAll();
  }

  private compact(lane: Lane): void {
    const places: number[] = [];
    for (let place = lane.retired; place < lane.nodes.length; place++) if (this.isLive(lane, place)) places.push(place);
    let place = 0;
    for (const node of lane.compact(places)) this.place.values[node] = place++;
    this.ready.addAll();
  }

  private hasPendingBeneath(node: NodeId): boolean {
    const { trie, nodeClass } = this.fib;
    const within = (child: NodeId): boolean =>
      child !== NO_NODE &&
      nodeClass.values[child] === NO_CLASS &&
      (this.isPending(child) || this.hasPendingBeneath(child));
    return within(trie.childOf(node, 0)) || within(trie.childOf(node, 1));
  }

  /**
   * A withdrawn route beneath a node has that node's class, so the newer change stands for it too. Returns the size
   * of the territory, in which a part that is to be entered by itself counts as MANY nodes.
   */
  private absorbBeneath(node: NodeId, priority: Priority): number {
    const { trie, nodeClass } = this.fib;
    let size = 1;
    for (let side = 0; side < 2; side++) {
      const child = trie.childOf(node, side);
      if (child === NO_NODE) continue;
      size++;
      if (nodeClass.values[child] !== NO_CLASS) continue;
      if (this.isPending(child) && this.priorityOf(child) < priority)
        this.entering.hurried.push([child, this.priorityOf(child)]);
      this.replace(child);
      const beneath = this.absorbBeneath(child, priority);
      if (beneath < LARGEST_PART) size += beneath - 1;
      else {
        this.entering.parts.push(child);
        size += MANY;
      }
    }
    return size;
  }

  private sinceOf(node: NodeId): number {
    return this.isPending(node) ? this.laneOf(node).spans.sinceAt(this.place.values[node]) : this.fib.version;
  }

  /** A node that this member alone enters stands for all that it has replaced, up to the present. */
  private addSpans(lane: Lane, top: NodeId, places: number): void {
    const { trie, nodeClass } = this.fib;
    // A node with no class of its own may have been retired elsewhere, and so goes by the territory that holds it there.
    let classed = top;
    while (nodeClass.values[classed] === NO_CLASS) classed = trie.parentOf(classed);
    const isEarly =
      this.version === this.hopsVersion && this.standingPriority(classed, nodeClass.values[classed]) === URGENT;
    const version = this.version === undefined ? undefined : this.version - Number(isEarly);
    for (let count = 0; count < places; count++) lane.spans.add(version ?? this.since, version ?? this.fib.version);
  }

  private laneFor(fec: ClassId, priority: Priority): Lane {
    const { classes, switches } = this.fib;
    const shared = this.laneClassOf(fec);
    const key = shared * PRIORITIES.length + priority;
    let lane = this.laneByKey.get(key);
    if (!lane) {
      const isTunnel = classes.all[fec].treatment === "tunnel";
      const carries = classes.isVirtual(fec) ? "virtual prefixes" : isTunnel ? "tunnels" : "routes";
      lane = new Lane(this.laneById.length + 1, shared, priority, carries, switches);
      this.laneById.push(lane);
      this.laneByKey.set(key, lane);
    }
    lane.follow(classes.graphs[shared]);
    return lane;
  }

  private laneOf(node: NodeId): Lane {
    return this.laneById[this.laneId.values[node] - 1];
  }

  private append(lane: Lane, node: NodeId): void {
    if (lane.nodes.length === 0) this.lanes[lane.priority].push(lane);
    this.laneId.values[node] = lane.id;
    this.place.values[node] = lane.nodes.length;
    lane.nodes.push(node);
    this.entered++;
    this.count(lane, node, 1);
    for (let index = 0; index < lane.ends.length; index++) this.ready.add(lane.ends[index]);
  }

  /** Takes a node out of line because the change being entered stands for it. */
  private replace(node: NodeId): void {
    if (this.catchingUp.size > 0) this.noteDebts(node);
    if (this.hasSpans) this.since = Math.min(this.since, this.sinceOf(node));
    this.leave(node);
  }

  /** A switch that owes a change also owes one that takes over any of its addresses. */
  private noteDebts(node: NodeId): void {
    if (!this.isPending(node)) return;
    const { confirmed, owed } = this.laneOf(node);
    const place = this.place.values[node];
    for (const sw of this.catchingUp) if (place >= confirmed[sw] && place < owed[sw]) this.entering.debtors.add(sw);
  }

  private leave(node: NodeId): void {
    if (!this.isPending(node)) return;
    this.count(this.laneOf(node), node, -1);
    this.laneId.values[node] = this.place.values[node] = 0;
  }

  private count(lane: Lane, node: NodeId, change: number): void {
    if (lane.priority === BULK) this.bulkByRoot[this.fib.trie.treeOf(node)] += change;
    lane.live += change;
    this.pendingByPriority[lane.priority] += change;
    this.pending += change;
  }
}
