// Each stage beside its peer, in one run. Name stages to run only those: npm run bench -- mrt install
import { cluster } from "./cluster.mjs";
import { churn, links, sizes, switches, traffic } from "./counts.mjs";
import { failover } from "./failover.mjs";
import { aggregate, encode, mrt, replay } from "./offline.mjs";
import { overflow } from "./overflow.mjs";
import { bgp, install, latency } from "./peers.mjs";
import { growth, scale } from "./scale.mjs";
import { named, refuse, stagesNamed } from "./workload.mjs";

const COUNTS = { sizes, churn, links, switches, traffic };
const STAGES = {
  ...COUNTS,
  overflow,
  failover,
  aggregate,
  mrt,
  bgp,
  install,
  encode,
  replay,
  latency,
  growth,
  scale,
  cluster,
};

/** Why a stage cannot run on a named table, if it cannot. */
function obstacleTo(name) {
  if (!named.table) return undefined;
  if (["overflow", "failover", "aggregate", "bgp", "growth", "scale", "cluster"].includes(name))
    return `${name} runs only on our own data`;
  return ["churn", "replay"].includes(name) && !named.updates ? `${name} needs --updates` : undefined;
}

for (const name of stagesNamed) {
  if (!STAGES[name]) refuse(`The stages are ${Object.keys(STAGES).join(", ")}.`);
  if (obstacleTo(name)) refuse(obstacleTo(name));
}
for (const name of stagesNamed.length > 0 ? stagesNamed : Object.keys(STAGES)) {
  if (obstacleTo(name)) console.error(`Left out: ${obstacleTo(name)}.`);
  else await STAGES[name]();
}
