import { range } from "../../controller/support/arrays.js";

/** In place of an exit. */
export const UNROUTED = -1;
export const DISCARD = -2;
/** The most trusted first. The last are the BGP peer's paths that have a longer AS path. */
export const SOURCES = ["connected", "api", "bgp", "longer"];

/** Whether an exit is in a set that is given as bits. */
export const hasBit = (bits, index) => (bits & (1 << index)) !== 0;

/** The simulator's own account of the routes and of what the controller knows to be broken. It asks the engine nothing. */
export class Reference {
  popular = [];
  overdue = new Set();
  /** Whether a prefix keeps all its equally good exits. */
  isNearest = false;

  constructor(topology, space) {
    this.topology = topology;
    this.space = space;
    /** By source: the equally good exits of each prefix, as they were given. */
    this.routes = Object.fromEntries(SOURCES.map((source) => [source, new Map()]));
    this.links = topology.links.map(([{ cost }]) => ({ cost, isUp: true, drained: false }));
    this.exitIsUp = topology.exits.map(() => true);
    this.inService = topology.switches.map(() => true);
    this.drained = topology.switches.map(() => false);
    for (const [exit, { subnets }] of topology.exits.entries())
      for (const subnet of subnets) this.routes.connected.set(space.keyOf(subnet), [exit]);
    this.update();
  }

  /** As the engine is told it. */
  health() {
    return {
      links: this.links.map(({ cost, drained }, link) =>
        range(2).fill({ cost: this.works(link) ? cost : Infinity, drained }),
      ),
      exitFaults: this.exitIsUp.map((_, exit) => (this.isUsable(exit) ? undefined : "is down")),
      inService: [...this.inService],
      drained: [...this.drained],
    };
  }

  works(link) {
    return this.links[link].isUp && this.topology.links[link].every((end) => this.inService[end.switch]);
  }

  isUsable(exit) {
    return exit === DISCARD || (this.exitIsUp[exit] && this.inService[this.topology.exits[exit].switch]);
  }

  reaches(sw, exit) {
    return this.distance[sw][this.topology.exits[exit].switch] < Infinity;
  }

  /** The exits by which an address may leave. */
  exitsAt(address) {
    return this.chosen[this.routeOf[address]]?.filter((exit) => exit >= 0) ?? [];
  }

  /** A switch's distance to the nearest of an address's exits. */
  distanceOut(sw, address) {
    return Math.min(...this.exitsAt(address).map((exit) => this.distance[sw][this.topology.exits[exit].switch]));
  }

  /** Of a prefix's exits that are `eligible`, all those of the most trusted source that has any. */
  bestOf(key, eligible) {
    for (const source of SOURCES) {
      const exits = this.routes[source].get(key)?.filter((exit) => this.isUsable(exit) && eligible(exit)) ?? [];
      // A peer's paths go by next hop, and the exits' names sort as their numbers do.
      if (exits.length > 0) return source === "bgp" || source === "longer" ? exits.sort((a, b) => a - b) : exits;
    }
    return undefined;
  }

  /** Works out the distances, and where each address is to leave and by which prefix. Call it after any change. */
  update() {
    const { topology, space } = this;
    const all = range(topology.switches.length);
    this.cost = all.map((from) => all.map((to) => (from === to ? 0 : Infinity)));
    for (const [link, [a, b]] of topology.links.entries()) {
      if (!this.works(link)) continue;
      this.cost[a.switch][b.switch] = Math.min(this.cost[a.switch][b.switch], this.links[link].cost);
      this.cost[b.switch][a.switch] = this.cost[a.switch][b.switch];
    }
    const distance = this.cost.map((row) => [...row]);
    for (const via of all)
      for (const from of all)
        for (const to of all)
          distance[from][to] = Math.min(distance[from][to], distance[from][via] + distance[via][to]);
    this.distance = distance;
    const sizes = distance.map((row) => row.filter((cost) => cost < Infinity).length);
    const mainland = distance[sizes.indexOf(Math.max(...sizes))];
    const isLastResort = (exit) => {
      const sw = topology.exits[exit]?.switch;
      return sw !== undefined && (mainland[sw] === Infinity || this.drained[sw] || this.overdue.has(sw));
    };

    const bestAmong = (key, eligible) =>
      this.bestOf(key, (exit) => eligible(exit) && !isLastResort(exit)) ?? this.bestOf(key, eligible);
    const islands = all.filter((sw) => distance[sw].findIndex((cost) => cost < Infinity) === sw);
    const nearestFor = (key) =>
      islands
        .flatMap((sw) => bestAmong(key, (exit) => exit < 0 || this.reaches(sw, exit)) ?? [])
        .filter((exit) => exit >= 0);

    const chosen = new Array(space.prefixes);
    for (const key of new Set(SOURCES.flatMap((source) => [...this.routes[source].keys()]))) {
      const tied = this.isNearest ? nearestFor(key) : [];
      chosen[key] = tied.length > 0 ? tied : bestAmong(key, () => true)?.slice(0, 1);
    }
    this.chosen = chosen;
    /** By address: one of its exits, a bit for each of them, and its prefix. */
    this.exitOf = new Int8Array(space.addresses);
    this.exitBits = new Int32Array(space.addresses);
    this.routeOf = new Int32Array(space.addresses);
    for (let address = 0; address < space.addresses; address++) {
      let key = space.leafOf(address);
      while (key !== 0 && chosen[key] === undefined) key = space.parentOf(key);
      this.exitOf[address] = chosen[key]?.[0] ?? UNROUTED;
      for (const exit of chosen[key] ?? []) if (exit >= 0) this.exitBits[address] |= 1 << exit;
      this.routeOf[address] = key;
    }
    this.findOtherExits(isLastResort);
  }

  /**
   * By address, a bit for each exit that has a route to it: by a path of its prefix or, if its own exits have roles, as a
   * transit with a covering prefix. `sure` leaves out those that an engine may rightly pass over, as last resorts.
   */
  findOtherExits(isLastResort) {
    const { space, chosen, topology } = this;
    const bitsOf = (exits) => exits.reduce((bits, exit) => bits | (1 << exit), 0);
    const withRole = (...roles) =>
      bitsOf(topology.exits.flatMap(({ role }, exit) => (roles.includes(role) ? exit : [])));
    const [upstreams, transits] = [withRole("transit", "peer"), withRole("transit")];
    const lastResorts = bitsOf(range(topology.exits.length).filter(isLastResort));
    this.transits = transits;
    this.possible = new Int32Array(space.addresses);
    this.sure = new Int32Array(space.addresses);
    const visit = (key, own, covers) => {
      if (chosen[key]) {
        const best = bitsOf(chosen[key].filter((exit) => exit >= 0));
        const paths = SOURCES.flatMap((source) => this.routes[source].get(key) ?? []);
        const isConnected = best !== 0 && chosen[key].every((exit) => topology.exits[exit].kind === "hosts");
        const announcing =
          isConnected || best === 0 ? best : bitsOf(paths.filter((exit) => exit >= 0 && this.isUsable(exit)));
        // A transit would send back what lies in a prefix of our own or of a customer's.
        const inherited = best !== 0 && (best & ~upstreams) === 0 ? covers : undefined;
        const sure = best & lastResorts ? best : (announcing | (inherited ?? 0)) & ~lastResorts;
        own = { possible: announcing | (inherited ?? 0), sure };
        covers = inherited === undefined ? 0 : inherited | (announcing & transits);
      }
      const [first, end] = space.rangeOf(key);
      if (end - first === 1) [this.possible[first], this.sure[first]] = [own.possible, own.sure];
      else for (const half of space.halvesOf(key)) visit(half, own, covers);
    };
    for (const family of [4, 6]) visit(space.key(family, 0, 0), { possible: 0, sure: 0 }, 0);
  }
}

/** The fewest entries that send each address to one of its allowed hops, by trying every hop at every prefix. */
export function fewestEntries(space, allowedAt, hopCount, drop) {
  const costsUnder = (first, size) => {
    const own =
      size === 1
        ? range(hopCount).map((hop) => (allowedAt(first).includes(hop) ? 0 : Infinity))
        : ((lower, upper) => lower.map((cost, hop) => cost + upper[hop]))(
            costsUnder(first, size / 2),
            costsUnder(first + size / 2, size / 2),
          );
    const withEntry = 1 + Math.min(...own);
    return own.map((cost) => Math.min(cost, withEntry));
  };
  return { 4: costsUnder(0, space.perFamily)[drop], 6: costsUnder(space.perFamily, space.perFamily)[drop] };
}
