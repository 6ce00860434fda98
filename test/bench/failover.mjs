import { mkdirSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { topologyOf, twoLargestTables, UpstreamLab } from "../support/upstream-lab.mjs";
import { nsfib, report, scratchFile, shared } from "./support.mjs";

const TABLES = "data/tables/bview.20100701.0759.bgpdump-m.txt.gz";
const SETTINGS = { rate: 500, unrouted: "transit" };
const SAMPLES = 100;
const switchesIn = (count) => (count === 1 ? "one switch" : "two switches");
const now = () => Date.now() / 1000;

/** The first addresses of some prefixes that both upstreams have. */
function samplesOf({ a, b }) {
  const both = [...a.keys()].filter((prefix) => b.has(prefix));
  return both
    .filter((_, index) => index % Math.ceil(both.length / SAMPLES) === 0)
    .map((prefix) => prefix.split("/")[0]);
}

/** Follows one event until the tables are at rest, by pings to the lab's own addresses and by tracing real ones. */
async function measure(lab, samples, happen, isUp) {
  const flowMods = async () => (await lab.get("status")).switches.reduce((total, own) => total + own.confirmed, 0);
  const [before, began] = [await flowMods(), now()];
  const seen = { heardAt: began, paths: -1, lostUntil: began };
  const isAtRest = async ({ phase, peers: [{ updates }] }) => {
    if (updates !== seen.paths) [seen.paths, seen.heardAt] = [updates, now()];
    const exits = [];
    for (const address of samples) exits.push(await lab.exitOf(address));
    if (exits.some((exit) => exit !== "b" && !(isUp && exit === "a"))) seen.lostUntil = now();
    return phase === "settled" && now() > seen.heardAt + 5 && (await lab.hasPaths("a", isUp));
  };
  const pings = await lab.pingWhile(async () => {
    await happen();
    await lab.until("the tables to follow", isAtRest, { deadline: 400 });
  });
  return { ...seen, began, pings, flowMods: (await flowMods()) - before };
}

async function onOpenVswitch(tables, feed, switches) {
  const [lab, folder, samples] = [new UpstreamLab(), scratchFile(), samplesOf(tables)];
  const name = `failover, ${feed}, ${switchesIn(switches)}`;
  const detail = ({ flowMods, heardAt, began }) =>
    `${flowMods} flow-mods; the updates took ${(heardAt - began).toFixed(1)} s`;
  // zebra sends no second path to divert to, so its table would not fit in 4,096 even at rest.
  const flowLimit = feed === "fpm" ? undefined : 4096;
  mkdirSync(folder);
  try {
    await lab.start(folder, { switches, feed, tables, settings: SETTINGS, flowLimit });
    await lab.until("a first table", ({ ready, phase }) => ready && phase === "settled", { seconds: 8, deadline: 600 });
    await lab.until("the targets to answer", () => lab.reachesTargets());
    for (const [event, set] of [
      ["carrier", (isUp) => lab.setCarrier("a", isUp)],
      ["session", (isUp) => lab.setSessions("a", isUp)],
    ]) {
      const down = await measure(lab, samples, () => set(false), false);
      const endedAt = Math.max(down.lostUntil, down.pings.endedAt);
      const seconds =
        event === "carrier"
          ? Math.max(down.pings.seconds, down.lostUntil - down.began)
          : Math.max(0, endedAt - down.heardAt);
      report(`${name}: s lost to a ${event}`, seconds, { atMost: event === "carrier" ? 1 : 3, detail: detail(down) });
      const up = await measure(lab, samples, () => set(true), true);
      report(`${name}: s lost to its return`, up.pings.seconds + up.lostUntil - up.began, {
        atMost: 0,
        detail: detail(up),
      });
      await sleep(1000);
    }
  } finally {
    await lab.stop();
  }
}

/** The same failures offline, beside plain tables without backups at the same rate. */
async function besidePlainTables(tables, switches) {
  const lines = Object.values(tables).flatMap((table, index) => {
    const [peer, as] = [`100.64.${index + 1}.2`, `${64501 + index}`];
    const pathOf = (length) => Array(length).fill(as).join(" ");
    return [...table].map(
      ([prefix, length]) => `TABLE_DUMP2|0|B|${peer}|${as}|${prefix}|${pathOf(length)}|IGP|${peer}|0|0||NAG||\n`,
    );
  });
  const [topology, routes] = [`${scratchFile()}.json`, scratchFile(lines.join(""))];
  writeFileSync(topology, JSON.stringify(topologyOf(switches)));
  const flags = ["--topology", topology, "--routes", routes, "--rate", SETTINGS.rate];
  for (const [event, text, atMost] of [
    ["a carrier", "0 exit down a\n0 session down a 5\n", 1],
    ["a session of 5 s", "0 session down a 5\n", 5 + 3],
    ["a carrier and its return", "0 exit down a\n0 session down a 5\n900 exit up a\n900 session up a 5\n", 1],
  ]) {
    const replay = (...more) => nsfib("replay", ...flags, "--updates", scratchFile(text), ...more);
    const ours = await replay("--unrouted", SETTINGS.unrouted);
    const plain = await replay("--algorithm", "none", "--protection", "false");
    report(`failover, replay, ${switchesIn(switches)}: s lost to ${event}`, ours.lossSeconds, {
      atMost,
      detail: `${ours.flowMods} flow-mods; plain tables ${plain.lossSeconds.toFixed(0)} s and ${plain.flowMods}`,
    });
  }
}

/** What an upstream's failure and return cost with two full tables. The part with Open vSwitch and real daemons needs root. */
export async function failover() {
  const tables = twoLargestTables(shared(TABLES));
  for (const switches of [1, 2]) {
    await besidePlainTables(tables, switches);
    for (const feed of ["bird", "frr", "fpm"]) await onOpenVswitch(tables, feed, switches);
  }
}
