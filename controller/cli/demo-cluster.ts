/** The demo as three controller processes with an etcd of their own. This process plays the switches and the routes. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { stringify } from "yaml";
import type { EmulatedNetwork } from "../core/emulation.js";
import { playCues, type Stage } from "../core/playback.js";
import type { StatusView } from "../core/views.js";
import { freePorts, LocalEtcd } from "../lab/etcd.js";
import { formatEndpoint, parseEndpoint } from "../support/endpoint.js";
import { InputError, JobError, messageOf } from "../support/errors.js";
import { grouped } from "../support/format.js";
import { isGenerated } from "../topology/generators.js";
import { call } from "./client.js";
import type { DemoValues } from "./demo-options.js";
import type { DemoTable, DemoUpdates } from "./demo-workload.js";
import { batchesOf } from "./feed.js";
import { print } from "./output.js";
import { interrupted } from "./run.js";

const NAMES = ["a", "b", "c"];
const [FEED_MS, REPORT_MS, RESTART_MS, ANSWER_MS] = [200, 5000, 10_000, 2000];

/** A member that is started again some time after it has been killed. */
class DemoMember {
  private child: ChildProcess | undefined;
  private timer: NodeJS.Timeout | undefined;
  private isStopping = false;

  constructor(
    readonly name: string,
    readonly url: string,
    private readonly config: string,
    private readonly onFailure: (error: Error) => void,
  ) {}

  start(): void {
    const child = spawn(process.execPath, [process.argv[1], "run", "--config", this.config], { stdio: "pipe" });
    let complaint = "";
    child.stderr.on("data", (chunk) => {
      complaint = /^error: .*/m.exec(String(chunk))?.[0] ?? complaint;
    });
    child.on("close", () => {
      this.child = undefined;
      if (this.isStopping) return;
      if (complaint) return this.onFailure(new JobError(`member ${this.name}: ${complaint.slice("error: ".length)}`));
      print(`Member ${this.name} has gone, and is started again in ${RESTART_MS / 1000} s.`);
      this.timer = setTimeout(() => this.start(), RESTART_MS);
    });
    this.child = child;
    print(`Member ${this.name} is process ${child.pid}. Dashboard: ${this.url}`);
  }

  async stop(): Promise<void> {
    this.isStopping = true;
    clearTimeout(this.timer);
    if (this.child?.kill("SIGKILL")) await once(this.child, "close");
  }
}

/** Calls the members in turn until one answers, as a client of a cluster should. */
async function callAny<T>(members: DemoMember[], signal: AbortSignal, path: string, body?: object): Promise<T> {
  for (let patienceMs = ANSWER_MS; ; await sleep(FEED_MS, undefined, { signal })) {
    const timeout = AbortSignal.timeout(patienceMs);
    try {
      return await call<T>(members[0].url, body ? "POST" : "GET", path, body, timeout);
    } catch (error) {
      if (error instanceof InputError)
        throw new JobError(`a member has refused the demo's routes: ${messageOf(error)}`);
      // It may be frozen, or the machine may be slow.
      if (timeout.aborted) patienceMs *= 2;
      members.push(...members.splice(0, 1));
    }
  }
}

function describe({ routes, flowMods, unaggregatedFlowMods, ready, cluster }: StatusView): string {
  const shares = cluster?.members.map(({ name, role, switches }) => `${name} (${role}) has ${switches.length}`);
  const news = ready ? `${grouped(flowMods)} flow-mods in place of ${grouped(unaggregatedFlowMods)}` : "installing";
  return `${grouped(routes)} routes; ${news}; of the switches, ${shares?.join(", ")}`;
}

interface Cast {
  readonly members: DemoMember[];
  readonly isNearest: boolean;
  /** Has the switches connect to them all. */
  connect(): void;
}

async function play(
  { members, isNearest, connect }: Cast,
  stage: Stage,
  updates: DemoUpdates,
  signal: AbortSignal,
): Promise<void> {
  const { rib } = stage;
  const status = (): Promise<StatusView> => callAny(members, signal, "/v1/status");
  const feed = async (): Promise<void> => {
    for (const batch of batchesOf(rib, isNearest)) await callAny(members, signal, "/v1/routes", batch);
  };
  const every = async (ms: number, job: () => Promise<void>): Promise<void> => {
    for (; ; await sleep(ms, undefined, { signal })) await job();
  };
  await feed();
  // Switches that connect to members that have their routes get first tables, which count as no churn.
  connect();
  while (!(await status()).ready) await sleep(FEED_MS, undefined, { signal });
  await Promise.all([
    playCues(updates.cues, stage, updates.speed, signal),
    every(FEED_MS, async () => (rib.changes > 0 ? feed() : undefined)),
    every(REPORT_MS, async () => print(describe(await status()))),
  ]);
}

export async function demoCluster(
  values: DemoValues,
  network: EmulatedNetwork,
  table: DemoTable,
  updates: DemoUpdates,
): Promise<void> {
  const { host = "", port = 0 } = parseEndpoint(values.api.listen) ?? {};
  const topology = isGenerated(values.topology) ? values.topology : resolve(values.topology);
  const folder = await mkdtemp(join(tmpdir(), "nsfib-demo-"));
  const stopping = new AbortController();
  const members: DemoMember[] = [];
  let etcd: LocalEtcd | undefined;
  try {
    etcd = await LocalEtcd.start(folder);
    const ports = await freePorts(2 * NAMES.length);
    let fail: (error: Error) => void = () => {};
    const failed = new Promise<void>((_, reject) => {
      fail = reject;
    });
    for (const [index, name] of NAMES.entries()) {
      const listen = formatEndpoint({ host, port: port > 0 ? port + index : ports[NAMES.length + index] });
      const own = { topology, openflow: { listen: ports[index] }, api: { listen }, cluster: { etcd: etcd.urls, name } };
      await writeFile(join(folder, `${name}.yaml`), stringify({ ...values, ...own }));
      members.push(new DemoMember(name, `http://${listen}`, join(folder, `${name}.yaml`), fail));
    }
    print(`Demo: ${table.description}, ${updates.description}, emulated switches, and etcd at ${etcd.urls[0]}.`);
    for (const member of members) member.start();
    print("Try kill -9 on a member, or kill -STOP and then kill -CONT. Ctrl-C stops them all.", "");
    const connect = (): void => network.start(...ports.slice(0, NAMES.length));
    const playing = play(
      { members, connect, isNearest: values.exits === "nearest" },
      { rib: table.rib, network },
      updates,
      stopping.signal,
    );
    await Promise.race([interrupted(), failed, playing]);
  } finally {
    stopping.abort();
    network.stop();
    await Promise.all([...members.map((member) => member.stop()), etcd?.stop()]);
    await rm(folder, { recursive: true, force: true });
  }
}
