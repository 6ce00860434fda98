import { schemeNamed } from "../fib/schemes/index.js";
import { type InputFiles, type Inputs, loadInputs, loadRib } from "./inputs.js";
import { Plan } from "./plan.js";
import { replayFile } from "./replay.js";
import type { Settings } from "./settings.js";

export interface Comparison {
  readonly algorithm: string;
  readonly correctness: "strong" | "weak";
  readonly entries: number;
  readonly residual: number;
  readonly largest: number;
  readonly meanStretch: number;
  readonly worstStretch: number;
  /** The unrouted IPv4 addresses that a switch forwards, on average. */
  readonly extraRoutable: number;
  readonly aggregateMs: number;
  readonly fits: boolean;
  /** Whether the all-address check passed: on the first tables and, with updates, on the last. */
  readonly verified: boolean;
  readonly faults: readonly string[];
  readonly flowMods?: number;
  readonly worstBurst?: number;
  readonly finalEntries?: number;
}

export interface ComparisonReport {
  readonly routes: number;
  readonly heldRoutes: number;
  readonly switches: number;
  readonly updates?: number;
  readonly unaggregatedFlowMods?: number;
  readonly schemes: readonly Comparison[];
}

/** Runs some schemes on the same inputs, and checks every address under each. */
export async function compareSchemes(
  files: InputFiles,
  settings: Settings,
  algorithms: readonly string[],
  updates?: string,
): Promise<ComparisonReport> {
  let inputs: Inputs = await loadInputs(files);
  let report: Omit<ComparisonReport, "schemes"> = {
    routes: 0,
    heldRoutes: 0,
    switches: inputs.topology.switches.length,
  };
  const schemes: Comparison[] = [];
  for (const [done, algorithm] of algorithms.entries()) {
    files.progress?.(`comparing ${algorithm}`, done / algorithms.length);
    // A replay uses the RIB up.
    if (updates && done > 0) inputs = { ...inputs, rib: await loadRib(inputs.topology, { routes: files.routes }) };
    const scheme = schemeNamed(algorithm);
    const plan = new Plan(inputs, {
      ...settings,
      algorithm,
      policy: scheme.updates === "any" ? settings.policy : undefined,
    });
    const started = performance.now();
    const { routes, held, entries, residual, largest, fits } = plan.aggregate().summary();
    const aggregateMs = Math.round(performance.now() - started);
    const { ok, examples, meanStretch, worstStretch, extraRoutable } = plan.verify();
    const { correctness } = scheme;
    let row: Comparison = {
      algorithm,
      correctness,
      entries,
      residual,
      largest,
      meanStretch,
      worstStretch,
      extraRoutable,
      aggregateMs,
      fits,
      verified: ok,
      faults: examples,
    };
    report = { ...report, routes, heldRoutes: held.reduce((total, own) => total + own.routes, 0) };
    if (updates) {
      const {
        flowMods,
        worstBurst,
        updates: count,
        unaggregatedFlowMods,
      } = await replayFile(plan, updates, { warn: done === 0 ? files.warn : undefined });
      const after = plan.verify();
      row = {
        ...row,
        flowMods,
        worstBurst,
        finalEntries: plan.summary().entries,
        verified: ok && after.ok,
        faults: [...examples, ...after.examples],
      };
      report = { ...report, updates: count, unaggregatedFlowMods };
    }
    schemes.push(row);
  }
  return { ...report, schemes };
}
