/** The library: planning without the command line. The OpenFlow driver is at "nsfib/switch-driver". */

import { z } from "zod";
import type { Verdict } from "./fib/verify.js";
import { type InputFiles, loadInputs } from "./planning/inputs.js";
import type { TrafficReport } from "./planning/loads.js";
import { Plan as Planner, type PlanSummary } from "./planning/plan.js";
import { type ReplaySummary, replayFile } from "./planning/replay.js";
import { type Settings, settingsSchema } from "./planning/settings.js";
import { InputError } from "./support/errors.js";

export type { InputFiles, PlanSummary, ReplaySummary, Settings, TrafficReport, Verdict };
export { InputError };

export interface Plan {
  summary(): PlanSummary;
  /** Each switch's entries, in address order and in the words of `plan --tables`. */
  tables(): Iterable<{ switch: string; entries: Iterable<{ prefix: string; action: string }> }>;
  /** Follows every address from every switch. */
  verify(): Verdict;
  /** Weighted stretch and link loads, if `traffic` was among the files. */
  traffic(): TrafficReport | undefined;
  /** Plays a file of updates into the tables. */
  replay(path: string): Promise<ReplaySummary>;
}

/** Works out every switch's table. Bad files and settings give an `InputError`. */
export async function plan(files: InputFiles, settings: Settings = {}): Promise<Plan> {
  const checked = settingsSchema.safeParse(settings);
  if (!checked.success) throw new InputError(z.prettifyError(checked.error));
  const planner = new Planner(await loadInputs(files, checked.data), checked.data).aggregate(files.progress);
  return {
    summary: () => planner.summary(),
    tables: () => planner.tables(),
    verify: () => planner.verify(),
    traffic: () => planner.traffic(),
    replay: (path) => replayFile(planner, path, files),
  };
}
