import { randomUUID } from "node:crypto";
import { Etcd3 } from "etcd3";
import { pino } from "pino";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { startApi } from "../../controller/api/server.js";
import { configOf } from "../../controller/core/config.js";
import { Controller } from "../../controller/core/controller.js";
import { EmulatedNetwork } from "../../controller/core/emulation.js";
import { statusOf } from "../../controller/core/status.js";
import { freePorts, LocalEtcd } from "../../controller/lab/etcd.js";
import { Emulation, QUICK_TIMERS } from "./emulation.js";
import { client, eventually } from "./processes.js";

/** One etcd for a file's tests. What it returns gives a test the config of a cluster of its own. */
export function useEtcd(files) {
  let etcd;
  beforeAll(async () => {
    etcd = await LocalEtcd.start(files.path());
  });
  afterAll(() => etcd.stop());
  return () => ({ etcd: etcd.urls, prefix: `/${randomUUID()}/` });
}

/** etcd as another program sees it. */
export function etcdClient({ etcd }, options = {}) {
  const own = new Etcd3({ hosts: etcd, ...options });
  onTestFinished(() => own.close());
  return own;
}

/** Members in this process, with a real etcd and emulated switches. `controller` is the leader. */
export class EmulatedCluster extends Emulation {
  members = {};

  static async start(cluster, values = {}, { names = ["a", "b", "c"], running = names, network = undefined } = {}) {
    const self = new EmulatedCluster();
    const ports = await freePorts(names.length);
    self.valuesOf = (name) => ({
      topology: "grid:rows=2,columns=3,maxCost=3",
      window: 0,
      api: { listen: 0 },
      ...(typeof values === "function" ? values(name) : values),
      timers: { ...QUICK_TIMERS, dead: 5, rollout: 10, reply: 10, ...values.timers },
      openflow: { listen: ports[names.indexOf(name)] },
      cluster: { ...cluster, name },
    });
    onTestFinished(async () => {
      self.network?.stop();
      await Promise.all(Object.keys(self.members).map((name) => self.leave(name)));
    });
    for (const name of running) await self.join(name);
    self.network = network ?? new EmulatedNetwork(self.controller.topology, () => ({ reconnectMs: 50 }));
    self.switches = self.network.switches;
    self.network.start(...ports);
    return self;
  }

  static async settled(...given) {
    const self = await EmulatedCluster.start(...given);
    await self.balanced();
    return self;
  }

  get leader() {
    const all = Object.values(this.members);
    return all.find(({ controller }) => controller.cluster.isLeader) ?? all[0];
  }

  get followers() {
    return Object.values(this.members).filter((member) => member !== this.leader);
  }

  get controller() {
    return this.leader.controller;
  }

  ownerOf(sw) {
    return this.members[this.status.switches[sw].owner];
  }

  async join(name, values = {}) {
    const config = await configOf({ ...this.valuesOf(name), ...values });
    const controller = await Controller.start(config, pino({ level: process.env.LOG ?? "silent" }).child({ name }));
    const api = await startApi(controller);
    this.members[name] = { name, controller, api, ...client(api.url), status: () => statusOf(controller) };
    return this.members[name];
  }

  async leave(name) {
    const { api, controller } = this.members[name];
    delete this.members[name];
    await api.close();
    await controller.stop();
  }

  /** Waits until every member says that the switches are evenly shared and have confirmed everything. */
  async balanced(count = Object.keys(this.members).length) {
    await eventually(() => {
      const { phase, cluster } = this.status;
      const shares = cluster.members.map(({ switches }) => switches.length).filter(Boolean);
      expect([phase, shares.length, Math.max(...shares) - Math.min(...shares) <= 1]).toEqual(["settled", count, true]);
    });
    await this.settle();
  }
}
