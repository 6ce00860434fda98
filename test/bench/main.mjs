// Each stage beside its peer, in one run. Name stages to run only those: npm run bench -- mrt install
import { aggregate, encode, mrt, replay } from "./offline.mjs";
import { bgp, install, latency } from "./peers.mjs";
import { growth, scale } from "./scale.mjs";

const STAGES = { aggregate, mrt, bgp, install, encode, replay, latency, growth, scale };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(STAGES);
if (chosen.some((name) => !STAGES[name])) {
  console.error(`The stages are ${Object.keys(STAGES).join(", ")}.`);
  process.exit(2);
}
for (const name of chosen) await STAGES[name]();
