/**
 * A *target* is where a route leads: the number of an exit, a negative number for nowhere, or the number of a *set* of
 * equally good exits. An *edge* says who must drop a hole: a switch or, by the number of a set, all of that set's switches.
 *
 * 1. A set has two exits or more, and its number is above that of any exit or switch.
 * 2. The number of a set that nothing uses any more goes to the next new one. The lists that describe a set are never
 *    changed, so whoever remembers a number can tell by their identity whether it still means the same.
 */
import { memo } from "../support/arrays.js";
import { MOST_EXITS, type SwitchId, statedExit, type Topology } from "../topology/topology.js";

export type Edge = number;

interface Members {
  readonly exits: readonly number[];
  /** Their switches, each once and in order. */
  readonly switches: readonly SwitchId[];
  edge?: Edge;
}

const NOWHERE: Members = { exits: [], switches: [] };
/** Fewer unused sets than this are not worth looking for. */
const SPARE_SETS = 64;
const COMMON_SETS = 128;

export function isSet(targetOrEdge: number): boolean {
  return targetOrEdge >= MOST_EXITS;
}

/** Each once, in the topology's order. Adjacencies go by name, since their numbers only say which came first. */
export function inExitOrder(topology: Topology, exits: Iterable<number>): number[] {
  const nameOf = (exit: number): string => topology.exits[exit]?.name ?? "";
  return [...new Set(exits)].sort(
    (a, b) => statedExit(topology, a) - statedExit(topology, b) || (nameOf(a) < nameOf(b) ? -1 : 1),
  );
}

/**
 * The optimiser needs a bit in every fork for each hop, so it cannot be given a hop for every set. Returns those sets among
 * some targets or edges that have the most routes, and are worth one.
 */
export function commonestSets(routes: ReadonlyMap<number, number>): Set<number> {
  const sets = [...routes].filter(([set]) => isSet(set)).sort((a, b) => b[1] - a[1]);
  return new Set(sets.slice(0, COMMON_SETS).map(([set]) => set));
}

/** Numbers the sets of exits, and says what any target or edge stands for. */
export class Targets {
  private readonly singles: Members[] = [];
  private readonly sets: Members[] = [];
  private readonly numbers = new Map<string, number>();
  private readonly released: number[] = [];
  private keptLast = 0;

  constructor(readonly topology: Topology) {}

  /** How many numbers have ever been given to sets. */
  get setNumbers(): number {
    return this.sets.length;
  }

  /** Whether the sets have doubled since the unused ones were last released. */
  get isCluttered(): boolean {
    return this.numbers.size > 2 * this.keptLast + SPARE_SETS;
  }

  /** The target for some exits, of which there must be at least one. */
  of(given: readonly number[]): number {
    const exits = given.length === 1 ? given : inExitOrder(this.topology, given);
    if (exits.length === 1) return exits[0];
    return memo(this.numbers, exits.join(), () => {
      const target = this.released.pop() ?? MOST_EXITS + this.sets.length;
      this.sets[target - MOST_EXITS] = this.describe(exits);
      return target;
    });
  }

  /** The exits by which a target's packets may leave; none if it leads nowhere. */
  exitsOf(target: number): readonly number[] {
    return this.membersOf(target).exits;
  }

  switchesOf(target: number): readonly SwitchId[] {
    return this.membersOf(target).switches;
  }

  /** The edge with which a hole goes the way of a target's routes. It is the same for all sets on the same switches. */
  edgeOf(target: number): Edge | undefined {
    const { exits } = this.topology;
    if (!isSet(target)) return exits[target]?.switch;
    const set = this.membersOf(target);
    const firstExitOn = (sw: SwitchId): number => exits.findIndex((exit) => exit.switch === sw);
    set.edge ??= set.switches.length === 1 ? set.switches[0] : this.of(set.switches.map(firstExitOn));
    return set.edge;
  }

  switchesOfEdge(edge: Edge): readonly SwitchId[] {
    return isSet(edge) ? this.switchesOf(edge) : edge < 0 ? [] : [edge];
  }

  /** Lets the numbers of all other sets be used again. */
  releaseBut(inUse: Iterable<number>): void {
    const kept = new Set([...inUse].filter(isSet).flatMap((set) => [set, this.membersOf(set).edge ?? set]));
    for (const [key, set] of this.numbers) if (!kept.has(set) && this.numbers.delete(key)) this.released.push(set);
    this.keptLast = this.numbers.size;
  }

  private membersOf(target: number): Members {
    if (isSet(target)) return this.sets[target - MOST_EXITS];
    if (target < 0) return NOWHERE;
    this.singles[target] ??= this.describe([target]);
    return this.singles[target];
  }

  private describe(exits: readonly number[]): Members {
    const switches = new Set(exits.map((exit) => this.topology.exits[exit].switch));
    return { exits, switches: [...switches].sort((a, b) => a - b) };
  }
}
