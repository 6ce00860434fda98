import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, onTestFinished } from "vitest";
import { stringify } from "yaml";
import { loadConfig } from "../../controller/core/config.js";
import { freePorts, LocalEtcd } from "../../controller/lab/etcd.js";
import { Lab } from "../../controller/lab/lab.js";
import { Random } from "../../controller/support/random.js";
import { etcdClient } from "../support/cluster.js";
import { routeText, syntheticRoutes } from "../support/emulation.js";
import { Rig, TARGET, TRIANGLE } from "../support/lab.js";
import { describeWith, LAB, scratch } from "../support/machine.js";
import { eventually, runController } from "../support/processes.js";
import { startRelay } from "../support/relay.js";
import { Wires } from "../support/wires.js";

const files = scratch();
const NAMES = ["a", "b", "c"];
const EXITS = ["s1", "s2", "s3"];
const routes = files.write(routeText(syntheticRoutes(2000, EXITS)));

/** Three processes, a three-node etcd and Open vSwitch, all with their default timers, and switches of a low rate. */
class ClusterRig extends Rig {
  files = files;
  wires = new Wires();
  members = [];
  /** By prefix: the exits that it may have. A write that was not acknowledged may or may not have been stored. */
  written = new Map();

  async start() {
    this.etcd = await LocalEtcd.start(files.path(), 3);
    onTestFinished(() => this.etcd.stop());
    for (const name of NAMES) this.members.push(await this.configure(name));
    this.lab = await Lab.start((await loadConfig(this.members[0].config)).topology);
    onTestFinished(() => this.lab.stop());
    await Promise.all(this.members.map((member) => this.run(member)));
    await this.lab.connect(...this.members.map(({ tap }) => ({ host: "127.0.0.1", port: tap.port })));
    await this.balanced();
    await this.ready();
    await this.moveTarget();
    return this;
  }

  async configure(name) {
    const [openflow, listen] = await freePorts(2);
    const member = { name, tap: await startRelay(openflow) };
    const toEtcd = (url) => this.wires.leadTo(Number(new URL(url).port), () => [member.pid]);
    const etcd = (await Promise.all(this.etcd.urls.map(toEtcd))).map((port) => `http://127.0.0.1:${port}`);
    const advertise = await this.wires.leadTo(listen, (caller) => [member.pid, caller()]);
    const values = { topology: TRIANGLE, routes, rate: 1000, api: { listen: 0 }, openflow: { listen: openflow } };
    member.config = files.write(stringify({ ...values, cluster: { etcd, name, listen, advertise } }), `${name}.yaml`);
    return member;
  }

  async run(member) {
    Object.assign(member, await runController(member.config, undefined, ({ pid }) => Object.assign(member, { pid })));
  }

  get able() {
    return this.members.filter((member) => member !== this.victim);
  }

  get controller() {
    return this.able[0];
  }

  /** Waits until each member has a switch again, and says so. */
  async balanced() {
    const members = NAMES.map((name) => ({ name, role: expect.stringMatching(/er$/), switches: [expect.any(String)] }));
    for (const { get } of this.members)
      await eventually(
        async () => expect(await get("/v1/status")).toMatchObject({ ready: true, cluster: { members } }),
        60,
      );
  }

  async inRole(role) {
    const { members } = (await this.controller.get("/v1/status")).cluster;
    return this.members[members.findIndex((own) => own.role === role)];
  }

  /** Resolves with the answer, or nothing if none comes. */
  async write({ url }, prefix, exit, query = "") {
    this.written.set(prefix, [...(this.written.get(prefix) ?? [undefined]), exit]);
    const body = JSON.stringify(exit ? { announce: [{ prefix, exit }] } : { withdraw: [prefix] });
    const request = { method: "POST", headers: { "content-type": "application/json" }, body };
    const response = await fetch(`${url}/v1/routes${query}`, request).catch(() => undefined);
    if (response?.ok) this.written.set(prefix, [exit]);
    return response && { status: response.status, ...(await response.json()) };
  }

  /** Writes through every member, the one that is about to fail too. What it returns stops that. */
  churn() {
    let isOver = false;
    const writers = this.members.map(async (member, index) => {
      const random = new Random(index + 1);
      while (!isOver) {
        await this.write(member, `100.${100 + index}.${random.below(200)}.0/24`, random.pick([...EXITS, undefined]));
        await sleep(100);
      }
    });
    return () => {
      isOver = true;
      return Promise.all(writers);
    };
  }

  /** Moves the route that is being pinged to its other exit, which every switch must confirm. Returns the seconds taken. */
  async moveTarget(since = performance.now()) {
    this.exit = this.exit === "s2" ? "s3" : "s2";
    const answer = await this.write(this.controller, `${TARGET}/32`, this.exit, "?wait=30");
    expect(answer).toEqual({ status: 200, confirmed: true });
    const seconds = (performance.now() - since) / 1000;
    await this.trafficGoesTo(this.exit.replace("s", "x"));
    return seconds;
  }

  async expectAllStored() {
    for (const { get } of this.members) {
      const stored = new Map((await get("/v1/routes?source=api")).routes.map(({ prefix, exit }) => [prefix, exit]));
      expect([...this.written].filter(([prefix, exits]) => !exits.includes(stored.get(prefix)))).toEqual([]);
    }
  }

  get flowMods() {
    return this.members.map(({ tap }) => tap.counts.changes);
  }
}

/** Each returns what ends it. */
const FAULTS = {
  "kill -9": async (rig, member) => {
    await member.kill();
    return () => rig.run(member);
  },
  SIGSTOP: (_, { child }) => {
    child.kill("SIGSTOP");
    return () => child.kill("SIGCONT");
  },
  // It still reaches the switches, which is what could do harm.
  "a partition": ({ wires }, { pid }) => {
    wires.cut(pid);
    return () => wires.cut();
  },
};

describeWith([...LAB, "etcd", "ss"], "three members on Open vSwitch", () => {
  it("lose no ping and no route whichever fails and however, and route changes flow again within 5 s", async () => {
    const rig = await new ClusterRig().start();
    const stopPings = await Promise.all([rig.pinging(TARGET), rig.pinging("10.0.2.2")]);

    const before = rig.flowMods;
    const leader = await rig.inRole("leader");
    await leader.kill();
    await rig.run(leader);
    await rig.balanced();
    await rig.controller.settled();
    expect(rig.flowMods).toEqual(before);

    const stopChurn = rig.churn();
    const waits = {};
    for (const [name, fail] of Object.entries(FAULTS)) {
      for (const role of ["leader", "follower"]) {
        rig.victim = await rig.inRole(role);
        const since = performance.now();
        const mend = await fail(rig, rig.victim);
        waits[`${name} of a ${role}`] = await rig.moveTarget(since);
        await eventually(async () => {
          const { switches } = await rig.controller.get("/v1/status");
          expect(switches.filter(({ owner }) => !rig.able.some((member) => member.name === owner))).toEqual([]);
        });
        await mend();
        rig.victim = undefined;
        await rig.balanced();
      }
    }

    const statuses = await Promise.all(rig.etcd.urls.map((url) => etcdClient({ etcd: url }).maintenance.status()));
    const since = performance.now();
    await rig.etcd.stopNode(statuses.findIndex(({ header, leader: id }) => header.member_id === id));
    waits["the loss of etcd's leader"] = await rig.moveTarget(since);

    await rig.etcd.stop();
    for (const member of rig.members) {
      await eventually(async () =>
        expect((await member.get("/v1/status")).alarms.map(({ kind }) => kind)).toContain("etcd"),
      );
      const error = expect.stringMatching(/^etcd cannot be reached at .*; nothing was changed$/);
      expect(await member.call("POST", "/v1/routes", { withdraw: [`${TARGET}/32`] })).toEqual({
        status: 503,
        body: { error },
      });
    }
    for (const node of rig.etcd.urls.keys()) rig.etcd.startNode(node);
    await eventually(async () => {
      const { alarms } = await rig.controller.get("/v1/status");
      // A switch may have given up on a frozen member in mid-handshake, and that alarm takes its time to lapse.
      expect(alarms.filter(({ kind }) => kind !== "handshake")).toEqual([]);
    });
    await rig.moveTarget();

    await stopChurn();
    for (const stop of stopPings)
      expect(await stop()).toMatchObject({ lost: 0, longestGap: expect.toSatisfy((gap) => gap < 1) });
    expect(Object.entries(waits).filter(([, seconds]) => seconds > 5)).toEqual([]);
    expect(rig.written.size).toBeGreaterThan(200);
    await rig.expectAllStored();
    await rig.isSound();
    await rig.packetsPass();
  });
});
