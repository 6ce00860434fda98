import { pino } from "pino";
import { expect, onTestFinished } from "vitest";
import { configOf } from "../../controller/core/config.js";
import { Controller } from "../../controller/core/controller.js";
import { EmulatedNetwork } from "../../controller/core/emulation.js";
import { statusOf } from "../../controller/core/status.js";
import { verifyLive } from "../../controller/core/verify-live.js";
import { firstAddress } from "../../controller/ip/prefix.js";
import { formatPrefix, parsePrefix } from "../../controller/ip/text.js";
import { macOf } from "../../controller/network/pipeline/numbering.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { sum } from "../../controller/support/arrays.js";
import { eventually } from "./processes.js";

export const QUICK_TIMERS = { probe: 0.1, neighbour: 0.3, damping: 0.3, dead: 1, rollout: 2, shed: 0.3, reply: 2 };
export const EXITS = ["s1", "s3", "s4", "s6"];

export const routeText = (routes) => routes.map(({ prefix, exit }) => `${formatPrefix(prefix)} ${exit}\n`).join("");
export const syntheticRoutes = (size, exits = EXITS) => new SyntheticTable(size, exits, 1).routes;

/** A controller in this process, with emulated switches. */
export class Emulation {
  static async start(values = {}, optionsOf = (_) => ({})) {
    const self = new Emulation();
    self.values = {
      topology: "grid:rows=2,columns=3,maxCost=3",
      window: 0,
      log: "silent",
      openflow: { listen: 0 },
      api: { listen: 0 },
      ...values,
      timers: { ...QUICK_TIMERS, ...values.timers },
    };
    await self.startController();
    self.values.openflow = { ...self.values.openflow, listen: self.controller.openflowPort };
    self.network = new EmulatedNetwork(self.controller.topology, (sw) => ({ reconnectMs: 50, ...optionsOf(sw) }));
    self.switches = self.network.switches;
    self.network.start(self.controller.openflowPort);
    onTestFinished(async () => {
      self.network.stop();
      await self.controller.stop();
    });
    return self;
  }

  /** The same, once the first tables are in. */
  static async settled(values?, optionsOf?) {
    const self = await Emulation.start(values, optionsOf);
    await self.settle();
    return self;
  }

  async startController() {
    this.controller = await Controller.start(await configOf(this.values), pino({ level: "silent" }));
  }

  async restart() {
    await this.controller.stop();
    await this.startController();
  }

  get status() {
    return statusOf(this.controller);
  }

  /** The flow-mods and group-mods that the switches have carried out. */
  get changes() {
    return sum(this.switches.map(({ changes }) => changes));
  }

  /** Waits until the switches have confirmed everything, the neighbours' MACs included. */
  async settle() {
    const { topology } = this.controller;
    const answering = [...topology.exits.keys()].filter(
      (exit) => topology.exits[exit].kind === "peer" && !this.network.silentExits.has(exit),
    );
    const isResolved = (exit) =>
      !this.controller.fabric.isInService(topology.exits[exit].switch) ||
      this.controller.fabric.neighbourMac(exit, 4) !== undefined;
    await eventually(() => expect(answering.every(isResolved)).toBe(true));
    if (!(await this.controller.confirmation(60_000))) throw new Error(`not settled: ${JSON.stringify(this.status)}`);
  }

  /** Waits until the tables read back from the switches pass the all-address check. */
  isSound(seconds = 60) {
    return eventually(
      async () => expect(await verifyLive(this.controller)).toMatchObject({ examples: [], pending: 0 }),
      seconds,
    );
  }

  alarm(kind) {
    return eventually(
      () =>
        this.status.alarms.find((alarm) => alarm.kind === kind)?.message ??
        Promise.reject(new Error(`no ${kind} alarm`)),
    );
  }

  async route(prefix, exit) {
    const changes = [{ prefix: parsePrefix(prefix), exit }];
    await this.controller.changeRoutes(changes);
    return this.controller.confirmation(20_000, changes);
  }

  /** Where the switches' own flows take a packet: an exit's name, "controller", "dropped" or "loops". */
  walk(destination, from) {
    const { switches, exits } = this.controller.topology;
    const ipDst = firstAddress(typeof destination === "string" ? parsePrefix(destination) : destination);
    let packet = { inPort: 0, ethDst: macOf(switches[from]), ethType: ipDst.family === 4 ? 0x800 : 0x86dd, ipDst };
    for (let sw = from, hops = 0; hops < 64; hops++) {
      const own = this.switches[sw];
      const out = own.datapath.forward(packet, (port) => own.isPortUp(port));
      if (!out || !own.isPortUp(out.port)) return "dropped";
      const far = this.network.cables[sw].get(out.port);
      if (!far) return exits.find((exit) => exit.switch === sw && exit.port === out.port)?.name ?? "controller";
      [sw, packet] = [far.switch, { ...out.packet, inPort: far.port }];
    }
    return "loops";
  }

  /** The distinct fates of a packet from all switches. */
  fates(destination) {
    return [...new Set(this.switches.map((_, from) => this.walk(destination, from)))];
  }

  /** Checks by the switches' own flows that a route's first address leaves by its exit, or has one of some other fates. */
  expectDelivery(routes, ...tolerated) {
    const { fib } = this.controller.engine;
    for (const { prefix } of routes) {
      const { target } = fib.classes.all[fib.classOf(fib.trie.covering(firstAddress(prefix)))];
      const exit = fib.topology.exits[target]?.name ?? "dropped";
      expect(
        this.fates(prefix).filter((fate) => fate !== exit && !tolerated.includes(fate)),
        formatPrefix(prefix),
      ).toEqual([]);
    }
  }
}
