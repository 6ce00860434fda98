import { deepStrictEqual } from "node:assert";
import { readFileSync } from "node:fs";
import { parsePrefix } from "../../dist/controller/ip/text.js";
import { loadTopology } from "../../dist/controller/topology/files.js";
import { Graph } from "../../dist/controller/topology/graph.js";
import { nextHops } from "../../dist/controller/topology/next-hops.js";
import { writeMessage } from "../../dist/switch-driver/openflow/messages.js";
import { Writer } from "../../dist/switch-driver/openflow/wire.js";
import {
  MAIN,
  nsfib,
  placed,
  repeated,
  report,
  reportRatio,
  rocketfuel,
  run,
  scratchFile,
  shared,
  timed,
  timeProgram,
} from "./support.mjs";
import { firstPrefixes, flagsOf, mrtTable, usualWorkload } from "./workload.mjs";

const UNBOUNDED = ["--max-stretch", "none"];
const TO_PORT_1 = [{ type: "apply", actions: [{ type: "output", port: 1, maxLength: 0 }] }];

/** The routes by exit number, and each switch's sets as masks, which is how the C baseline takes them. */
async function baselineInputs(as, routes) {
  const topology = await loadTopology(rocketfuel(as));
  const graph = Graph.of(topology);
  const rows = readFileSync(routes, "utf8")
    .trim()
    .split("\n")
    .map((line) => line.split(" "));
  const names = [...new Set(rows.map(([, name]) => name))];
  const exits = names.map((name) => topology.switches.findIndex((own) => own.name === name));
  const hops = exits.map((exit) => nextHops(graph, exit, { nextHops: "dsc", maxStretch: Infinity }));
  const sets = graph.arcs.map((arcs, at) => {
    const bitOf = (neighbour) => 4n << BigInt(arcs.findIndex(({ to }) => to === neighbour));
    return exits
      .map((exit, index) =>
        (exit === at ? 2n : hops[index][at].reduce((mask, to) => mask | bitOf(to), 0n)).toString(16),
      )
      .join(" ");
  });
  return [rows.map(([prefix, name]) => `${prefix} ${names.indexOf(name)}`), sets].map((lines) =>
    scratchFile(`${lines.join("\n")}\n`),
  );
}

export async function aggregate() {
  const baseline = scratchFile();
  await run("cc", "-O3", "-march=native", "-o", baseline, shared("tools/baseline.c"));
  for (const as of [3967, 1239]) {
    const routes = placed(as, "pch2015.routes");
    const inputs = await baselineInputs(as, routes);
    let peakMb = 0;
    const pairs = await repeated(async () => {
      const ours = await nsfib("plan", "--topology", rocketfuel(as), "--routes", routes, ...UNBOUNDED);
      const peer = JSON.parse(await run(baseline, ...inputs));
      deepStrictEqual(ours.entries, peer.entries);
      peakMb = Math.max(peakMb, ours.peakMb);
      return [ours.timings.aggregateMs, peer.aggregateMs];
    });
    reportRatio(`Aggregate on AS ${as}, against baseline.c`, pairs, { atMost: 0.25 });
    report("  peak memory, MB", peakMb, as === 3967 ? { atMost: 1024 } : {});
  }
}

export async function mrt() {
  const table = mrtTable();
  const pairs = await repeated(async () => [
    await timeProgram(process.execPath, MAIN, "routes", table, "--events"),
    await timeProgram("bgpdump", "-m", table),
  ]);
  reportRatio("Decode the full MRT table, against bgpdump -m", pairs, { atMost: 1 });
}

export async function replay() {
  const workload = usualWorkload();
  const inputs = [...flagsOf(workload), "--updates", workload.updates];
  const pairs = await repeated(async () => {
    const { timings } = await nsfib("replay", ...inputs, ...UNBOUNDED, "--window", 0);
    return [timings.replayMs, timings.aggregateMs];
  });
  reportRatio("Replay the updates, against our own aggregation", pairs, { atMost: 0.5 });
}

function flowModFor(ipDst) {
  return {
    type: "flowMod",
    command: "add",
    flow: {
      table: 1,
      priority: 100 + ipDst.length,
      cookie: 7n,
      match: { ethType: 0x800, ipDst },
      instructions: TO_PORT_1,
    },
  };
}

export async function encode() {
  const texts = await firstPrefixes(50_000);
  const [file, prefixes] = [scratchFile(texts.join("\n")), texts.map(parsePrefix)];
  const pairs = await repeated(async () => {
    const writer = new Writer();
    const ours = await timed(() => prefixes.forEach((prefix) => void writeMessage(writer, flowModFor(prefix), 0)));
    const [peer, last] = (await run("/usr/bin/python3", "test/bench/encode.py", file)).trim().split(" ");
    deepStrictEqual(writer.finish().toString("hex", writer.at - last.length / 2), last);
    return [ours, Number(peer)];
  });
  reportRatio("Encode flow-mods, times the rate of os-ken", pairs, { atLeast: 20 });
}
