// The simulator from the command line: see docs/contributing.md.
import { parseArgs } from "node:util";
import { FAULTS_AN_EPISODE, runEpisode } from "./episode.js";

const USAGE = "usage: npm run simulate -- [--ties] [--tight] [--members N] [[--faults N] [--from SEED] | --seed SEED]";
const MOST_FAILURES = 20;

function readFlags() {
  try {
    const {
      values: { ties, tight, ...values },
    } = parseArgs({
      options: {
        ties: { type: "boolean" },
        tight: { type: "boolean" },
        members: { type: "string" },
        faults: { type: "string" },
        from: { type: "string" },
        seed: { type: "string" },
      },
    });
    for (const [name, text] of Object.entries(values))
      if (!/^[1-9]\d{0,8}$/.test(text)) throw new Error(`--${name} takes a whole number from 1`);
    if (values.seed && (values.faults || values.from)) throw new Error("--seed goes with neither --faults nor --from");
    return { ...values, ties, tight };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}

const values = readFlags();
const options = { ties: values.ties, tight: values.tight, members: values.members && Number(values.members) };
const flags = `${values.ties ? "--ties " : ""}${values.tight ? "--tight " : ""}${values.members ? `--members ${values.members} ` : ""}`;
if (values.seed) {
  runEpisode(Number(values.seed), { ...options, trace: console.log });
  console.log(`Seed ${values.seed} keeps every promise.`);
} else {
  const [first, episodes] = [Number(values.from ?? 1), Math.ceil(Number(values.faults ?? 1e6) / FAULTS_AN_EPISODE)];
  const totals = { faults: 0, "flow-mods judged": 0, "claims checked": 0, failures: 0 };
  for (let seed = first; seed < first + episodes && totals.failures < MOST_FAILURES; seed++) {
    try {
      const { judge, seen } = runEpisode(seed, options);
      const own = {
        faults: FAULTS_AN_EPISODE,
        "flow-mods judged": judge.flowMods,
        "claims checked": judge.claims,
        ...seen,
      };
      for (const [name, count] of Object.entries(own)) totals[name] = (totals[name] ?? 0) + count;
    } catch (error) {
      totals.failures++;
      console.log(`${error.message}\n  replay it with: npm run simulate -- ${flags}--seed ${seed}`);
    }
    if ((seed - first + 1) % 500 === 0) console.error(`${totals.faults} faults so far`);
  }
  for (const [name, count] of Object.entries(totals)) console.log(`${String(count).padStart(12)} ${name}`);
  process.exitCode = Number(totals.failures > 0);
}
