// Four members beside one controller, all as `nsfib run`. They share two cores, so CPU time is what is compared.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { freePorts, LocalEtcd } from "../../dist/controller/lab/etcd.js";
import { scaleRoutes, sharesNamed } from "./scale.mjs";
import { emulate, MAIN, report, rocketfuel, scratchFile, timed, until } from "./support.mjs";

const TICKS_A_SECOND = Number(execFileSync("getconf", ["CLK_TCK"]));

async function startController(values) {
  const [openflow, api] = await freePorts(2);
  const own = { ...values, openflow: { listen: openflow }, api: { listen: api }, state: false, log: "error" };
  const child = spawn(process.execPath, [MAIN, "run", "--config", scratchFile(JSON.stringify(own))], {
    stdio: "inherit",
  });
  process.on("exit", () => child.kill("SIGKILL"));
  const proc = (file) => readFileSync(`/proc/${child.pid}/${file}`, "utf8");
  async function call(method, path, body) {
    const request = body && { headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
    return (await fetch(`http://127.0.0.1:${api}/v1/${path}`, { method, ...request })).json();
  }
  return {
    openflow,
    call,
    // A request may wait for five minutes at most.
    async confirmed(method, path, body) {
      while (!(await call(method, `${path}?wait=240`, body)).confirmed);
    },
    isUp: () => call("GET", "health").catch(() => false),
    cpuSeconds: () =>
      proc("stat")
        .split(" ")
        .slice(13, 15)
        .reduce((total, ticks) => total + ticks / TICKS_A_SECOND, 0),
    peakMb: () => Number(/VmHWM:\s+(\d+)/.exec(proc("status"))[1]) / 1024,
    kill: () => child.kill("SIGKILL") && once(child, "exit"),
  };
}

/** For each phase: its seconds, and the CPU seconds of each controller. */
async function measure(configs) {
  const figures = {};
  let controllers = [];
  let switches;
  async function phase(name, work) {
    const before = controllers.map(({ cpuSeconds }) => cpuSeconds());
    const seconds = (await timed(work)) / 1000;
    figures[name] = { seconds, cpu: controllers.map(({ cpuSeconds }, index) => cpuSeconds() - (before[index] ?? 0)) };
  }
  const status = () => controllers[0].call("GET", "status");
  await phase("install", async () => {
    controllers = await Promise.all(configs.map(startController));
    for (const { isUp } of controllers) await until(isUp, 200);
    switches = emulate(configs[0].topology, ...controllers.map(({ openflow }) => openflow));
    await until(async () => (await controllers[0].call("GET", "ready")).ready, 200);
    await controllers[0].confirmed("POST", "routes", {});
    await until(async () => (await status()).phase === "settled", 200);
  });
  const installed = await status();
  await phase("drain", () =>
    controllers[0].confirmed("PATCH", `switches/${encodeURIComponent(installed.switches[0].name)}`, { drained: true }),
  );
  const drained = await status();
  if (drained.cluster?.term !== installed.cluster?.term) throw new Error("the leader has changed during the run");
  figures.peakMb = Math.max(...controllers.map(({ peakMb }) => peakMb()));
  if (drained.cluster) {
    const leader = configs.findIndex(({ cluster }) => cluster.name === drained.cluster.leader);
    await controllers.splice(leader, 1)[0].kill();
    const announce = [{ prefix: "192.0.2.0/24", exit: installed.switches[1].name }];
    await phase("takeover", () => controllers[0].confirmed("POST", "routes", { announce }));
  }
  switches.kill();
  await Promise.all(controllers.map(({ kill }) => kill()));
  return {
    ...figures,
    routes: installed.routes,
    entries: installed.entries,
    flowMods: drained.flowMods - installed.flowMods,
  };
}

export async function cluster() {
  for (const share of sharesNamed()) {
    const values = { topology: rocketfuel(1239), routes: scaleRoutes(share), spread: 1, window: 0 };
    const one = await measure([values]);
    const etcd = await LocalEtcd.start(scratchFile());
    const members = [..."abcd"].map((name) => ({ ...values, cluster: { etcd: etcd.urls, name } }));
    const four = await measure(members).finally(() => etcd.stop());
    console.log(`${one.routes} routes on AS 1239: the busiest of four members against one controller`);
    const counts = { install: "entries", drain: "flowMods" };
    for (const [phase, count] of Object.entries(counts)) {
      const [cpu, [alone]] = [four[phase].cpu, one[phase].cpu];
      report(`  CPU time to ${phase}`, Math.max(...cpu) / alone, {
        ...(share === "all" && { atMost: 0.4 }),
        detail: `${cpu.map((own) => own.toFixed(1)).join(", ")} against ${alone.toFixed(1)} s; in all ${four[phase].seconds.toFixed(0)} against ${one[phase].seconds.toFixed(0)} s; ${four[count]} against ${one[count]} ${count}`,
      });
    }
    report("  peak memory", four.peakMb / one.peakMb, {
      detail: `${four.peakMb.toFixed(0)} against ${one.peakMb.toFixed(0)} MB`,
    });
    report("  seconds from killing the leader to a confirmed change", four.takeover.seconds, {
      detail: `CPU ${four.takeover.cpu.map((own) => own.toFixed(1)).join(", ")} s`,
    });
  }
}
