import { join } from "node:path";
import { nsfib, quantile, repeated, report, run, scratchFile, shared } from "./support.mjs";

const tool = async (name, ...args) => JSON.parse(await run(process.execPath, shared(`tools/${name}`), ...args));

async function edgeOf(...inputs) {
  const folder = scratchFile();
  await tool("make-edge.mjs", inputs[0], folder, ...inputs.slice(1));
  const [topology, routes, tables] = ["topology.yaml", "paths.txt", "tables"].map((name) => join(folder, name));
  return {
    folder,
    flags: ["--topology", topology, "--routes", routes, "--unrouted", "transit", "--tables", tables],
    referee: (...flags) => tool("edge-referee.mjs", folder, "--tables", tables, ...flags),
  };
}

/** A full table in one small switch, beside the best that any table of its size can do. */
export async function overflow() {
  const pch = await edgeOf(shared("data/workloads/pch2015.routes.gz"), shared("data/workloads/rv2013.updates.gz"));
  const rrc00 = await edgeOf(
    scratchFile(await run("bgpdump", "-m", shared("data/tables/rrc00-bview.20000111.0032.reframed.mrt.gz"))),
  );
  for (const [name, edge, capacity, hasTraffic] of [
    ["pch2015", pch, 4096, true],
    ["pch2015, all alike", pch, 4096, false],
    ["rrc00", rrc00, 1024, true],
  ]) {
    const flags = [
      ...edge.flags,
      "--capacity",
      capacity,
      ...(hasTraffic ? ["--traffic", join(edge.folder, "traffic.txt")] : []),
    ];
    const runs = await repeated(async () => {
      const started = performance.now();
      return { ...(await nsfib("plan", ...flags)), seconds: (performance.now() - started) / 1000 };
    });
    const { bestShare, bound, largest, busiestOnly } = await edge.referee(...(hasTraffic ? [] : ["--no-traffic"]));
    const [ours, most, usual] = [bestShare, bound, busiestOnly.bestShare].map((share) => (100 * share).toFixed(2));
    const detail = `${ours}% against ${most}%; a default route and the busiest give ${usual}%`;
    report(`overflow, ${name}: points below the bound`, 100 * (bound - bestShare), { atMost: 1, detail });
    report(`overflow, ${name}: share of the capacity`, largest / capacity, {
      atLeast: 0.8,
      detail: `${largest} entries`,
    });
    report(`overflow, ${name}: seconds to plan`, quantile(runs.map(({ seconds }) => seconds)), { atMost: 15 });
    report(`overflow, ${name}: peak MB`, Math.max(...runs.map(({ peakMb }) => peakMb)), { atMost: 1000 });
    if (edge !== pch) continue;
    const replayed = await nsfib("replay", ...flags, "--updates", join(edge.folder, "updates.txt"), "--window", 0);
    await edge.referee("--updated");
    const { flowMods, unaggregatedFlowMods: plain } = replayed;
    report(`overflow, ${name}: flow-mods to plain tables'`, flowMods / plain, {
      atMost: 0.1,
      detail: `${flowMods} against ${plain}`,
    });
  }
}
