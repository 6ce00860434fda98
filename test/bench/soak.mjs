// Ten minutes of churn, link flaps and reconnects on emulated switches in another process.
// The controller's memory must stay flat and the tables right.
import { setTimeout as sleep } from "node:timers/promises";
import { startService } from "../../dist/controller/cli/run.js";
import { configOf } from "../../dist/controller/core/config.js";
import { verifyLive } from "../../dist/controller/core/verify-live.js";
import { makePrefix } from "../../dist/controller/ip/prefix.js";
import { SyntheticTable } from "../../dist/controller/routes/synthetic.js";
import { Random } from "../../dist/controller/support/random.js";
import { emulate, quantile, report } from "./support.mjs";

const SECONDS = Number(process.env.SECONDS_TO_SOAK ?? 600);
const values = {
  topology: "topologies/abilene.yaml",
  window: 0.1,
  quiet: 5,
  log: "error",
  timers: { audit: 20, damping: 2 },
};
const { controller, api, stop } = await startService(
  await configOf({ ...values, openflow: { listen: 0 }, api: { listen: 0 } }),
);
const exits = controller.topology.switches.map(({ name }) => name);
const table = new SyntheticTable(20_000, exits, 1);
const network = emulate(values.topology, controller.openflowPort);
const random = new Random(1);
await controller.changeRoutes(table.routes);

const megabytes = [];
let passing = [];
for (let second = 0; second < SECONDS; second++) {
  const tick = sleep(1000);
  // Prefixes that come once and never again would show a leak of trie nodes.
  const gone = passing.map(({ prefix }) => ({ prefix, exit: undefined }));
  passing = Array.from({ length: 100 }, () => ({
    prefix: makePrefix(6, 48, 0x2b000000 | random.below(2 ** 24), random.word()),
    exit: random.pick(exits),
  }));
  await controller.changeRoutes([...gone, ...passing, ...Array.from({ length: 200 }, () => table.nextChange())]);
  if (second % 10 === 0) network.send({ disconnect: random.below(exits.length) });
  if (second % 15 === 0)
    network.send({ link: Math.floor(second / 30) % controller.topology.links.length, isUp: second % 30 > 0 });
  await (await fetch(`${api.url}/metrics`)).text();
  await tick;
  if (second % 5 > 0) continue;
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  megabytes.push((heapUsed + arrayBuffers) / 2 ** 20);
}

const [early, late] = [1, 3].map((quarter) =>
  quantile(megabytes.slice((quarter * megabytes.length) / 4, ((quarter + 1) * megabytes.length) / 4)),
);
report("Memory in the last quarter, against the second", late / early, {
  atMost: 1.05,
  detail: `${late.toFixed(1)} against ${early.toFixed(1)} MB`,
});
report("Faults in the tables read back", (await verifyLive(controller)).faults, {
  atMost: 0,
  detail: `after ${controller.churn.flowMods} flow-mods`,
});
await stop();
network.disconnect();
