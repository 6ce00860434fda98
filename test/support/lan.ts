import { pino } from "pino";
import { expect, onTestFinished } from "vitest";
import { configOf } from "../../controller/core/config.js";
import { Controller } from "../../controller/core/controller.js";
import { discoveryStatus } from "../../controller/core/found.js";
import { linkStatuses, statusOf } from "../../controller/core/status.js";
import { formatAddress, parseAddress } from "../../controller/ip/text.js";
import { answer, question } from "../../controller/network/packets/build.js";
import { parseFrame } from "../../controller/network/packets/parse.js";
import { range, sum } from "../../controller/support/arrays.js";
import { EmulatedSwitch } from "../../switch-driver/emulator/switch.js";
import { PORT } from "../../switch-driver/openflow/constants.js";
import { QUICK_TIMERS } from "./emulation.js";
import { ipFrame } from "./frames.js";
import { eventually } from "./processes.js";

/** A host that answers for its address, and keeps what it is sent. */
class Host {
  readonly frames = [];
  isSilent = false;

  constructor(
    readonly lan,
    public port,
    readonly address,
    readonly mac,
  ) {}

  /** The sources of the IP packets that it has been sent. */
  get sources() {
    return this.frames.filter(({ kind }) => kind === "ip").map(({ source }) => formatAddress(source));
  }

  /** The MACs that it has been told for an address. */
  told(address) {
    return this.frames.flatMap((own) =>
      own.kind === "answer" && formatAddress(own.target) === address ? own.senderMac : [],
    );
  }

  ask(target) {
    this.lan.enter(this.port, question({ mac: this.mac, address: parseAddress(this.address) }, parseAddress(target)));
  }

  announce() {
    this.ask(this.address);
  }

  /** To its switch's MAC, unless it has a static entry. */
  send(to, { mac = 0x020000000000 + Number(this.port.split(":")[0]), from = this.address } = {}) {
    const frame = ipFrame({ from, to });
    frame.writeUIntBE(mac, 0, 6);
    frame.writeUIntBE(this.mac, 6, 6);
    this.lan.enter(this.port, frame);
  }

  receive(bytes) {
    const frame = parseFrame(bytes);
    if (frame.kind === "ip" && frame.receiverMac !== this.mac) return;
    this.frames.push({ ...frame, raw: bytes });
    if (frame.kind === "question" && formatAddress(frame.target) === this.address && !this.isSilent)
      this.lan.enter(this.port, answer(frame, this.mac));
  }
}

/** Emulated switches and hosts under discovery. Frames go by the switches' own flows. A port is written `dpid:port`. */
export class Lan {
  readonly switches = new Map();
  readonly cables = new Map();
  readonly hosts = [];
  packetIns = 0;

  /** `wiring` is cables such as `1:1-2:1`, and lone datapath ids. */
  static async start(wiring, values = {}, options = {}) {
    const lan = Object.assign(new Lan(), { options });
    lan.values = {
      discover: true,
      log: "silent",
      openflow: { listen: 0 },
      api: { listen: 0 },
      ...values,
      timers: { ...QUICK_TIMERS, probe: 0.2, ...values.timers },
    };
    await lan.startController();
    lan.values.openflow = { listen: lan.controller.openflowPort };
    onTestFinished(async () => {
      for (const own of lan.switches.values()) own.stop();
      await lan.controller.stop();
    });
    lan.add(wiring);
    return lan;
  }

  async startController() {
    this.controller = await Controller.start(await configOf(this.values), pino({ level: "silent" }));
  }

  add(wiring) {
    for (const ends of wiring.split(" ").map((cable) => cable.split("-"))) {
      if (ends.length > 1) this.cables.set(ends[0], ends[1]).set(ends[1], ends[0]);
      for (const dpid of ends.map((end) => Number(end.split(":")[0])).filter((own) => !this.switches.has(own))) {
        const own = new EmulatedSwitch({
          dpid: BigInt(dpid),
          ports: range(8).map((at) => at + 1),
          reconnectMs: 50,
          ...this.options,
        });
        own.onFrame = (port, frame) =>
          port === PORT.table ? this.enter(`${dpid}:${PORT.controller}`, frame) : this.leave(`${dpid}:${port}`, frame);
        this.switches.set(dpid, own);
        own.start(this.controller.openflowPort);
      }
    }
  }

  host(port, address, mac = 0x0a0000000001 + this.hosts.length) {
    this.hosts.push(new Host(this, port, address, mac));
    return this.hosts.at(-1);
  }

  setPort(name, isUp) {
    const [dpid, port] = name.split(":").map(Number);
    this.switches.get(dpid).setPort(port, isUp);
  }

  enter(name, bytes, state = undefined, hops = 0) {
    if (hops > 64) throw new Error("a frame loops");
    const [dpid, inPort] = name.split(":").map(Number);
    const [own, frame] = [this.switches.get(dpid), parseFrame(bytes)];
    const ethType = bytes.readUInt16BE(12);
    const isDiscovery = ethType === 0x86dd && frame.kind !== "ip";
    const packet = state ?? {
      ethDst: bytes.readUIntBE(0, 6),
      ethSrc: bytes.readUIntBE(6, 6),
      ethType,
      ipDst: frame.destination,
      ...(isDiscovery && { ipProto: 58, icmpv6Type: bytes[54] }),
    };
    const out = own.datapath.forward({ ...packet, inPort }, (port) => own.isPortUp(port));
    if (!out || !own.isPortUp(inPort)) return;
    const rewritten = Buffer.from(bytes);
    rewritten.writeUIntBE(out.packet.ethDst, 0, 6);
    rewritten.writeUIntBE(out.packet.ethSrc, 6, 6);
    if (out.port !== PORT.controller) return this.leave(`${dpid}:${out.port}`, rewritten, out.packet, hops + 1);
    if (frame.kind === "ip") this.packetIns++;
    own.punt(inPort, rewritten);
  }

  leave(name, bytes, state = undefined, hops = 0) {
    if (this.cables.has(name)) this.enter(this.cables.get(name), bytes, state, hops);
    for (const host of this.hosts) if (host.port === name) host.receive(bytes);
  }

  get status() {
    return statusOf(this.controller);
  }

  get changes() {
    return sum([...this.switches.values()].map(({ changes }) => changes));
  }

  get links() {
    return linkStatuses(this.controller).map(({ name }) => name);
  }

  /** Each host that has been found, as `address switch:port`. */
  get found() {
    return discoveryStatus(this.controller).hosts.map((own) => `${own.address} ${own.switch}:${own.port}`);
  }

  settle(switches = this.switches.size, links = this.cables.size / 2) {
    return eventually(() => {
      const { status, controller } = this;
      const { isSteady } = controller.discoverer.discovery;
      expect([status.switches.length, this.links.length, status.phase, isSteady]).toEqual([
        switches,
        links,
        "settled",
        true,
      ]);
    });
  }

  alarm(pattern) {
    return eventually(() => expect(this.status.alarms.map(({ message }) => message).join("\n")).toMatch(pattern), 10);
  }

  /** Waits until one host's packets reach another without the controller. */
  isSwitched(from, to, options?, address = to.address) {
    return eventually(() => {
      const [before, packetIns] = [to.sources.length, this.packetIns];
      from.send(address, options);
      expect(
        [to.sources.length - before, this.packetIns - packetIns],
        `to ${address}: ${JSON.stringify([this.status.held, this.status.alarms, this.found])}`,
      ).toEqual([1, 0]);
    }, 20);
  }
}
