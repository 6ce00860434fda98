import { memo } from "../support/arrays.js";
import type { Id } from "../support/ids.js";
import type { SwitchId, Topology } from "../topology/topology.js";

/** One switch's small number for an action. */
export type Hop = Id<"hop">;

/** These two mean the same on every switch. */
export const NO_ENTRY: Hop = 0;
export const DROP: Hop = 1;

/** The hops that a switch may use for some addresses, the preferred one first. */
export type HopSet = readonly Hop[];

/** Sets are so small that a loop beats `includes`. */
export function allows(set: HopSet, hop: Hop): boolean {
  for (let index = 0; index < set.length; index++) if (set[index] === hop) return true;
  return false;
}

export type Action =
  | { readonly kind: "drop" }
  | { readonly kind: "via"; readonly switch: SwitchId }
  | { readonly kind: "exit" | "tunnel"; readonly exit: number };

const KINDS = ["drop", "via", "exit", "tunnel"];

/** A number that is the same for equal actions, and for no others. */
export function actionKey(action: Action): number {
  if (action.kind === "drop") return 0;
  return (action.kind === "via" ? action.switch : action.exit) * KINDS.length + KINDS.indexOf(action.kind);
}

/** Numbers each switch's actions as they are first needed. A number never changes its meaning. */
export class Hops {
  private readonly actions: Action[][];
  private readonly numbers: Map<number, number>[];
  private readonly singles: HopSet[] = [];

  constructor(switches: number) {
    this.actions = Array.from({ length: switches }, () => [{ kind: "drop" }, { kind: "drop" }]);
    this.numbers = this.actions.map(() => new Map());
  }

  /** One past the switch's highest hop. */
  count(sw: SwitchId): number {
    return this.actions[sw].length;
  }

  of(sw: SwitchId, action: Action): Hop {
    if (action.kind === "drop") return DROP;
    return memo(this.numbers[sw], actionKey(action), () => this.actions[sw].push(action) - 1);
  }

  action(sw: SwitchId, hop: Hop): Action {
    return this.actions[sw][hop];
  }

  /** The set of just this hop. */
  only(hop: Hop): HopSet {
    this.singles[hop] ??= [hop];
    return this.singles[hop];
  }
}

export function formatAction({ switches, exits }: Topology, action: Action): string {
  if (action.kind === "drop") return "drop";
  return `${action.kind}:${action.kind === "via" ? switches[action.switch].name : exits[action.exit].name}`;
}
