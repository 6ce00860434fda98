/**
 * Judges the switches' real tables after every flow-mod, against the reference. All that it takes from the engine is
 * what the engine *declares*: that it overflows, its drops, switches that are not loaded, aggregation points, and claims that something
 * is confirmed. A claim is checked, and then narrows what is tolerated from there on.
 *
 * 1. No packet loops.
 * 2. A packet leaves only by an exit that its address has had since it was last confirmed. So an unrouted one never does, except
 *    by a transit under `unrouted: transit`. In an overflow, it may leave by any exit that has had a route to it.
 * 3. A packet is dropped only if in that time its address was unrouted or cut off, or the drop was declared. A declared drop is
 *    excused only if the tables could not deliver everything, or the switch has refused an entry.
 * 4. A switch without MPLS is sent no tunnel, and no packet in one.
 * 5. No table grows past its capacity, and no second holds more flow-mods than the rate.
 */

import { tunnelNumber } from "../../controller/fib/fib.js";
import { DROP } from "./model-switch.js";
import { hasBit, UNROUTED } from "./reference.js";

const MAY_DROP = 1 << 30;
const bitOf = (exit) => (exit < 0 ? MAY_DROP : 1 << exit);

export class Violation extends Error {}

export class Judge {
  flowMods = 0;
  claims = 0;

  constructor(reference, switches, agenda) {
    const { space } = reference;
    Object.assign(this, { reference, space, switches, agenda });
    /** By address, since it was last confirmed: a bit for each of its exits, and for each switch that may drop it. */
    this.exits = new Int32Array(space.addresses);
    this.excused = new Int32Array(space.addresses);
    /** The addresses for which nothing is promised but that they do not loop; and those whose flows were changed behind our back. */
    this.isTainted = new Uint8Array(space.addresses);
    this.isTampered = new Uint8Array(space.addresses);
    /** A bit for each switch that has had cause to drop, since it last dropped nothing and had nothing left to do. */
    this.hasCause = 0;
    /** A bit for each switch that is not loaded, and by exit for each that its tunnels may not get through. */
    this.unloaded = -1;
    this.tunnelExcuses = reference.topology.exits.map(() => -1);
    this.oldExits = switches.map(() => new Int32Array(space.addresses));
    this.limits = switches.map(() => undefined);
    this.times = switches.map(() => []);
  }

  fail(what) {
    throw new Violation(`at ${this.agenda.now.toFixed(3)} s: ${what}`);
  }

  name(address, sw) {
    this.lastNamed = address;
    return `${this.space.describe(this.space.leafOf(address))} from s${sw + 1}`;
  }

  /** A table that is over a new capacity may stay so for a while, but may not grow. */
  setLimits(sw, { capacity, rate }) {
    if (rate !== this.limits[sw]?.rate) this.times[sw] = [];
    const usage = this.usage(sw, capacity);
    const [total, ipv4, ipv6] = ["total", "ipv4", "ipv6"].map((key) => Math.max(capacity[key], usage[key]));
    // A table that has no free slot may have no way to a smaller one that drops nothing.
    if (["total", "ipv4", "ipv6"].some((key) => usage[key] > capacity[key] - 2)) this.hasCause |= 1 << sw;
    this.limits[sw] = { rate, capacity, tolerated: { total, ipv4, ipv6 } };
  }

  usage(sw, { ipv6Slots }) {
    const { counts, tunnels, fixedSlots } = this.switches[sw];
    return { total: counts[4] + ipv6Slots * counts[6] + tunnels.size + fixedSlots, ipv4: counts[4], ipv6: counts[6] };
  }

  /** What the reference says of an address now, in the form of `exits`. */
  fateOf(address) {
    const { exitBits, exitOf, possible, transits } = this.reference;
    if (exitBits[address]) return this.isOverflowing ? possible[address] : exitBits[address];
    return MAY_DROP | (this.holesMayLeave && exitOf[address] === UNROUTED ? transits : 0);
  }

  /** Call it when the reference has changed. */
  noteReference() {
    const { reference, switches, exits, excused } = this;
    const cutOff = reference.topology.exits.map((_, exit) =>
      switches.reduce((bits, { sw }) => (reference.reaches(sw, exit) ? bits : bits | (1 << sw)), 0),
    );
    for (const [exit, bits] of cutOff.entries()) this.tunnelExcuses[exit] |= bits | ~this.withTunnelTo(exit);
    const isWhole = cutOff.every((bits) => bits === 0);
    for (let address = 0; address < exits.length; address++) {
      exits[address] |= this.fateOf(address);
      for (let exit = 0; !isWhole && exit < cutOff.length; exit++)
        if (exits[address] & (1 << exit)) excused[address] |= cutOff[exit];
    }
  }

  /** A bit for each switch from which links lead to an exit through switches with MPLS alone. */
  withTunnelTo(exit) {
    const { reference, switches } = this;
    const reached = new Set([reference.topology.exits[exit].switch].filter((sw) => switches[sw].hasMpls));
    for (const to of reached)
      for (const { sw, hasMpls } of switches) if (hasMpls && reference.cost[sw][to] < Infinity) reached.add(sw);
    return [...reached].reduce((bits, sw) => bits | (1 << sw), 0);
  }

  /** Call it after each step of the engine. Without an engine, nothing is loaded. */
  noteDeclared(engine) {
    const { space, excused, reference } = this;
    const unloaded = this.switches.reduce(
      (bits, { sw }) =>
        engine?.isLive && engine.switches[sw].channel.isTrusted && engine.switches[sw].channel.isLoaded
          ? bits
          : bits | (1 << sw),
      0,
    );
    this.shedNow = [];
    for (const { sw, table } of engine?.switches ?? []) {
      for (const node of table.shedBlocks())
        this.shedNow.push([sw, ...space.rangeOf(space.keyOf(table.fib.trie.prefixOf(node)))]);
      for (const address of this.droppable(table)) this.shedNow.push([sw, address, address + 1]);
    }
    // Tunnels and the routes of a moving virtual prefix need room before they make any.
    if (engine?.fib.zones.size > 0) this.hasCause = -1;
    for (const [sw, first, end] of this.shedNow)
      for (let address = first; address < end; address++) excused[address] |= (1 << sw) & this.hasCause;
    const wasOverflowing = this.isOverflowing;
    this.isOverflowing = engine?.fib.isOverflowing || (wasOverflowing && !engine?.isSettled);
    if (this.isOverflowing && !wasOverflowing) this.noteReference();
    if (unloaded & ~this.unloaded)
      for (let address = 0; address < excused.length; address++) excused[address] |= unloaded;
    for (const exit of this.tunnelExcuses.keys()) this.tunnelExcuses[exit] |= unloaded;
    this.unloaded = unloaded;

    this.withoutPoint = undefined;
    if (!engine?.fib.zones.size || reference.distance[0].every((cost) => cost < Infinity)) return;
    this.withoutPoint = new Int32Array(space.addresses);
    const zones = [...engine.fib.zones].map(([node, { points }]) => [
      space.keyOf(engine.fib.trie.prefixOf(node)),
      points,
    ]);
    for (const [key, points] of zones.sort((a, b) => a[0] - b[0])) {
      // A point that is cut off from the exit drops too, and so it is for whoever sends to it.
      const isServed = (sw) => points.some((point) => reference.distance[sw][point] < Infinity);
      this.withoutPoint.fill(
        this.switches.reduce((bits, { sw }) => (isServed(sw) ? bits : bits | (1 << sw)), 0),
        ...space.rangeOf(key),
      );
    }
    for (let address = 0; address < excused.length; address++) excused[address] |= this.withoutPoint[address];
  }

  /** The addresses whose fallbacks let a switch drop them. */
  droppable({ fib, sw }) {
    const { space } = this;
    if (fib.dropCounts[sw] === 0) return [];
    this.drops ??= [];
    if (this.drops[sw]?.fib !== fib || this.drops[sw].version !== fib.version) {
      const classOf = (address) => fib.classOf(fib.trie.covering(space.prefixOf(space.leafOf(address))));
      const addresses = [...this.exits.keys()].filter((own) => fib.classes.all[classOf(own)].droppedBy.includes(sw));
      this.drops[sw] = { fib, version: fib.version, addresses };
    }
    return this.drops[sw].addresses;
  }

  /** A switch has lost its tables. The engine learns of it from the lost connection, before it sends anything more. */
  noteBlank(sw) {
    for (const excuses of [this.excused, this.tunnelExcuses])
      for (const index of excuses.keys()) excuses[index] |= 1 << sw;
    this.unloaded |= 1 << sw;
  }

  /** A switch that was out of service has old hops. It may keep them until its turn comes, but nobody may move to them. */
  noteReturn(sw) {
    for (let address = 0; address < this.exits.length; address++) {
      const { exit = -1 } = this.isTainted[address] ? {} : this.follow(address, sw);
      if (exit >= 0) this.oldExits[sw][address] |= bitOf(exit);
    }
  }

  taint(key) {
    this.isTainted.fill(1, ...this.space.rangeOf(key));
  }

  noteTampering(key) {
    this.taint(key);
    this.isTampered.fill(1, ...this.space.rangeOf(key));
  }

  /** Where a packet ends, by the real tables. It takes no notice of failed links, so that none can hide a loop. */
  follow(address, from) {
    const { switches, reference } = this;
    const family = address < this.space.perFamily ? 4 : 6;
    let [sw, tunnel, cost] = [from, undefined, 0];
    for (let hops = 0; hops <= 2 * switches.length + 1; hops++) {
      const action =
        tunnel === undefined
          ? switches[sw].actions[address]
          : (switches[sw].tunnels.get(tunnelNumber(tunnel, family)) ?? DROP);
      if (!switches[sw].hasMpls && (tunnel !== undefined || action.kind === "tunnel"))
        this.fail(`${this.name(address, from)} has a label at s${sw + 1}, which has no MPLS`);
      if (action.kind === "drop") return { droppedBy: sw, tunnel, cost };
      if (action.kind === "exit") {
        if (reference.topology.exits[action.exit].switch !== sw)
          this.fail(`s${sw + 1} uses an exit that it does not have`);
        return { exit: action.exit, tunnel, cost };
      }
      if (action.kind === "tunnel") tunnel = action.exit;
      else [sw, cost] = [action.switch, cost + reference.cost[sw][action.switch]];
    }
    return this.fail(`${this.name(address, from)} loops`);
  }

  /** Call it after each flow-mod, with what `apply` returned. Only a path through this switch can have changed. */
  noteFlowMod(sw, { changed, tunnel }) {
    this.flowMods++;
    this.checkLimits(sw);
    if (tunnel) this.checkTunnel(sw, tunnel);
    for (const address of changed) {
      if (this.isTampered[address]) continue;
      const { exit, droppedBy, tunnel: through } = this.follow(address, sw);
      if (this.isTainted[address]) continue;
      if (exit !== undefined) {
        const fate = this.exits[address] === MAY_DROP ? "is unrouted, but leaves by" : "leaves by the wrong exit,";
        if (!((this.exits[address] | this.oldExits[sw][address]) & bitOf(exit)))
          this.fail(`${this.name(address, sw)} ${fate} ${exit}`);
      } else if (!(this.exits[address] & MAY_DROP)) {
        const excused = through === undefined ? this.excused[address] | this.unloaded : this.tunnelExcuses[through];
        const isDeclared = ([own, first, end]) => own === droppedBy && address >= first && address < end;
        const why = this.shedNow.some(isDeclared) ? "though everything would fit" : "undeclared";
        if (!(excused & (1 << droppedBy)))
          this.fail(`${this.name(address, sw)} is dropped by s${droppedBy + 1}, ${why}`);
      }
    }
  }

  checkTunnel(from, { number, exit }) {
    let action = this.switches[from].tunnels.get(number);
    let sw = from;
    for (let hops = 0; action?.kind === "via"; action = this.switches[sw].tunnels.get(number)) {
      sw = action.switch;
      if (++hops > this.switches.length) this.fail(`the tunnel to exit ${exit} loops`);
    }
    if (action?.kind === "exit" ? action.exit !== exit : !(this.tunnelExcuses[exit] & (1 << sw)))
      this.fail(`the tunnel from s${from + 1} to exit ${exit} ends at s${sw + 1}`);
  }

  checkLimits(sw) {
    const { rate, capacity, tolerated } = this.limits[sw];
    const usage = this.usage(sw, capacity);
    for (const key in tolerated)
      if (usage[key] > tolerated[key])
        this.fail(`s${sw + 1} holds ${usage[key]} where its ${key} capacity is ${capacity[key]}`);
    if (rate === Infinity) return;
    const times = this.times[sw];
    times.push(this.agenda.now);
    if (times.length > rate && this.agenda.now - times.shift() < 1 - 1e-9)
      this.fail(`s${sw + 1} is sent over ${rate} in a second`);
  }

  /** Checks that an address is where it should be from every switch, as the engine claims, and holds it to that. */
  checkConfirmed(address, mayBeShed = false) {
    const { reference } = this;
    const [wanted, fate] = [reference.exitsAt(address), this.fateOf(address)];
    let excused = this.unloaded | (this.withoutPoint?.[address] ?? 0);
    for (const [sw, first, end] of this.shedNow) if (address >= first && address < end) excused |= 1 << sw;
    const shed = mayBeShed ? excused : (this.withoutPoint?.[address] ?? 0);
    for (const { sw } of this.switches) {
      if (!reference.inService[sw]) continue;
      const isReachable = wanted.some((own) => reference.reaches(sw, own));
      if (wanted.length > 0 && !isReachable) excused |= 1 << sw;
      const { exit, droppedBy, tunnel, cost } = this.follow(address, sw);
      const isRight =
        exit === undefined ? !isReachable || (tunnel === undefined && shed & (1 << droppedBy)) : hasBit(fate, exit);
      if (!isRight || cost === Infinity) {
        const found =
          cost === Infinity
            ? "crosses a failed link"
            : exit === undefined
              ? `is dropped by s${droppedBy + 1}`
              : `leaves by ${exit}`;
        this.fail(
          `${this.name(address, sw)} is said to be confirmed on exit ${wanted.join(" or ") || "none"}, but ${found}`,
        );
      }
    }
    this.claims++;
    return () => {
      this.exits[address] = fate;
      this.excused[address] = excused;
      this.isTainted[address] = this.isTampered[address] = 0;
      for (const own of this.oldExits) own[address] = 0;
    };
  }

  /** The engine says that everything is confirmed. */
  checkSettled() {
    for (let address = 0; address < this.space.addresses; address++) this.checkConfirmed(address, true)();
    this.tunnelExcuses.fill(this.unloaded);
    this.noteReference();
  }
}
