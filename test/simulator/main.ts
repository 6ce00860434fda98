// The simulator from the command line: see docs/contributing.md.
import { parseArgs } from "node:util";
import { FAULTS_AN_EPISODE, runEpisode } from "./episode.js";

const { values } = parseArgs({
  options: {
    faults: { type: "string", default: "1000000" },
    from: { type: "string", default: "1" },
    seed: { type: "string" },
  },
});
const MOST_FAILURES = 20;

if (values.seed) {
  runEpisode(Number(values.seed), { trace: console.log });
  console.log(`Seed ${values.seed} keeps every promise.`);
} else {
  const [first, episodes] = [Number(values.from), Math.ceil(Number(values.faults) / FAULTS_AN_EPISODE)];
  if (!Number.isInteger(first) || !(episodes > 0)) throw new Error("--faults and --from take whole numbers");
  const totals = { faults: 0, "flow-mods judged": 0, "claims checked": 0, failures: 0 };
  for (let seed = first; seed < first + episodes && totals.failures < MOST_FAILURES; seed++) {
    try {
      const { judge, seen } = runEpisode(seed);
      const own = {
        faults: FAULTS_AN_EPISODE,
        "flow-mods judged": judge.flowMods,
        "claims checked": judge.claims,
        ...seen,
      };
      for (const [name, count] of Object.entries(own)) totals[name] = (totals[name] ?? 0) + count;
    } catch (error) {
      totals.failures++;
      console.log(`${error.message}\n  replay it with: npm run simulate -- --seed ${seed}`);
    }
    if ((seed - first + 1) % 500 === 0) console.error(`${totals.faults} faults so far`);
  }
  for (const [name, count] of Object.entries(totals)) console.log(`${String(count).padStart(12)} ${name}`);
  process.exitCode = Number(totals.failures > 0);
}
