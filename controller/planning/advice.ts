import { type Capacity, scaled, slotsUsed } from "../fib/capacity.js";
import type { Routing } from "../fib/classes.js";
import { fitTables } from "../fib/fitting/fit.js";
import type { Constraints } from "../fib/fitting/layout.js";
import { finish } from "../support/work.js";
import { Graph } from "../topology/graph.js";
import { hasRoles } from "../topology/topology.js";
import { leastNeeds } from "./forecasts.js";
import type { Plan } from "./plan.js";

/** The search for a capacity stops once it is within this ratio of one that fails. */
const PRECISION = 1.15;

function describeFactor(capacities: readonly Capacity[], factor: number): string {
  const [first] = capacities;
  const isUniform = capacities.every(
    ({ total, ipv4, ipv6 }) => total === first.total && ipv4 === Infinity && ipv6 === Infinity,
  );
  return isUniform
    ? `a capacity of ${Math.floor(first.total * factor)}`
    : `capacities ${Math.ceil(factor * 100) / 100} times as large`;
}

/** For a plan that does not fit: the changes of capacity or bound with which it would. Each has been tried. */
export function adviceFor(plan: Plan): string[] {
  const { fib, engine, routing, design } = plan;
  const capacities = engine.switches.map(({ table }) => table.capacity);
  const canFit = engine.policy.isOptimising;
  const fitWith = (constraints: Constraints, own: Routing = routing) => finish(fitTables(fib, own, constraints));
  const grownBy = (factor: number): Constraints =>
    engine.capacity.constraints(capacities.map((capacity) => scaled(capacity, factor)));
  const mayDivert = canFit && hasRoles(fib.topology);
  const usages = mayDivert ? leastNeeds(plan) : engine.switches.map(({ table }) => table.usage());
  const needs = capacities.map((capacity, sw) => {
    const usage = usages[sw];
    const share = (used: number, limit: number): number => (used + 2) / (1 - design.headroom) / limit;
    return Math.max(
      share(slotsUsed(capacity, usage), capacity.total),
      share(usage.ipv4, capacity.ipv4),
      share(usage.ipv6, capacity.ipv6),
    );
  });
  let [failing, enough] = [1, Math.max(...needs)];
  while (canFit && enough > failing * PRECISION) {
    const middle = Math.sqrt(failing * enough);
    if (fitWith(grownBy(middle)).fits) enough = middle;
    else failing = middle;
  }
  const advice = [describeFactor(capacities, enough)];
  if (!canFit) return advice;

  const constraints = engine.capacity.constraints();
  const unbounded = { ...routing, rules: { ...routing.rules, maxStretch: Infinity } };
  if (routing.rules.maxStretch < Infinity && fitWith({ ...constraints, maxDetour: undefined }, unbounded).fits)
    advice.push("a max stretch of none");
  const hasMpls = design.withoutMpls.length < fib.switches;
  const labelled = hasMpls ? routing : { ...routing, graph: new Graph(routing.graph.arcs) };
  const virtual =
    constraints.maxDetour === Infinity ? undefined : fitWith({ ...constraints, maxDetour: Infinity }, labelled);
  if (virtual?.fits) {
    const bound = Math.ceil(virtual.worstDetour);
    const detour = `a max detour of ${fitWith({ ...constraints, maxDetour: bound }, labelled).fits ? bound : "none"}`;
    advice.push(hasMpls ? detour : `the full pipeline and MPLS, with ${detour}`);
  }
  return advice;
}
