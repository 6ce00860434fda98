import { EventEmitter } from "node:events";
import type { Connection } from "../../../switch-driver/connection.js";
import { PORT } from "../../../switch-driver/openflow/constants.js";
import type { SwitchError } from "../../../switch-driver/openflow/errors.js";
import type { MessageOf } from "../../../switch-driver/openflow/messages.js";
import { isPortUp } from "../../../switch-driver/openflow/multipart.js";
import type { Health } from "../../engine/health.js";
import type { Family } from "../../ip/prefix.js";
import { seconds } from "../../support/clock.js";
import { messageOf } from "../../support/errors.js";
import { inSlices } from "../../support/slices.js";
import type { Work } from "../../support/work.js";
import type { LinkCost } from "../../topology/graph.js";
import { type Exit, formatDpid, linkName, type SwitchId, type Topology } from "../../topology/topology.js";
import type { Alarms } from "../alarms.js";
import { withTag } from "../packets/build.js";
import { Prober } from "../packets/lldp.js";
import { macOf } from "../pipeline/numbering.js";
import type { Host, Surroundings } from "../pipeline/wiring.js";
import { ExitMonitor, type PortStates } from "./exits.js";
import { Gateway } from "./gateway.js";
import { greet } from "./greetings.js";
import { type Jack, LinkMonitor, type LinkState, MISSES_ALLOWED } from "./links.js";
import { MtuMonitor } from "./mtu.js";
import { type Explorer, type PacketCounts, PacketIns } from "./packet-ins.js";
import { PacketOuts } from "./packet-outs.js";
import { SessionResets } from "./session-resets.js";
import type { Elsewhere, Hearing, Round } from "./sightings.js";
import { Storms } from "./storms.js";

/** All in seconds. */
export interface FabricTimers {
  /** Between LLDP probes, and between the tries of an ARP or ND question. */
  readonly probe: number;
  /** Between questions to an exit's neighbour that answers. */
  readonly neighbour: number;
  /** The half-life of a flapping link's penalty. */
  readonly damping: number;
  /** How long a disconnected switch is assumed to go on forwarding. */
  readonly dead: number;
  /** How long IPv6 hosts are told to trust their gateway's MAC, if they are. */
  readonly reachable?: number;
}

/** What the operator has changed in the running topology, by the names of links and switches. */
export interface Overrides {
  readonly costs: Readonly<Record<string, readonly [number, number]>>;
  readonly drainedLinks: readonly string[];
  readonly drainedSwitches: readonly string[];
}

export const NO_OVERRIDES: Overrides = { costs: {}, drainedLinks: [], drainedSwitches: [] };

interface Events {
  attached: [sw: SwitchId, connection: Connection];
  detached: [sw: SwitchId, reason: string];
  link: [link: number, state: LinkState];
  /** A link, switch or exit has come into or gone out of service. */
  health: [];
  /** A MAC that a switch's groups or flows hold has changed. */
  macs: [sw: SwitchId, mayWait: boolean];
  /** The rest are for a cluster. A switch that is released stays connected, but is no longer ours. */
  released: [sw: SwitchId];
  port: [];
  hearing: [Hearing];
  round: [Round];
}

interface Seat {
  connection?: Connection;
  packetOuts?: PacketOuts;
  detach?(): void;
  /** Whether it has the flows that pass probes and answers to the controller. */
  isListening: boolean;
  listeningSince: number;
  /** The echo sent after the latest probes. */
  echo?: "awaited" | "answered";
  isInService: boolean;
  absentSince: number;
  readonly ports: Map<number, boolean>;
  /** Only while another member of a cluster hears it. */
  elsewhere?: Elsewhere;
}

export const MOST_PORTS = 4096;

/** The live network apart from its routes: which switches, links and exits work, and who is attached. */
export class Fabric extends EventEmitter<Events> implements Surroundings {
  /** It gains an exit for each adjacency. */
  readonly topology: Topology;
  readonly links: LinkMonitor;
  readonly exits: ExitMonitor;
  readonly gateway: Gateway;
  readonly sessionResets: SessionResets;
  readonly prober = new Prober();
  mtus: MtuMonitor;
  private readonly allExits: Exit[];
  private readonly seats: Seat[];
  private timer: NodeJS.Timeout | undefined;
  readonly timers: FabricTimers;
  private readonly linkNames: string[];
  private readonly packetIns: PacketIns;
  private readonly storms: Storms;
  overrides = NO_OVERRIDES;

  constructor(
    given: Topology,
    timers: FabricTimers,
    packetInRate: number,
    mtu: number,
    private readonly alarms: Alarms,
    packets: PacketCounts,
    readonly explorer?: Explorer,
  ) {
    super();
    this.allExits = [...given.exits];
    const topology = { ...given, exits: this.allExits };
    this.topology = topology;
    this.timers = { ...timers };
    this.linkNames = topology.links.map((link) => linkName(topology, link));
    this.seats = topology.switches.map(() => ({
      isListening: false,
      listeningSince: 0,
      isInService: true,
      absentSince: seconds(),
      ports: new Map(),
    }));
    this.links = new LinkMonitor(topology, alarms, this.timers, (link, state) => {
      this.emit("link", link, state);
      this.emit("health");
    });
    this.gateway = new Gateway(topology, this.timers, (jack, frame) => this.sendFrame(jack, frame), {
      macChanged: (sw, mayWait) => this.emit("macs", sw, mayWait),
      exitChanged: (exit) => this.exits.report([exit, topology.exits[exit].parent ?? []].flat()),
      speakerChanged: () => this.exits.reportSpeakers(),
    });
    const ports: PortStates = {
      isInService: (sw) => this.isInService(sw),
      hasCarrier: (jack) => this.seats[jack.switch].ports.get(jack.port) !== false,
      isMuted: (jack) => this.isMuted(jack),
    };
    this.exits = new ExitMonitor(topology, this.gateway, ports, alarms, () => this.emit("health"));
    this.mtus = new MtuMonitor(topology, mtu);
    this.sessionResets = new SessionResets(this, alarms, (jack, frame) => this.sendFrame(jack, frame));
    this.storms = new Storms(topology, alarms);
    this.packetIns = new PacketIns(this, this.prober, packets, this.storms);
    this.retune(timers, packetInRate, mtu);
  }

  /** Takes up new settings, and keeps all that it knows. */
  retune(timers: FabricTimers, packetInRate: number, mtu: number): void {
    Object.assign(this.timers, { reachable: undefined }, timers);
    if (mtu !== this.mtus.mtu) this.mtus = new MtuMonitor(this.topology, mtu);
    this.packetIns.setRate(packetInRate);
    clearInterval(this.timer);
    this.timer = setInterval(() => this.tick(seconds()), timers.probe * 1000);
  }

  connectionOf(sw: SwitchId): Connection | undefined {
    return this.seats[sw].connection;
  }

  elsewhere(sw: SwitchId): Elsewhere | undefined {
    return this.seats[sw]?.elsewhere;
  }

  /** Whether it is connected to whoever owns it. */
  isConnected(sw: SwitchId): boolean {
    return this.seats[sw].elsewhere?.isConnected ?? this.seats[sw].connection !== undefined;
  }

  portsOf(sw: SwitchId): ReadonlyMap<number, boolean> {
    return this.seats[sw].ports;
  }

  mutedPortsOf(sw: SwitchId): readonly number[] {
    const { elsewhere, packetOuts } = this.seats[sw];
    return elsewhere?.mutedPorts ?? packetOuts?.mutedPorts ?? [];
  }

  /** Leaves a switch to another member, and goes by that one's word. */
  release(sw: SwitchId): void {
    const seat = this.seats[sw];
    const [isConnected, mutedPorts] = [this.isConnected(sw), this.mutedPortsOf(sw)];
    if (seat.connection) this.emit("released", sw);
    seat.detach?.();
    seat.packetOuts = undefined;
    seat.elsewhere = { isConnected, mutedPorts, isAttentive: false, round: undefined };
  }

  /** Makes a switch ours. It gets its full time to be attached. */
  claim(sw: SwitchId): void {
    Object.assign(this.seats[sw], { elsewhere: undefined, absentSince: seconds() });
  }

  isInService(sw: SwitchId): boolean {
    return this.seats[sw].isInService;
  }

  readonly linkCost: LinkCost = (link, side) => this.costWith(this.overrides, link, side);

  costWith({ costs, drainedLinks, drainedSwitches }: Overrides, link: number, side: number): ReturnType<LinkCost> {
    const ends = this.topology.links[link];
    const name = this.linkNames[link];
    const isUp = this.links.state(link) === "up" && ends.every((end) => this.isInService(end.switch));
    const cost = ends[side].cost === Infinity ? Infinity : (costs[name]?.[side] ?? ends[side].cost);
    // Only the way into a drained switch is made dear, so that its own traffic leaves as before.
    const drained =
      drainedLinks.includes(name) || drainedSwitches.includes(this.topology.switches[ends[1 - side].switch].name);
    return { cost: isUp ? cost : Infinity, drained };
  }

  /** The state of the topology now, or as it would be with other overrides. */
  health(overrides = this.overrides): Health {
    const { links, exits, switches } = this.topology;
    return {
      links: links.map((ends, link) => ends.map((_, side) => this.costWith(overrides, link, side))),
      exitFaults: exits.map((_, exit) => this.exitFault(exit)),
      inService: this.seats.map(({ isInService }) => isInService),
      drained: switches.map(({ name }) => overrides.drainedSwitches.includes(name)),
    };
  }

  setOverrides(overrides: Overrides): void {
    this.overrides = overrides;
    this.emit("health");
  }

  neighbourMac(exit: number, family: Family): number | undefined {
    return this.gateway.neighbours.macOf(exit, family);
  }

  speakerMac(speaker: number): number | undefined {
    return this.gateway.speakers.macOf(speaker);
  }

  isServing(exit: number): boolean {
    return this.exits.isServing(exit);
  }

  /** Takes up an engine's adjacencies, whose numbers follow on from ours, and asks for the new MACs at once. */
  followAdjacencies({ exits }: Topology, idle: ReadonlySet<number>): void {
    for (const exit of exits.slice(this.allExits.length)) this.gateway.addExit(this.allExits.push(exit) - 1);
    this.exits.shareRoom(idle);
    this.gateway.neighbours.askAdjacencies(
      seconds(),
      (jack) => this.seats[jack.switch].isListening && !this.isMuted(jack),
    );
  }

  hostsAt(sw: SwitchId): Host[] {
    return [...this.gateway.neighbours.hostsAt(sw), ...(this.explorer?.hostsAt(sw) ?? [])];
  }

  /** Why an exit cannot be used, if it cannot. */
  exitFault(exit: number): string | undefined {
    return this.exits.fault(exit);
  }

  /** Whether a switch refuses to send our ARP and ND out of some exit. */
  hasMutedExit(sw: SwitchId): boolean {
    return this.mutedPortsOf(sw).some((port) => this.gateway.segments.isEdge({ switch: sw, port }));
  }

  /** For how many rounds of probes a switch has been passing them on, if it is. */
  roundsListening(sw: SwitchId): number | undefined {
    const { isListening, listeningSince } = this.seats[sw];
    return isListening ? (seconds() - listeningSince) / this.timers.probe : undefined;
  }

  setListening(sw: SwitchId): void {
    if (this.seats[sw].isListening) return;
    Object.assign(this.seats[sw], { isListening: true, listeningSince: seconds() });
    this.gateway.tick(seconds(), (jack) => jack.switch === sw && !this.isMuted(jack));
    for (const ends of this.topology.links)
      if (ends.some((end) => end.switch === sw) && ends.every((end) => this.seats[end.switch].isListening))
        for (const end of ends) this.probe(end);
  }

  attach(sw: SwitchId, connection: Connection): void {
    const seat = this.seats[sw];
    const onPacketIn = (message: MessageOf<"packetIn">): void =>
      this.packetIns.take(sw, message, seat.ports.has(message.match.inPort ?? 0));
    const onPortStatus = ({ port, reason }: MessageOf<"portStatus">): void =>
      this.setPort({ switch: sw, port: port.number }, reason !== "delete" && isPortUp(port));
    const onClosed = (reason: string): void => {
      // A switch that connects again and again but never gets to work is as absent as one that stays away.
      if (seat.isListening) seat.absentSince = seconds();
      seat.detach?.();
      this.emit("detached", sw, reason);
      this.giveUpOnAbsent(seconds());
    };
    const packetOuts = new PacketOuts(connection, this.timers);
    const onRefusal = (xid: number, error: SwitchError): void => {
      if (packetOuts.noteRefusal(xid, error)) this.reportMuted(sw);
    };
    seat.detach = () => {
      connection
        .off("packetIn", onPacketIn)
        .off("portStatus", onPortStatus)
        .off("closed", onClosed)
        .off("refusal", onRefusal);
      Object.assign(seat, { connection: undefined, detach: undefined, isListening: false, echo: undefined });
    };
    // While no switch was connected, the fault may have been ours: the others get their full time from now on.
    if (!this.isAnyConnected) for (const other of this.seats) other.absentSince = seconds();
    seat.connection = connection.on("packetIn", onPacketIn).on("portStatus", onPortStatus).on("closed", onClosed);
    const wasMuted = seat.packetOuts?.fault !== undefined;
    seat.packetOuts = packetOuts;
    if (wasMuted) this.reportMuted(sw);
    connection.on("refusal", onRefusal);
    greet(connection, this.topology.switches[sw].name, this.alarms).catch(() => {});
    this.readPorts(sw, connection).then(
      () => seat.connection === connection && this.emit("attached", sw, connection),
      (error) => connection.close(`its ports could not be read: ${messageOf(error)}`),
    );
  }

  /** By datapath id: since when each switch that is not connected has been waited for. */
  absences(): Map<bigint, number> {
    const { seats, topology } = this;
    const absent = seats.some(({ connection }) => connection)
      ? [...seats.keys()].filter((sw) => !seats[sw].connection)
      : [];
    return new Map(absent.map((sw) => [topology.switches[sw].dpid, seats[sw].absentSince]));
  }

  /** A new topology gives an absent switch no new time. */
  recallAbsences(absences: ReadonlyMap<bigint, number>): void {
    for (const [sw, seat] of this.seats.entries())
      seat.absentSince = absences.get(this.topology.switches[sw].dpid) ?? seat.absentSince;
    this.giveUpOnAbsent(seconds());
  }

  /** Lets go of the connections without closing them. */
  stop(): void {
    clearInterval(this.timer);
    for (const seat of this.seats) seat.detach?.();
    this.removeAllListeners();
    this.alarms.clearKinds("link", "miswired", "exit", "adjacencies", "speaker", "switch", "storm", "message-refused");
  }

  /** Call it when a switch that was out of service has been read back and may carry traffic again. */
  setInService(sw: SwitchId, isInService: boolean): void {
    if (this.seats[sw].isInService === isInService) return;
    const { name } = this.topology.switches[sw];
    this.seats[sw].isInService = isInService;
    this.alarms.set("switch", name, !isInService && `switch ${name} is not connected, and is routed around`);
    this.emit("health");
  }

  probe(jack: Jack): void {
    const own = this.topology.switches[jack.switch];
    const probe = { switch: jack.switch, port: jack.port, round: this.prober.round };
    const frame = this.prober.frame(probe, formatDpid(own.dpid), macOf(own));
    for (const size of this.mtus.sizesDue(probe)) this.sendFrame(jack, Buffer.concat([frame], size), true);
    this.sendFrame(jack, frame);
  }

  /** A probe or a question that a switch has not got round to, or would not send, is not a lost one. */
  readonly takesPart = (jack: Jack): boolean => this.isAttentive(jack.switch) && !this.isMuted(jack);

  private get isAnyConnected(): boolean {
    return this.seats.some((_, sw) => this.isConnected(sw));
  }

  private isAttentive(sw: SwitchId): boolean {
    return this.seats[sw].isListening && this.seats[sw].echo === "answered";
  }

  private isMuted({ switch: sw, port }: Jack): boolean {
    const { elsewhere, packetOuts } = this.seats[sw];
    return elsewhere?.mutedPorts.includes(port) ?? packetOuts?.isMuted(port) === true;
  }

  private reportMuted(sw: SwitchId): void {
    const { name } = this.topology.switches[sw];
    const fault = this.seats[sw].packetOuts?.fault;
    this.alarms.set("message-refused", `${name} PACKET_OUT`, fault && `${name} ${fault}`);
    this.exits.report(this.allExits.flatMap((own, exit) => (own.switch === sw && own.kind === "peer" ? exit : [])));
  }

  private async readPorts(sw: SwitchId, connection: Connection): Promise<void> {
    const { links, exits, speakers = [] } = this.topology;
    const wanted = [...links.flat(), ...exits, ...speakers].flatMap((end) =>
      end.switch === sw ? (end.port ?? []) : [],
    );
    const missing = new Set([...wanted, ...this.seats[sw].ports.keys()]);
    await connection.dump({ kind: "ports" }, ({ items }) => {
      for (const port of items) {
        missing.delete(port.number);
        this.setPort({ switch: sw, port: port.number }, isPortUp(port));
      }
    });
    for (const port of missing) this.setPort({ switch: sw, port }, false);
  }

  setPort(jack: Jack, isUp: boolean): void {
    const { ports } = this.seats[jack.switch];
    const wasUp = ports.get(jack.port) ?? true;
    if (jack.port > PORT.highest || (ports.size >= MOST_PORTS && !ports.has(jack.port))) return;
    ports.set(jack.port, isUp);
    this.emit("port");
    if (isUp === wasUp) return;
    this.links.portChanged(jack, isUp, seconds());
    this.exits.reportSpeakers();
    if (this.gateway.segments.isEdge(jack)) this.exits.report(this.gateway.segments.exitsOnPort(jack));
    else if (isUp) this.probe(jack);
  }

  private sendFrame({ switch: sw, port, vlan }: Jack, data: Buffer, mayFail = false): void {
    const { connection, packetOuts, ports } = this.seats[sw];
    if (connection && (ports.get(port) || port === PORT.table)) packetOuts?.send(port, withTag(data, vlan), mayFail);
  }

  private tick(now: number): void {
    const { seats, topology, timers, takesPart } = this;
    const probes = (end: Jack): boolean =>
      takesPart(end) || (this.elsewhere(end.switch)?.isAttentive === true && !this.isMuted(end));
    for (const [link, ends] of topology.links.entries()) if (ends.every(probes)) this.links.probed(link, now);
    for (const { elsewhere } of seats) if (elsewhere) elsewhere.isAttentive = false;
    for (const [sw, { packetOuts }] of seats.entries())
      if (this.isAttentive(sw) && packetOuts?.tick(now)) this.reportMuted(sw);
    this.links.tick(now, timers.probe * (MISSES_ALLOWED + 1));
    this.gateway.tick(now, takesPart);
    this.storms.tick(now);
    const switches = seats.flatMap(({ elsewhere }, sw) => (elsewhere ? [] : [[sw, this.isAttentive(sw)] as const]));
    this.emit("round", { number: ++this.prober.round, switches });
    this.giveUpOnAbsent(now);
    const due = [...seats.keys()].filter((sw) => seats[sw].isListening && seats[sw].echo !== "awaited");
    for (const sw of due) seats[sw].echo = "awaited";
    void inSlices(this.probeAll(due));
  }

  private giveUpOnAbsent(now: number): void {
    if (!this.isAnyConnected) return;
    for (const [sw, { connection, elsewhere, absentSince }] of this.seats.entries()) {
      if (!connection && !elsewhere && (now - absentSince > this.timers.dead || this.isCutOff(sw)))
        this.setInService(sw, false);
    }
  }

  private *probeAll(switches: readonly number[]): Work {
    for (const sw of switches) {
      const seat = this.seats[sw];
      for (const port of seat.ports.keys())
        if (!this.gateway.segments.isEdge({ switch: sw, port })) this.probe({ switch: sw, port });
      seat.connection?.request({ type: "echoRequest", data: Buffer.alloc(0) }).then(
        () => Object.assign(seat, { echo: "answered" }),
        () => {},
      );
      yield;
    }
  }

  /** A disconnected switch whose links have all lost their carrier is certainly gone. Discovery forgets such links. */
  private isCutOff(sw: SwitchId): boolean {
    const own = [...this.topology.links.entries()].filter(([, ends]) => ends.some((end) => end.switch === sw));
    return (own.length > 0 || this.explorer !== undefined) && own.every(([link]) => this.links.state(link) === "down");
  }
}
