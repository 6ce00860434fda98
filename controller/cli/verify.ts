import type { Verdict } from "../fib/verify.js";
import { pathsOf } from "../planning/inputs.js";
import { TableLoader } from "../planning/table-files.js";
import { JobError } from "../support/errors.js";
import { grouped, short } from "../support/format.js";
import { checkPipes } from "../support/streams.js";
import { call } from "./client.js";
import { print, printJson, progress } from "./output.js";
import { openPlan, type PlanOptions } from "./plan.js";

async function verifyOffline(options: PlanOptions): Promise<Verdict> {
  await checkPipes([...pathsOf(options), options.tables]);
  const plan = await openPlan(options);
  if (options.tables) await new TableLoader(plan.fib).read(options.tables);
  else plan.aggregate(progress);
  return plan.verify();
}

export async function verify(options: PlanOptions & { api?: string }): Promise<void> {
  const verdict = await (options.api ? call<Verdict>(options.api, "POST", "/v1/verify") : verifyOffline(options));
  const { ok, examples, faults, meanStretch, worstStretch, diverted } = verdict;
  if (options.json) printJson(verdict);
  else if (ok)
    print(
      `Every address leaves by ${diverted > 0 ? "an exit that has a route to it" : "its exit"} from every switch, or is dropped if it has none. Stretch: ${short(meanStretch)} on average, ${short(worstStretch)} at worst.`,
      ...(diverted > 0 ? [`For lack of room, ${grouped(diverted)} ranges do not take their best exit.`] : []),
    );
  else print(...examples);
  if (!ok) throw new JobError(`the check found ${grouped(faults)} faults`);
}
