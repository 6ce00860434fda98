import { PORT } from "../../../switch-driver/openflow/constants.js";
import { contains, isLinkLocal, isUnspecified, makePrefix, type Prefix, samePrefix } from "../../ip/prefix.js";
import { minBy } from "../../support/arrays.js";
import { TokenBucket } from "../../support/bucket.js";
import {
  broadcastAddresses,
  type Exit,
  type SwitchId,
  sharesSubnet,
  statedExit,
  type Topology,
} from "../../topology/topology.js";
import {
  answer,
  type Endpoint,
  echoReply,
  ethernet,
  IP_ETH_TYPE,
  icmpError,
  linkLocalOf,
  question,
  routerAdvertisement,
  unaddressed,
} from "../packets/build.js";
import { type IpPacket, type Resolution, UDP } from "../packets/parse.js";
import { macOf, UPSTREAM_MAC } from "../pipeline/numbering.js";
import { ownAddresses } from "../pipeline/wiring.js";
import type { Jack } from "./links.js";
import { type Held, type NeighbourEvents, Neighbours } from "./neighbours.js";
import { jackOf, Segments } from "./segments.js";
import { type SpeakerEvents, Speakers } from "./speakers.js";

/** The source of ICMP errors from a switch that has no address of its own (RFC 7600). */
const DUMMY_IPV4 = makePrefix(4, 32, 0xc0000008);
const UNREACHABLES_A_SECOND = 10;

/** An exit's neighbour may be a host among the others. */
function hasHosts(exit: Exit): boolean {
  return exit.kind === "hosts" || sharesSubnet(exit);
}

/** A frame that is sent there is routed by the switch. */
function tableOf({ switch: sw }: Jack): Jack {
  return { switch: sw, port: PORT.table };
}

/** What a router does for packets that its tables cannot handle: ARP and ND, ping, and ICMP errors. */
export class Gateway {
  readonly neighbours: Neighbours;
  readonly speakers: Speakers;
  readonly segments: Segments;
  private readonly addresses: Prefix[][];
  /** The subnets of the ports that have hosts. */
  private readonly subnets: { readonly exit: number; readonly subnet: Prefix }[];
  private readonly broadcasts: ReadonlySet<number>;
  private readonly unreachables: TokenBucket[];

  constructor(
    private readonly topology: Topology,
    private readonly timers: { readonly probe: number; readonly neighbour: number; readonly reachable?: number },
    private readonly send: (jack: Jack, frame: Buffer) => void,
    events: Pick<NeighbourEvents, "macChanged" | "exitChanged"> & SpeakerEvents,
  ) {
    const { switches, exits } = topology;
    this.addresses = switches.map((own, sw) => [...ownAddresses(topology, sw), linkLocalOf(macOf(own))]);
    this.subnets = exits.flatMap((own, exit) => (hasHosts(own) ? own.subnets.map((subnet) => ({ exit, subnet })) : []));
    this.broadcasts = new Set(exits.flatMap(broadcastAddresses).map(({ w0 }) => w0));
    this.unreachables = switches.map(() => new TokenBucket(UNREACHABLES_A_SECOND));
    this.segments = new Segments(topology);
    this.speakers = new Speakers(topology, timers, send, events);
    this.neighbours = new Neighbours(topology, timers, {
      ...events,
      giveUp: (held, now) => this.reportAbsent(held, now),
      ask: (exit, address, mac) => send(jackOf(exits[exit]), question(this.asker(exit, address), address, mac)),
      deliver: ({ exit, address, mac }, packet) =>
        send(jackOf(exits[exit]), ethernet(this.mac(exits[exit].switch), mac, IP_ETH_TYPE[address.family], packet)),
    });
  }

  /** Call it for each adjacency that the topology gains. */
  addExit(exit: number): void {
    this.segments.add(exit);
    this.neighbours.add(exit);
  }

  /** Whether a segment has an exit, hosts or a speaker. */
  isAttached(jack: Jack): boolean {
    return this.segments.exitsAt(jack).length > 0 || this.segments.speakerAt(jack) !== undefined;
  }

  tick(now: number, canAsk: (jack: Jack) => boolean): void {
    this.neighbours.tick(now, canAsk);
    this.speakers.tick(now, canAsk);
  }

  /** Whether ARP or ND is meant for the switch: an answer to it, or a question about one of its addresses. */
  isAddressee({ switch: sw }: Jack, { kind, target, isFlooded }: Resolution): boolean {
    return kind === "answer" ? !isFlooded : this.isOwn(sw, target);
  }

  /** Whether an address on a segment is that of an exit's neighbour or of an adjacency. */
  isNeighbour(jack: Jack, address: Prefix): boolean {
    const isListed = (exit: number): boolean =>
      this.topology.exits[exit].neighbours.some((own) => samePrefix(own, address));
    return this.segments.adjacencyAt(jack, address) !== undefined || this.segments.exitsAt(jack).some(isListed);
  }

  /** Returns whether it has answered. */
  resolve(jack: Jack, resolution: Resolution, now: number): boolean {
    const { segments, speakers } = this;
    const [exits, speaker] = [segments.exitsAt(jack), segments.speakerAt(jack)];
    const { kind, sender, senderMac, target } = resolution;
    if (speaker !== undefined) speakers.resolve(speaker, resolution, now);
    if (exits.length === 0) return false;
    const isOwn =
      this.isOwn(jack.switch, target) ||
      (kind === "question" && !isUnspecified(sender) && exits.some((exit) => speakers.claims(exit, target)));
    const isForUs = kind === "question" && (isOwn || (!isUnspecified(sender) && this.isBehindUs(exits, target)));
    // A host starts its timer when it is answered, so this goes first.
    if (isForUs && isOwn) this.advertise(jack, exits, resolution);
    if (isForUs) this.send(jack, answer(resolution, this.mac(jack.switch), !isOwn));
    const isNews = isForUs || kind === "answer" || samePrefix(sender, target);
    if (isNews && !isUnspecified(sender) && !this.isOwn(jack.switch, sender) && !this.isBroadcast(sender))
      for (const exit of exits.concat(segments.adjacencyAt(jack, sender) ?? []))
        this.neighbours.learn(exit, sender, senderMac, now);
    return isForUs;
  }

  /** Returns whether it has seen to the packet. */
  receive(jack: Jack, packet: IpPacket, hasExpired: boolean, now: number): boolean {
    const { destination } = packet;
    const mac = this.mac(jack.switch);
    if (this.isOwn(jack.switch, destination)) {
      this.reply({ jack, packet }, (own) =>
        own.protocol === UDP ? icmpError("portUnreachable", own, { mac, address: destination }) : echoReply(own, mac),
      );
    } else if (this.isBroadcast(destination)) return true;
    else if (hasExpired) this.sendError("timeExceeded", { jack, packet });
    else {
      const { exits } = this.topology;
      const [from, to] = [this.segments.exitsAt(jack).map((exit) => exits[exit]), this.exitWith(destination)];
      if (to === undefined || (from.length > 0 && packet.receiverMac !== mac && !from.some(sharesSubnet))) return false;
      if (exits[to].kind === "hosts" && exits[to].switch === jack.switch)
        this.neighbours.sendTo(to, { jack, packet }, now);
      else if (from.length > 0) this.readmit({ jack, packet });
      else return false;
    }
    return true;
  }

  /** Has the switch route a packet that its tables passed over for being addressed to another MAC than its own. */
  readmit({ jack, packet }: Held): void {
    const { senderMac, receiverMac, isFlooded, destination, bytes } = packet;
    const mac = this.mac(jack.switch);
    if (receiverMac !== mac && !isFlooded)
      this.send(tableOf(jack), ethernet(senderMac, mac, IP_ETH_TYPE[destination.family], bytes));
  }

  /** The packet has been routed, and so has lost any tag that would tell where on a trunk its sender is. */
  reportAbsent({ jack, packet }: Held, now: number): void {
    if (packet.fragment !== "later" && this.unreachables[jack.switch].take(now))
      this.sendError("hostUnreachable", { jack: this.segments.isTrunk(jack) ? tableOf(jack) : jack, packet });
  }

  /** A host or neighbour is answered directly, if the packet still has its MAC. Any other reply is addressed to the switch itself, which routes it. */
  private reply({ jack, packet }: Held, replyTo: (packet: IpPacket) => Buffer | undefined): void {
    const isAttached = this.segments.exitsAt(jack).length > 0 && packet.senderMac !== UPSTREAM_MAC;
    const reply = replyTo(isAttached ? packet : { ...packet, senderMac: this.mac(jack.switch) });
    if (reply) this.send(isAttached ? jack : tableOf(jack), reply);
  }

  private sendError(kind: "timeExceeded" | "hostUnreachable", held: Held): void {
    const { jack, packet } = held;
    const from = { mac: this.mac(jack.switch), address: this.errorSource(jack, packet.source) };
    this.reply(held, (own) => icmpError(kind, own, from));
  }

  /** No standard action can answer a neighbour solicitation, so the most that can be done is to make them rare. */
  private advertise(jack: Jack, exits: readonly number[], { sender, senderMac }: Resolution): void {
    const { reachable } = this.timers;
    const areHosts = exits.every((exit) => this.topology.exits[exit].kind === "hosts");
    if (reachable && sender.family === 6 && !isUnspecified(sender) && areHosts)
      this.send(jack, routerAdvertisement(this.mac(jack.switch), { mac: senderMac, address: sender }, reachable));
  }

  private mac(sw: SwitchId): number {
    return macOf(this.topology.switches[sw]);
  }

  private isOwn(sw: SwitchId, address: Prefix): boolean {
    return this.addresses[sw].some((own) => samePrefix(own, address));
  }

  private isBroadcast(address: Prefix): boolean {
    return address.family === 4 && this.broadcasts.has(address.w0);
  }

  /** Hosts that share a subnet across several ports, as Mininet's do, ask for one another directly: proxy ARP. */
  private isBehindUs(exits: readonly number[], address: Prefix): boolean {
    const owner = exits.some((exit) => hasHosts(this.topology.exits[exit])) ? this.exitWith(address) : undefined;
    return owner !== undefined && !exits.includes(owner);
  }

  /** The host port with the longest subnet that holds an address. */
  private exitWith(address: Prefix): number | undefined {
    const matches = this.subnets.filter(({ subnet }) => contains(subnet, address));
    return minBy(matches, ({ subnet }) => -subnet.length)?.exit;
  }

  private asker(exit: number, target: Prefix): Endpoint {
    const { gateways, switch: sw } = this.topology.exits[statedExit(this.topology, exit)];
    const mac = this.mac(sw);
    const gateway =
      gateways.find(({ subnet }) => contains(subnet, target)) ??
      gateways.find(({ address }) => address.family === 4 && target.family === 4);
    return gateway ? { mac, address: gateway.address } : unaddressed(mac, target.family);
  }

  /** The sender's own gateway, if it has one there. */
  private errorSource(jack: Jack, sender: Prefix): Prefix {
    const { family } = sender;
    const gateways = this.segments.exitsAt(jack).flatMap((exit) => this.topology.exits[exit].gateways);
    const onPort = [...gateways.filter(({ subnet }) => contains(subnet, sender)), ...gateways].map(
      ({ address }) => address,
    );
    const own = [...onPort, ...this.addresses[jack.switch]].find(
      (address) => address.family === family && !isLinkLocal(address),
    );
    return own ?? (family === 4 ? DUMMY_IPV4 : makePrefix(6, 128, 0xfd000000, 0, 0, this.mac(jack.switch)));
  }
}
