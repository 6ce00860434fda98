import { tunnelOf } from "../../controller/fib/fib.js";
import { rootOf, TUNNEL_ROOT } from "../../controller/fib/trie.js";
import { makePrefix } from "../../controller/ip/prefix.js";

export const DROP = { kind: "drop" };

/** A switch's real tables, and the hardware that carries batches out: in order if it is atomic, otherwise in any. */
export class ModelSwitch {
  tunnels = new Map();
  counts = { 4: 0, 6: 0 };
  /** The entries that each family's table really holds, and whether the switch says so. */
  size = Infinity;
  hidesSize = false;
  /** A prefix that it will not take an entry for. */
  refuses = undefined;
  isPowered = true;
  isConnected = false;
  stalledUntil = 0;
  /** Counts its connections, so that what was under way on an earlier one is dropped. */
  session = 0;

  constructor(sw, space, random) {
    this.sw = sw;
    this.space = space;
    this.entries = new Array(space.prefixes).fill(undefined);
    /** By address: the action of the longest match. */
    this.actions = new Array(space.addresses).fill(DROP);
    this.isAtomic = random.fraction() < 0.4;
    this.secondsAnEdit = random.pick([0.0002, 0.002, 0.01]);
    this.latency = random.pick([0.001, 0.02, 0.1]);
    this.fixedSlots = random.below(5);
  }

  /** Why it will not carry an edit out, if it will not. */
  objection({ root, prefix, action }) {
    if (root === TUNNEL_ROOT || !action) return undefined;
    const key = this.space.keyOf(prefix);
    if (key === this.refuses) return "entry";
    return !this.entries[key] && this.counts[prefix.family] >= this.size ? "full" : undefined;
  }

  /** Returns the edit that would undo it, and the addresses whose action it changed. */
  apply({ root, prefix, action }) {
    const { space, entries, actions } = this;
    if (root === TUNNEL_ROOT) {
      const undo = { root, prefix, action: this.tunnels.get(prefix.w0) };
      if (action) this.tunnels.set(prefix.w0, action);
      else this.tunnels.delete(prefix.w0);
      return { undo, changed: [], tunnel: { number: prefix.w0, ...tunnelOf(prefix.w0) } };
    }
    const key = space.keyOf(prefix);
    const undo = { root, prefix, action: entries[key] };
    this.counts[prefix.family] += Number(action !== undefined) - Number(entries[key] !== undefined);
    entries[key] = action;
    const changed = [];
    for (let [address, end] = space.rangeOf(key); address < end; address++) {
      let match = space.leafOf(address);
      while (match !== 0 && !entries[match]) match = space.parentOf(match);
      const [before, after] = [actions[address], entries[match] ?? DROP];
      if (before.kind !== after.kind || before.switch !== after.switch || before.exit !== after.exit)
        changed.push(address);
      actions[address] = after;
    }
    return { undo, changed };
  }

  clear() {
    this.entries.fill(undefined);
    this.actions.fill(DROP);
    this.tunnels.clear();
    this.counts = { 4: 0, 6: 0 };
  }

  dump() {
    const { space } = this;
    const routes = this.entries.flatMap((action, key) =>
      action ? [{ root: rootOf(space.familyOf(key)), prefix: space.prefixOf(key), action }] : [],
    );
    const tunnels = [...this.tunnels].map(([number, action]) => ({
      root: TUNNEL_ROOT,
      prefix: makePrefix(4, 32, number),
      action,
    }));
    const entries = [...routes, ...tunnels];
    const limits = this.hidesSize ? {} : { ipv4: this.size, ipv6: this.size };
    return { type: "readBack", switch: this.sw, size: entries.length, entries, limits, isAtomic: this.isAtomic };
  }
}
