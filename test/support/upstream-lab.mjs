// Two upstreams that run BIRD, the operator's own daemon and a host, round Open vSwitch. The tests and a benchmark share it.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { gunzipSync } from "node:zlib";
import { loadConfig } from "../../dist/controller/core/config.js";
import { parseAddress } from "../../dist/controller/ip/text.js";
import { Lab } from "../../dist/controller/lab/lab.js";
import { Tracer } from "../../dist/controller/lab/trace.js";
import { freePort } from "./ports.mjs";

const MAIN = resolve(import.meta.dirname, "../../dist/controller/cli/main.js");
const UPSTREAMS = { a: 1, b: 2 };
/** Both upstreams announce these and answer at them, and a has the shorter path. No other address is ever sent a packet. */
export const TARGETS = { "198.51.100.1": "198.51.100.0/24", "2001:db8:200::1": "2001:db8:200::/48" };

/** The two largest peers' tables in a `bgpdump -m` file, without default routes: the length of each prefix's AS path. */
export function twoLargestTables(path) {
  const byPeer = new Map();
  for (const line of gunzipSync(readFileSync(path)).toString().split("\n")) {
    const [, , , peer, , prefix = ":", asPath] = line.split("|");
    if (prefix.includes(":") || prefix === "0.0.0.0/0") continue;
    if (!byPeer.has(peer)) byPeer.set(peer, new Map());
    byPeer.get(peer).set(prefix, asPath.split(" ").length);
  }
  const [a, b] = [...byPeer.values()].sort((one, other) => other.size - one.size);
  return { a, b };
}

export function topologyOf(switches, hasRoles = true) {
  const exits = Object.entries(UPSTREAMS).map(([name, n]) => ({
    name,
    switch: `s${Math.min(n, switches)}`,
    port: 10 + n,
    ...(hasRoles && { role: "transit" }),
    gateway: [`100.64.${n}.1/30`, `2001:db8:${name}::1/64`],
    neighbour: [`100.64.${n}.2`, `2001:db8:${name}::2`],
  }));
  // The host is beside b, so on two switches its packets must come back the way they went when a fails.
  return {
    switches: ["s1", "s2"].slice(0, switches),
    links: switches > 1 ? [{ from: "s1", to: "s2" }] : [],
    exits,
    hosts: [{ name: "office", switch: `s${switches}`, gateway: ["192.0.2.1/25", "2001:db8:100::1/64"] }],
    speakers: [{ name: "border", switch: "s1" }],
  };
}

const BIRD_TIMERS = "connect delay time 1; connect retry time 2; error wait time 1, 2;";

function upstreamConfig(name, table) {
  const n = UPSTREAMS[name];
  // A real table may have a target's prefix too.
  const paths = [...new Map([...table, ...Object.values(TARGETS).map((prefix) => [prefix, n])])];
  // A target is announced only once there is a route for the answers, or we would count the upstream's own loss as ours.
  const wayOf = (prefix) =>
    Object.values(TARGETS).includes(prefix)
      ? `recursive ${prefix.includes(":") ? "2001:db8:100::1" : "192.0.2.1"}`
      : "blackhole";
  const routes = (isIpv6) =>
    paths
      .filter(([prefix]) => prefix.includes(":") === isIpv6)
      .map(([prefix, length]) => `route ${prefix} ${wayOf(prefix)} { ${"bgp_path.prepend(64999); ".repeat(length)}};`)
      .join("\n");
  const family = (v, neighbour) => `protocol kernel { ipv${v} { export where source = RTS_BGP; }; }
protocol static { ipv${v};\n${routes(v === 6)} }
protocol bgp up${v} { local as ${64500 + n}; neighbor ${neighbour} as 64500; ${BIRD_TIMERS} graceful restart on;
  ipv${v} { import all; export where source = RTS_STATIC && dest != RTD_UNREACHABLE; next hop self; }; }`;
  return `router id 100.64.${n}.2; protocol device {}\n${family(4, `100.64.${n}.1`)}\n${family(6, `2001:db8:${name}::1`)}\n`;
}

const SESSIONS = Object.entries(UPSTREAMS).flatMap(([name, n]) => [
  { name, v: 4, address: `100.64.${n}.2`, as: 64500 + n },
  { name, v: 6, address: `2001:db8:${name}::2`, as: 64500 + n },
]);
const OURS = { 4: "192.0.2.0/24", 6: "2001:db8:100::/48" };

/** Neither has BFD, so a session outlives its link unless the daemon is told. */
function birdConfig() {
  const sessions = SESSIONS.map(
    ({
      name,
      v,
      address,
      as,
    }) => `protocol bgp ${name}${v} { local as 64500; neighbor ${address} as ${as}; ${BIRD_TIMERS}
  ipv${v} { import all; export where source = RTS_STATIC; }; }`,
  );
  const feed = "import none; export where source = RTS_BGP; next hop keep; add paths tx;";
  return `router id 100.64.1.1; protocol device {}
${[4, 6].map((v) => `protocol static { ipv${v}; route ${OURS[v]} blackhole; }`).join("\n")}
${sessions.join("\n")}
protocol bgp nsfib { local 172.31.0.1 as 64500; neighbor 172.31.0.2 as 64500; ${BIRD_TIMERS} graceful restart on;
  ipv4 { ${feed} }; ipv6 { ${feed} }; }\n`;
}

function frrConfig(byFpm) {
  const feed = (...lines) => (byFpm ? [] : lines.map((line) => `neighbor 172.31.0.2 ${line}`));
  const family = (v) => [
    `address-family ipv${v} unicast`,
    `network ${OURS[v]}`,
    ...SESSIONS.filter((own) => own.v === v).flatMap(({ address }) =>
      ["activate", "route-map ALL in", "route-map OURS out"].map((line) => `neighbor ${address} ${line}`),
    ),
    ...feed("activate", "route-map LEARNT out", "addpath-tx-all-paths"),
    "exit-address-family",
  ];
  return [
    // The lab passes this port on to the controller, whatever it speaks there.
    ...(byFpm ? ["fpm address 172.31.0.2 port 179"] : []),
    "bgp as-path access-list OURS seq 5 permit ^$",
    "route-map OURS permit 10\nmatch as-path OURS\nexit",
    "route-map LEARNT deny 10\nmatch as-path OURS\nexit\nroute-map LEARNT permit 20\nexit",
    "route-map ALL permit 10\nset ipv6 next-hop prefer-global\nexit",
    "router bgp 64500\nbgp router-id 100.64.1.1\nno bgp default ipv4-unicast\nno bgp network import-check",
    "bgp bestpath compare-routerid",
    ...SESSIONS.flatMap(({ address, as }) => [
      `neighbor ${address} remote-as ${as}`,
      `neighbor ${address} timers connect 2`,
    ]),
    ...feed("remote-as internal", "timers connect 2"),
    ...[4, 6].flatMap(family),
    "exit\n",
  ].join("\n");
}

export class UpstreamLab {
  /** `feed` is bird, frr or fpm. `tables` gives each upstream's prefixes with the lengths of their AS paths. */
  async start(folder, { switches, feed, tables, settings, hasRoles = true, flowLimit }) {
    const write = (name, text) => writeFileSync(join(folder, name), text) ?? join(folder, name);
    const [openflow, api, routes] = [await freePort(), await freePort(), await freePort()];
    const minPaths = Math.floor(0.95 * (feed === "fpm" ? tables.a.size : tables.a.size + tables.b.size));
    const bgp = { as: 64500, routerId: "172.31.0.2", listen: routes, peers: [{ address: "127.0.0.1", minPaths }] };
    const config = {
      topology: write("network.json", JSON.stringify(topologyOf(switches, hasRoles))),
      routes: write(
        "ours.txt",
        Object.values(OURS)
          .map((prefix) => `${prefix} blackhole\n`)
          .join(""),
      ),
      // A small table keeps these on their best exit.
      popular: write("popular.txt", `${Object.values(TARGETS).join("\n")}\n`),
      openflow: { listen: openflow },
      api: { listen: api },
      ...(feed === "fpm" ? { fpm: { listen: routes, minPaths } } : { bgp }),
      ...settings,
    };
    Object.assign(this, { folder, api, config: write("nsfib.json", JSON.stringify(config)), log: "" });
    const lab = await Lab.start((await loadConfig(this.config)).topology, { flowLimit, strangers: [] });
    this.lab = lab;
    this.startController();
    await lab.connect({ host: "127.0.0.1", port: openflow });
    await lab.connectFeed("b1", { host: "127.0.0.1", port: routes });
    for (const [name, n] of Object.entries(UPSTREAMS)) {
      for (const address of Object.keys(TARGETS)) await lab.run(`x${n}`, "ip", "address", "add", address, "dev", "lo");
      await lab.startRouter(`x${n}`, "bird", write(`${name}.conf`, upstreamConfig(name, tables[name])), name);
    }
    const border = write("border.conf", feed === "bird" ? birdConfig() : frrConfig(feed === "fpm"));
    await lab.startRouter("b1", feed === "bird" ? "bird" : "frr", border);
    this.tracer = await Tracer.of(lab);
  }

  startController() {
    this.controller = spawn(process.execPath, [MAIN, "run", "--config", this.config], {
      stdio: ["ignore", "ignore", "pipe"],
    });
    this.controller.stderr.on("data", (text) => {
      this.log += text;
    });
  }

  async killController() {
    if (this.controller?.kill("SIGKILL")) await once(this.controller, "exit");
  }

  async stop() {
    await this.killController();
    await this.lab?.stop();
  }

  async get(path) {
    return (await fetch(`http://127.0.0.1:${this.api}/v1/${path}`)).json();
  }

  /** Resolves with the status once a condition has held of it for some seconds. */
  async until(what, holds, { seconds = 0, deadline = 120 } = {}) {
    const [began, now] = [performance.now() / 1000, () => performance.now() / 1000];
    for (let since = Infinity; ; await sleep(100)) {
      const status = await this.get("status").catch(() => undefined);
      since = status && (await holds(status)) ? Math.min(since, now()) : Infinity;
      if (now() >= since + seconds) return status;
      if (this.controller.exitCode) throw new Error(`the controller has ended: ${this.log.slice(-2000)}`);
      if (now() > began + deadline)
        throw new Error(`waited ${deadline} s for ${what}: ${JSON.stringify(status)}\n${this.log.slice(-2000)}`);
    }
  }

  /** Whether nsfib has a path by an upstream to each of the targets, or to none. */
  async hasPaths(name, has = true) {
    for (const address of Object.keys(TARGETS)) {
      const { route } = await this.get(`lookup?address=${address}`);
      const neighbours = SESSIONS.flatMap((own) => (own.name === name ? own.address : []));
      if (Boolean(route?.paths.some(({ nextHop }) => neighbours.includes(nextHop))) !== has) return false;
    }
    return true;
  }

  /** Where the host's switch sends an address. Nothing is sent. */
  exitOf(address) {
    return this.tracer.follow(parseAddress(address), this.lab.topology.switches.length - 1);
  }

  setCarrier(name, isUp) {
    const { switch: sw, port } = this.lab.topology.exits.find((exit) => exit.name === name);
    return this.lab.run(undefined, "ip", "link", "set", `s${sw + 1}-eth${port}`, isUp ? "up" : "down");
  }

  /** The upstream ends its sessions or starts them again, and its link stays up. */
  setSessions(name, areUp) {
    return this.lab.run(
      `x${UPSTREAMS[name]}`,
      "birdc",
      "-s",
      `/run/bird/${name}.ctl`,
      `${areUp ? "enable" : "disable"} "up*"`,
    );
  }

  async reachesTargets() {
    for (const address of Object.keys(TARGETS))
      if ((await this.lab.run("h1", "ping", "-n", "-c1", "-W1", address)).status !== 0) return false;
    return true;
  }

  /** Pings the targets 50 times a second while something happens. Gives the most that either lost, and when its last gap ended. */
  async pingWhile(happen) {
    const runs = Object.keys(TARGETS).map((address, index) => {
      const pid = join(this.folder, `ping${index}`);
      return { pid, done: this.lab.run("h1", "sh", "-c", `echo $$ > ${pid}; exec ping -nD -i0.02 ${address}`) };
    });
    await sleep(500);
    await happen().finally(async () => {
      await sleep(500);
      for (const { pid } of runs) await this.lab.run(undefined, "sh", "-c", `kill -INT $(cat ${pid})`);
    });
    const outcome = { lost: 0, seconds: 0, endedAt: 0 };
    for (const { output } of await Promise.all(runs.map(({ done }) => done))) {
      const replies = [...output.matchAll(/^\[([\d.]+)\] \d+ bytes.* icmp_seq=(\d+)/gm)].map((own) =>
        own.slice(1).map(Number),
      );
      const [, sent, ms] = /(\d+) packets transmitted.* time (\d+)ms/.exec(output).map(Number);
      const answered = new Set(replies.map(([, number]) => number));
      // The last may have been on its way when ping was stopped.
      const lost = sent - answered.size - Number(!answered.has(sent));
      const [endedAt = 0] = replies.findLast(([, number]) => number > 1 && !answered.has(number - 1)) ?? [];
      outcome.lost = Math.max(outcome.lost, lost);
      outcome.seconds = Math.max(outcome.seconds, (lost * ms) / sent / 1000);
      outcome.endedAt = Math.max(outcome.endedAt, endedAt);
    }
    return outcome;
  }
}
