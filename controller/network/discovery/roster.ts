/**
 * The switches that have been admitted, and their ports.
 *
 * Labs are torn down and built again with the same datapath ids and other wiring. But a port's own MAC is new each
 * time, while a real switch keeps it through a reboot. So what was learnt of a port holds as long as its MAC does.
 */
import type { Connection } from "../../../switch-driver/connection.js";
import type { MessageOf } from "../../../switch-driver/openflow/messages.js";
import { isPortUp, type Port } from "../../../switch-driver/openflow/multipart.js";
import { seconds } from "../../support/clock.js";
import { messageOf } from "../../support/errors.js";
import { formatDpid } from "../../topology/topology.js";
import { MOST_PORTS } from "../fabric/fabric.js";
import { PacketOuts } from "../fabric/packet-outs.js";
import { HIGHEST_PORT } from "../pipeline/numbering.js";
import type { Attachment } from "./attachment.js";
import type { Tuning } from "./settings.js";

/** OpenFlow's LOCAL port, which on Open vSwitch has the name of its bridge. */
const LOCAL_PORT = 0xfffffffe;

/** In rounds. */
const DISMANTLING = 2;

export interface StoredSwitch {
  readonly dpid: string;
  readonly name: string;
  /** Each port's number and MAC. */
  readonly ports: readonly (readonly [number, number])[];
}

export interface FoundSwitch {
  readonly dpid: string;
  name: string;
  readonly macs: Map<number, number>;
  readonly portsUp: Set<number>;
  /** When it last connected or disconnected. */
  since: number;
  portLostAt?: number;
  outs?: PacketOuts;
}

export interface RosterEvents {
  /** A switch has joined or been forgotten, or there is something else to store. */
  changed(): void;
  /** `gone` is a port that no longer exists, or has been replaced. */
  port(port: Attachment, state: "up" | "down" | "gone"): void;
}

function nameOf(dpid: bigint, ports: readonly Port[]): string {
  const bridge = ports.find(({ number }) => number === LOCAL_PORT)?.name ?? "";
  if (/^[\w.]+(-[\w.]+)*$/.test(bridge) && !/^(local|tap|drop|blackhole)$/i.test(bridge)) return bridge;
  return dpid < 2n ** 16n ? `s${dpid}` : `s${dpid.toString(16)}`;
}

export class Roster {
  readonly switches = new Map<string, FoundSwitch>();
  /** Those whose ports are being read, which already count toward the limit. */
  private readonly arriving = new Set<Connection>();
  private readonly startedAt = seconds();
  private isStopped = false;

  constructor(
    private readonly tuning: Tuning,
    private readonly events: RosterEvents,
    stored: readonly StoredSwitch[],
  ) {
    for (const { ports, ...own } of stored)
      this.switches.set(own.dpid, { ...own, macs: new Map(ports), portsUp: new Set(), since: this.startedAt });
  }

  stored(): StoredSwitch[] {
    return [...this.switches.values()].map(({ dpid, name, macs }) => ({
      dpid,
      name,
      ports: [...macs],
    }));
  }

  /** Returns whether there is room for it. */
  admit(connection: Connection): boolean {
    const dpid = formatDpid(connection.dpid);
    if (!this.switches.has(dpid)) this.makeWayFor(dpid, this.tuning.settings.forget);
    const all = new Set([dpid, ...this.switches.keys(), ...[...this.arriving].map((own) => formatDpid(own.dpid))]);
    if (!this.switches.has(dpid) && all.size > this.tuning.settings.maxSwitches) return false;
    const ports = new Map<number, Port>();
    const onPortStatus = ({ port, reason }: MessageOf<"portStatus">): void => {
      const own = this.switches.get(dpid);
      if (own && !this.arriving.has(connection)) this.setPort(own, port.number, reason === "delete" ? undefined : port);
      else if (reason === "delete") ports.delete(port.number);
      else if (ports.size < MOST_PORTS) ports.set(port.number, port);
    };
    this.arriving.add(connection.on("portStatus", onPortStatus));
    connection
      .dump({ kind: "ports" }, ({ items }) => {
        for (const port of items) if (ports.size < MOST_PORTS) ports.set(port.number, port);
      })
      .then(
        () => this.seat(connection, [...ports.values()]),
        (error) => connection.close(`its ports could not be read: ${messageOf(error)}`),
      )
      .finally(() => this.arriving.delete(connection));
    return true;
  }

  has({ dpid, port }: Attachment): boolean {
    return this.switches.get(dpid)?.macs.has(port) === true;
  }

  send({ dpid, port }: Attachment, frame: Buffer): void {
    const own = this.switches.get(dpid);
    if (own?.portsUp.has(port)) own.outs?.send(port, frame, true);
  }

  /** Every port that is up on a switch that is connected. */
  livePorts(): Attachment[] {
    return this.connected().flatMap(({ dpid, portsUp }) => [...portsUp].map((port) => ({ dpid, port })));
  }

  connected(): FoundSwitch[] {
    return [...this.switches.values()].filter(({ outs }) => outs);
  }

  /** While no switch is connected the fault may be ours, so then none is forgotten. */
  forgetAbsent(now: number, isStated: (dpid: string) => boolean): void {
    const connectedFor = Math.max(...this.connected().map(({ since }) => now - since));
    for (const own of this.switches.values())
      if (!own.outs && Math.min(connectedFor, now - own.since) > this.tuning.settings.forget && !isStated(own.dpid))
        this.forget(own);
  }

  /** The connections that end from now on are ended by us. */
  stop(): void {
    this.isStopped = true;
  }

  private seat(connection: Connection, ports: readonly Port[]): void {
    if (connection.state === "closed" || this.isStopped) return;
    const dpid = formatDpid(connection.dpid);
    const known = this.switches.get(dpid);
    const usable = ports.filter(({ number }) => number <= HIGHEST_PORT);
    const isRenewed = known && usable.length > 0 && !usable.some(({ number, mac }) => known.macs.get(number) === mac);
    if (isRenewed && known.macs.size > 0) this.makeWayFor(dpid, 0);
    const own: FoundSwitch = known ?? { dpid, name: "", macs: new Map(), portsUp: new Set(), since: 0 };
    const outs = new PacketOuts(connection, this.tuning.timers);
    this.switches.set(dpid, own);
    Object.assign(own, { name: nameOf(connection.dpid, ports), outs, since: seconds() });
    for (const port of own.macs.keys())
      if (!usable.some(({ number }) => number === port)) this.setPort(own, port, undefined);
    for (const port of usable) this.setPort(own, port.number, port);
    own.portLostAt = undefined;
    connection.once("closed", () => {
      if (own.outs !== outs || this.isStopped) return;
      Object.assign(own, { outs: undefined, since: seconds() });
      own.portsUp.clear();
      // Mininet deletes a switch's ports just before the switch, which may not get to report them all.
      const isDismantled = seconds() - (own.portLostAt ?? -Infinity) < DISMANTLING * this.tuning.timers.probe;
      if (own.macs.size === 0 || isDismantled) this.forget(own);
    });
    this.events.changed();
  }

  /** A newcomer that finds no other switch connected is the first of a new network, which need not wait for the old. */
  private makeWayFor(dpid: string, absentFor: number): void {
    if (this.connected().length > 0) return;
    for (const own of this.switches.values())
      if (own.dpid !== dpid && seconds() - own.since >= absentFor) this.forget(own);
  }

  private forget(own: FoundSwitch): void {
    for (const port of own.macs.keys()) this.setPort(own, port, undefined);
    this.switches.delete(own.dpid);
    this.events.changed();
  }

  private setPort(own: FoundSwitch, port: number, described: Port | undefined): void {
    const { dpid, macs, portsUp } = own;
    if (this.isStopped || port > HIGHEST_PORT || (macs.size >= MOST_PORTS && !macs.has(port))) return;
    const isNew = macs.get(port) !== described?.mac;
    if (isNew && macs.delete(port)) {
      own.portLostAt = seconds();
      this.events.port({ dpid, port }, "gone");
    }
    const isUp = described !== undefined && isPortUp(described);
    if (described) macs.set(port, described.mac);
    if (isNew) this.events.changed();
    if (isUp === portsUp.has(port) && isUp) return;
    portsUp[isUp ? "add" : "delete"](port);
    this.events.port({ dpid, port }, isUp ? "up" : "down");
  }
}
