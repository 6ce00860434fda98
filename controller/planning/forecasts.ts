/** For a plan that does not fit: what a running controller would give up, as things are and with roles. */
import { isLimited, UNLIMITED, type Usage } from "../fib/capacity.js";
import type { Routing } from "../fib/classes.js";
import type { Fib } from "../fib/fib.js";
import { isWithin, PLAIN_LAYOUT } from "../fib/fitting/layout.js";
import { Trial } from "../fib/fitting/trial.js";
import { NO_OVERFLOW, type OverflowSummary, summarise } from "../fib/overflow/loss.js";
import { type Limits, OverflowSolver, type Proposal } from "../fib/overflow/solver.js";
import { ROUTE_ROOTS } from "../fib/trie.js";
import { finish } from "../support/work.js";
import { hasRoles, type Role, statedExit } from "../topology/topology.js";
import type { Plan } from "./plan.js";

export interface Forecast extends OverflowSummary {
  /** What would have to be set. Absent for the settings as they are. */
  readonly change?: string;
  /** Whether `plan` would then succeed. */
  readonly fits: boolean;
}

const MOST_NAMED = 4;

/** Where the topology gives none: an exit that announces a default route or most prefixes is a transit, and any other a peer. */
function likelyRoles(fib: Fib): (Role | undefined)[] {
  const { topology, trie, targets } = fib;
  const announced = topology.exits.map(() => 0);
  for (let node = 1; node < trie.end; node++) {
    const target = fib.targetAt(node);
    if (target === undefined) continue;
    const { tied, others } = fib.alternativesAt(node);
    for (const exit of [...targets.exitsOf(target), ...tied, ...others])
      announced[statedExit(topology, exit)] += ROUTE_ROOTS.includes(node) ? fib.routes : 1;
  }
  return topology.exits.map(({ kind, role }, exit) => {
    const likely = 2 * announced[statedExit(topology, exit)] > fib.routes ? "transit" : "peer";
    return role ?? (kind === "peer" ? likely : undefined);
  });
}

function solve(
  { fib, engine, design }: Plan,
  routing: Routing,
  limits: Partial<Limits> = {},
): { best: Usage[] } & Proposal {
  const trial = new Trial(fib, routing, engine.capacity.constraints().fixedSlots);
  const layout = { ...PLAIN_LAYOUT, edge: design.mayDropAtEdge && routing.unrouted === "drop" };
  const best = finish(trial.usageUnder(layout));
  const solver = new OverflowSolver(trial, layout, { ...engine.capacity.limits(), avoided: new Set(), ...limits });
  return { best, ...finish(solver.solve(best)) };
}

/** What each switch needs to deliver everything, with as much diverted as helps. */
export function leastNeeds(plan: Plan): readonly Usage[] {
  const planned = plan.engine.capacity.limits().planned.map((own) => (isLimited(own) ? { ...own, total: 0 } : own));
  return solve(plan, plan.routing, { usable: planned.map(() => UNLIMITED), planned }).usage;
}

export function forecastsFor(plan: Plan): Forecast[] {
  const { fib, engine, routing } = plan;
  if (!engine.policy.isOptimising) return [];
  const { exits } = fib.topology;
  const { whole, planned } = engine.capacity.limits();
  const forecast = (change: string | undefined, own: Routing): Forecast => {
    const { best, choices, usage, delivers } = solve(plan, own);
    const withRoles = own.roles !== undefined || hasRoles(fib.topology);
    const summary = !withRoles && isWithin(whole, best) ? NO_OVERFLOW : finish(summarise(fib, choices));
    return { change, fits: withRoles && delivers && isWithin(planned, usage), ...summary };
  };
  const forecasts = [forecast(undefined, routing)];
  const roles = likelyRoles(fib);
  const added = (role: Role): string[] =>
    exits.flatMap((own, exit) => (own.parent === undefined && !own.role && roles[exit] === role ? own.name : []));
  const changes = (["transit", "peer"] as const).flatMap((role) => {
    const names = added(role);
    const list = names.length > MOST_NAMED ? `${names[0]} and ${names.length - 1} more` : names.join(", ");
    return names.length > 0 ? `role: ${role} for ${list}` : [];
  });
  if (changes.length > 0) forecasts.push(forecast(`with ${changes.join("; ")}`, { ...routing, roles }));
  if (roles.includes("transit") && routing.unrouted !== "transit") {
    const change = changes.length > 0 ? "with those roles and unrouted: transit" : "with unrouted: transit";
    forecasts.push(forecast(change, { ...routing, roles, unrouted: "transit" }));
  }
  return forecasts;
}
