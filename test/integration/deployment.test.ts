import { cpSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { describeWith, LAB, ROOT, scratch } from "../support/machine.js";
import { daemon, eventually, MAIN, output } from "../support/processes.js";

const files = scratch();
for (const folder of ["deploy", "topologies"]) cpSync(join(ROOT, folder), files.path(folder), { recursive: true });
mkdirSync(files.path("bin"));
symlinkSync(MAIN, files.path("bin/nsfib"));
const env = {
  ...process.env,
  PATH: `${files.path("bin")}:${process.env.PATH}`,
  HOME: files.folder,
  NSFIB_TOKEN: "a token of some length",
};

/** One ping gives up when its own ARP fails, which it does if the switches take over three seconds to get their flows. */
const untilAnswered = (address) => `until ping -c1 -W1 ${address}; do sleep 0.2; done`;

/** Runs a script in namespaces of its own, which end with it. The documented ports are free in there. */
function isolated(script) {
  const flags = ["--net", "--pid", "--fork", "--kill-child", "--mount-proc"];
  return daemon("unshare", [...flags, "sh", "-ec", `ip link set lo up\n${script}`], {
    cwd: files.folder,
    env,
    stdio: "pipe",
  });
}

/** By service: its command, with its environment. */
async function composed() {
  const flags = ["-f", join(ROOT, "docker-compose.yml"), "--profile", "cluster", "config"];
  const services = Object.entries(parse(await output("docker-compose", flags, { env })).services);
  for (const [, { build }] of services)
    expect(readFileSync(join(ROOT, "Dockerfile"), "utf8")).toContain(` AS ${build.target}\n`);
  const lineOf = ({ environment = {}, command }) =>
    [...Object.entries(environment).map(([name, value]) => `${name}='${value}'`), ...command].join(" ");
  return Object.fromEntries(services.map(([name, service]) => [name, lineOf(service)]));
}

describeWith([...LAB, "bird", "etcd", "docker-compose"], "docker-compose.yml", () => {
  it("has a cluster whose commands make a network that hosts can cross", async () => {
    const { "cluster-lab": lab, ...others } = await composed();
    const daemons = Object.entries(others).filter(([name]) => /^(member|etcd)-/.test(name));
    const all = isolated([...daemons.map(([, line]) => `${line} &`), lab, "nsfib status --api 8083"].join("\n"));
    await all.says(/mininet>/);
    all.child.stdin.end(`h1 ${untilAnswered("10.0.11.2")}\n`);
    await all.says(/bytes from 10.0.11.2.*\na +(leader|follower).*\nb +(leader|follower).*\nc \(asked\)/s);
  });

  it("is valid, and its three commands make a network that forwards BIRD's routes", async () => {
    const { controller, bird, lab } = await composed();
    const all = isolated(`${controller} &\n${bird} &\n${lab}`);
    await all.says(/mininet>/);
    all.child.stdin.write(`x11 ip address add 203.0.113.1 dev lo\nh1 ${untilAnswered("203.0.113.1")}\n`);
    await all.says(/bytes from 203.0.113.1/);
    all.child.stdin.end("exit\n");
    expect((await all.exited)[0]).toBe(0);
  });
});

describeWith(LAB, "the tutorial's own mn --controller remote", () => {
  it("gets every host to reach every other", async () => {
    const tutorial = readFileSync(join(ROOT, "docs/mininet.md"), "utf8");
    const [, run, mn] = /^(nsfib run --topology .*)\nsudo (mn .*)/m.exec(tutorial);
    const all = isolated(`export OVS_RUNDIR=$PWD OVS_DBDIR=$PWD OVS_LOGDIR=$PWD OVS_SYSCONFDIR=$PWD
      # mn would raise the machine's limits.
      mount --bind -o ro /proc/sys /proc/sys
      ovsdb-tool create conf.db
      ovsdb-server conf.db --remote=punix:db.sock --detach --no-chdir
      ovs-vsctl --no-wait init
      ovs-vswitchd --disable-system --detach --no-chdir
      ${run} &\n${mn} --switch ovs,datapath=user`);
    await all.says(/mininet>/);
    all.child.stdin.write(`h1 ${untilAnswered("10.0.0.3")}\npingall 5\n`);
    await eventually(() => expect(all.log).toContain("0% dropped (6/6 received)"), 60);
  });
});
