// One controller at scale, in a process of its own: node live.mjs TOPOLOGY ROUTES. It prints its figures as JSON.
import { monitorEventLoopDelay } from "node:perf_hooks";
import { configOf } from "../../dist/controller/core/config.js";
import { Controller } from "../../dist/controller/core/controller.js";
import { statusOf } from "../../dist/controller/core/status.js";
import { Random } from "../../dist/controller/support/random.js";
import { emulate, timed, until } from "./support.mjs";

const [topology, routes] = process.argv.slice(2);
const delay = monitorEventLoopDelay({ resolution: 1 });
const figures = { stallMs: {} };
let controller;

async function phase(name, work) {
  delay.reset();
  figures[name] = await timed(async () => {
    await work();
    if (!(await controller.confirmation(3_600_000))) throw new Error("the switches did not confirm");
  });
  figures.stallMs[name] = delay.max / 1e6;
}

await phase("install", async () => {
  controller = await Controller.start(
    await configOf({ topology, routes, spread: 1, window: 0, log: "warn", openflow: { listen: 0 } }),
  );
  delay.enable();
  emulate(topology, controller.openflowPort);
  await until(() => controller.engine.isLoaded, 100);
});
await phase("churn", async () => {
  const random = new Random(1);
  const { rib } = controller.sources;
  const anyRoute = () => rib.routes(random.below(rib.prefixes)).next().value;
  const exits = [...new Set(Array.from({ length: 500 }, () => controller.engine.fib.targetOf(anyRoute().prefix)))]
    .map((exit) => controller.topology.exits[exit])
    .filter(({ kind }) => kind === "peer");
  for (let batch = 0; batch < 10; batch++) {
    await controller.changeRoutes(
      Array.from({ length: 200 }, () => ({ prefix: anyRoute().prefix, exit: random.pick(exits).name })),
    );
    await controller.confirmation(600_000);
  }
});
await phase("drain", () =>
  controller.changeOverrides((own) => ({ ...own, drainedSwitches: [controller.topology.switches[0].name] })),
);
const { routes: count, entries, flowMods, alarms } = statusOf(controller);
console.log(
  JSON.stringify({
    ...figures,
    routes: count,
    entries,
    flowMods,
    alarms: alarms.length,
    peakMb: process.resourceUsage().maxRSS / 1024,
  }),
);
process.exit();
