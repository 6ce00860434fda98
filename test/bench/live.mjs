// One controller at scale, in a process of its own: node live.mjs TOPOLOGY ROUTES [BUILD]. It prints its figures as JSON.
// BUILD is the folder of another release. The switches are always those of this tree.
import { resolve } from "node:path";
import { monitorEventLoopDelay } from "node:perf_hooks";
import { Random } from "../../dist/controller/support/random.js";
import { emulate, run, timed, until } from "./support.mjs";

const [topology, routes, build] = process.argv.slice(2);
const load = (path) => import(resolve(build ?? ".", "dist/controller", path));
const { configOf } = await load("core/config.js");
const { Controller } = await load("core/controller.js");
const { statusOf } = await load("core/status.js");
const { startApi } = await load("api/server.js");
const delay = monitorEventLoopDelay({ resolution: 1 });
const figures = { stallMs: {}, cpuMs: {} };
/** That of release 6238c69 has no `engine`. */
let controller;

/** A batch waits for its own routes, and not for the tidying that may have begun meanwhile. */
async function phase(name, work, { waitsForAll = true } = {}) {
  delay.reset();
  const before = process.cpuUsage();
  figures[name] = await timed(async () => {
    await work();
    if (waitsForAll && !(await controller.confirmation(3_600_000))) throw new Error("the switches did not confirm");
  });
  const { user, system } = process.cpuUsage(before);
  figures.cpuMs[name] = (user + system) / 1000;
  figures.stallMs[name] = delay.max / 1e6;
}

await phase("install", async () => {
  controller = await Controller.start(
    await configOf({
      topology,
      routes,
      spread: 1,
      window: 0,
      log: "warn",
      openflow: { listen: 0 },
      api: { listen: 0 },
    }),
  );
  delay.enable();
  emulate(topology, controller.openflowPort);
  await until(() => (controller.engine ?? controller.forwarding).isLoaded, 100);
});
await phase("churn", async () => {
  const random = new Random(1);
  const { rib } = controller.sources;
  const { fib } = controller.engine ?? controller.forwarding.keeper;
  const anyRoute = () => rib.routes(random.below(rib.prefixes)).next().value;
  const exits = [...new Set(Array.from({ length: 500 }, () => fib.targetOf(anyRoute().prefix)))]
    .map((exit) => controller.topology.exits[exit])
    .filter(({ kind }) => kind === "peer");
  for (let batch = 0; batch < 10; batch++) {
    await controller.changeRoutes(
      Array.from({ length: 200 }, () => ({ prefix: anyRoute().prefix, exit: random.pick(exits).name })),
    );
    await controller.confirmation(600_000);
  }
});
const beforeDrain = statusOf(controller).flowMods;
await phase("drain", () =>
  controller.changeOverrides((own) => ({ ...own, drainedSwitches: [controller.topology.switches[0].name] })),
);
const { routes: count, entries, flowMods, alarms } = statusOf(controller);
const peakMb = () => process.resourceUsage().maxRSS / 1024;
Object.assign(figures, {
  routes: count,
  entries,
  drainFlowMods: flowMods - beforeDrain,
  alarms: alarms.length,
  peakMb: peakMb(),
});
if (!build) {
  const { url } = await startApi(controller);
  for (const format of ["json", "protobuf"])
    await phase(format, () => run(process.execPath, "test/bench/batch.mjs", url, routes, format), {
      waitsForAll: false,
    });
}
console.log(JSON.stringify({ ...figures, peakWithBatchesMb: peakMb() }));
process.exit();
