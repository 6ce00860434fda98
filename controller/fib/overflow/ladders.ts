/**
 * An address's *ladder* lists the exits that can deliver it, the best first. A full table moves addresses down their
 * ladders, and never off them, so no exit is sent a packet to which it has no route.
 */
import { memo } from "../../support/arrays.js";
import { type ForwardingClasses, UNROUTED } from "../classes.js";
import type { Fib } from "../fib.js";
import { isSet } from "../targets.js";
import { NO_NODE, type NodeId } from "../trie.js";
import type { Step } from "./fallbacks.js";

/** What a prefix's paths offer besides the route that was chosen from them. */
export interface Alternatives {
  /** It is the same for equal ones. */
  readonly key: string;
  /** The exits of the paths that are as good as the best, and those of the other usable paths. */
  readonly tied: readonly number[];
  readonly others: readonly number[];
}

export const NO_ALTERNATIVES: Alternatives = { key: "", tied: [], others: [] };
/**
 * For a route that is floating or was read from the switches, and so may be nobody's announcement, or whose exit is a last
 * resort, and so may be the only one that some switches reach. It is not diverted, and nothing is diverted for its sake.
 */
export const UNTRUSTED: Alternatives = { ...NO_ALTERNATIVES, key: "untrusted" };
/** For a connected subnet or a discovered host, which is never diverted, whatever other paths its prefix has. */
export const CONNECTED: Alternatives = { ...NO_ALTERNATIVES, key: "connected" };

export interface Rung {
  readonly step: Step;
  /** Absent at the first step, where the route's own exits serve. */
  readonly exit: number | undefined;
}

/** Which routes are dropped first, from left to right. A customer's is any route whose exit has no role. */
export type Precedence = "upstream" | "customer" | "connected";

export interface Ladder {
  readonly id: number;
  readonly target: number;
  /** None for a hole or a discard route. */
  readonly rungs: readonly Rung[];
  readonly precedence: Precedence;
  /** How many /8s its prefix spans, or else 1. */
  readonly span: number;
  /** The transits that the more-specific routes may be diverted to. */
  readonly transits: readonly number[];
}

export const HOLE: Ladder = { id: 0, target: UNROUTED, rungs: [], precedence: "upstream", span: 1, transits: [] };

/** The rung at which a ladder has an exit, if it has it at all. */
export function rungOf({ target, rungs }: Ladder, exit: number | undefined): Rung | undefined {
  return exit === target ? rungs[0] : rungs.find((rung) => rung.exit === exit);
}

/** Works ladders out as the trie is walked. Equal ones are the same object. It holds until sets of exits are released. */
export class Ladders {
  private readonly byContent = new Map<string, Ladder>();
  /** By the ladder above, and then by all that a route adds to it. */
  private readonly beneath: Map<number | string, Ladder>[] = [];

  constructor(
    private readonly fib: Fib,
    private readonly classes: ForwardingClasses = fib.classes,
  ) {}

  /** The ladder of the addresses that a node has to itself. */
  at(node: NodeId): Ladder {
    return node === NO_NODE ? HOLE : this.under(node, this.at(this.fib.trie.parentOf(node)));
  }

  /** `at` for a node whose parent's ladder is at hand. */
  under(node: NodeId, above: Ladder): Ladder {
    const { fib, beneath } = this;
    const target = fib.targetAt(node);
    if (target === undefined) return above;
    const alternatives = fib.alternativesAt(node);
    const span = 1 << Math.max(0, 8 - fib.trie.lengthOf(node));
    const key = alternatives === NO_ALTERNATIVES && span === 1 ? target : `${target} ${span} ${alternatives.key}`;
    beneath[above.id] ??= new Map();
    return memo(beneath[above.id], key, () => {
      const ladder = this.build(target, alternatives, above.transits);
      const { byContent } = this;
      return memo(byContent, JSON.stringify([ladder, span]), () => ({ ...ladder, span, id: byContent.size + 1 }));
    });
  }

  private build(target: number, alternatives: Alternatives, covering: readonly number[]): Omit<Ladder, "id" | "span"> {
    const { classes } = this;
    const own = this.fib.targets.exitsOf(target);
    if (own.length === 0) return { target, rungs: [], precedence: "upstream", transits: [] };
    const best: Rung = { step: "best", exit: undefined };
    if (alternatives === CONNECTED) return { target, rungs: [best], precedence: "connected", transits: [] };
    const isUpstream = classes.areUpstreams(own);
    const precedence = isUpstream ? "upstream" : "customer";
    if (alternatives === UNTRUSTED) return { target, rungs: [best], precedence, transits: isUpstream ? covering : [] };

    const { tied, others } = alternatives;
    const announcing = [...own, ...tied, ...others];
    const rungsAt = (step: Step, exits: readonly number[]): Rung[] => exits.map((exit) => ({ step, exit }));
    const paths = [best, ...rungsAt("tie", isSet(target) ? own : tied), ...rungsAt("path", others)];
    // We announce a customer's prefix to our transits, so they would send back whatever lies in it. The same holds for a
    // connected subnet and for the discard route of an aggregate, above.
    if (!isUpstream) return { target, rungs: paths, precedence, transits: [] };
    const inherited = covering.filter((exit) => !announcing.includes(exit));
    const added = announcing.filter((exit) => classes.roleOf(exit) === "transit");
    const transits = [...new Set([...covering, ...added])].sort((a, b) => a - b);
    return { target, rungs: [...paths, ...rungsAt("transit", inherited)], precedence, transits };
  }
}
