import { SCHEME_NAMES, schemeNamed } from "../fib/schemes/index.js";
import { sum } from "../support/arrays.js";
import { type InputFiles, type Inputs, loadInputs, loadRib } from "./inputs.js";
import { Plan, type PlanSummary } from "./plan.js";
import { type ReplaySummary, replayFile } from "./replay.js";
import { DEFAULTS, type Settings } from "./settings.js";

/** The row of the default algorithm under `unrouted: edge`. */
export const EDGE_ROW = "edge";
export const ROW_NAMES = [...SCHEME_NAMES, EDGE_ROW];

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
  /** Whether it is the algorithm that the controller runs unless told otherwise. */
  readonly isDefault: boolean;
  readonly fitting: PlanSummary["fitting"];
  /** With traffic: the mean stretch, weighted by it. */
  readonly weightedStretch?: number;
}

export interface ComparisonReport
  extends Partial<
    Pick<ReplaySummary, "updates" | "outages" | "unaggregatedFlowMods" | "windowedUnaggregatedFlowMods">
  > {
  readonly routes: number;
  readonly heldRoutes: number;
  readonly switches: number;
  /** The worst burst of plain tables, with the same window. */
  readonly windowedUnaggregatedWorstBurst?: number;
  readonly schemes: readonly Comparison[];
}

function settingsFor(row: string, settings: Settings): Settings {
  if (row === EDGE_ROW) return { ...settings, unrouted: "edge" };
  return { ...settings, algorithm: row, policy: schemeNamed(row).updates === "any" ? settings.policy : undefined };
}

/** Runs some schemes on the same inputs, and checks every address under each. */
export async function compareSchemes(
  files: InputFiles,
  settings: Settings,
  algorithms: readonly string[],
  updates?: string,
): Promise<ComparisonReport> {
  let inputs: Inputs = await loadInputs(files, settings);
  let report: Omit<ComparisonReport, "schemes"> = {
    routes: 0,
    heldRoutes: 0,
    switches: inputs.topology.switches.length,
  };
  const schemes: Comparison[] = [];
  for (const [done, algorithm] of algorithms.entries()) {
    files.progress?.(`comparing ${algorithm}`, done / algorithms.length);
    // A replay uses the RIB up.
    if (updates && done > 0)
      inputs = { ...inputs, rib: await loadRib(inputs.topology, { routes: files.routes }, settings) };
    const plan = new Plan(inputs, settingsFor(algorithm, settings));
    const started = performance.now();
    const { routes, held, entries, residual, largest, fits, fitting } = plan.aggregate().summary();
    const aggregateMs = Math.round(performance.now() - started);
    const { ok, examples, meanStretch, worstStretch, extraRoutable } = plan.verify();
    const weighted = ok ? plan.traffic() : undefined;
    const replay = updates ? await replayFile(plan, updates, { warn: done === 0 ? files.warn : undefined }) : undefined;
    const after = replay && plan.verify();
    schemes.push({
      algorithm,
      correctness: plan.design.scheme.correctness,
      entries,
      residual,
      largest,
      meanStretch,
      worstStretch,
      extraRoutable,
      aggregateMs,
      fits,
      verified: ok && after?.ok !== false,
      faults: [...examples, ...(after?.examples ?? [])],
      ...(replay && { flowMods: replay.flowMods, worstBurst: replay.worstBurst, finalEntries: plan.summary().entries }),
      isDefault: algorithm === DEFAULTS.algorithm,
      fitting,
      ...(files.traffic && { weightedStretch: weighted?.meanStretch }),
    });
    report = {
      ...report,
      routes,
      heldRoutes: sum(held.map((own) => own.routes)),
      updates: replay?.updates,
      outages: replay?.outages,
      unaggregatedFlowMods: replay?.unaggregatedFlowMods,
      windowedUnaggregatedFlowMods: replay?.windowedUnaggregatedFlowMods,
      windowedUnaggregatedWorstBurst: replay?.windowedUnaggregated.worstBurst,
    };
  }
  return { ...report, schemes };
}
