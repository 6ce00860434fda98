/**
 * What discovered hosts see of the network. Each takes the others to be on its own link, or behind some gateway of its
 * choosing. So its switch answers for all of them, and for any address that nobody has, and then routes what it is sent.
 */
import { isLinkLocal, isUnicast, isUnspecified, type Prefix, samePrefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import type { Gateway } from "../fabric/gateway.js";
import { answer, ethernet, IP_ETH_TYPE, linkLocalOf, question, unaddressed } from "../packets/build.js";
import type { IpPacket, Resolution } from "../packets/parse.js";
import { type Attachment, isSamePort } from "./attachment.js";
import type { Cables } from "./cables.js";
import type { FoundHost, Hosts } from "./hosts.js";
import type { PortMap } from "./port-map.js";
import type { Roster } from "./roster.js";
import { type Asker, Searches, type Waiting } from "./searches.js";
import type { Tuning } from "./settings.js";

/** A host asks three times, a round apart. An answer that is put off must come before it gives up. */
const PUT_OFF = { rounds: 2.5, most: 512 };

export interface ProxyParts {
  readonly roster: Roster;
  readonly cables: Cables;
  readonly hosts: Hosts;
  readonly map: PortMap;
  readonly gateway: Gateway;
  /** Whether the tables agree with what is known of the wiring. Until then a packet could be lost on its way. */
  readonly isSteady: boolean;
  /** Whether an address has a route that is not discovery's own. */
  isRouted(address: Prefix): boolean;
  complain(subject: string, message: string): void;
}

export class HostProxy {
  readonly searches: Searches;
  private putOff: { readonly until: number; run(now: number): void }[] = [];

  constructor(
    private readonly tuning: Tuning,
    private readonly parts: ProxyParts,
  ) {
    this.searches = new Searches(tuning, {
      askEverywhere: (target, now) => this.askEverywhere(target, now),
      standIn: (asker) => this.standIn(asker),
      giveUp: ({ port, packet }, now) => {
        const jack = parts.map.jackOf(port);
        if (jack) parts.gateway.reportAbsent({ jack, packet }, now);
      },
    });
  }

  /** The question has no address of ours in it, so no host's own table is touched. */
  ask(port: Attachment, target: Prefix): void {
    this.parts.roster.send(port, question(unaddressed(this.parts.map.macAt(port), target.family), target));
  }

  resolve(port: Attachment, resolution: Resolution, isDone: boolean, now: number): void {
    const { kind, sender, senderMac, target, isFlooded } = resolution;
    const { map, cables, complain } = this.parts;
    if (map.isSwitchMac(senderMac) && !cables.has(port) && map.mayBeHost(sender))
      complain(
        map.nameOf(port),
        `${formatAddress(sender)} on ${map.nameOf(port)} has a switch's MAC, and is not learnt`,
      );
    if (!this.isEdge(port, senderMac, now) || isUnspecified(sender)) return;
    this.learn(port, sender, senderMac, now);
    if (isDone || kind === "answer" || samePrefix(sender, target)) return;
    const asker = { port, question: resolution };
    if (isFlooded) this.whenSteady(now, (later) => this.consider(asker, later));
    else this.consider(asker, now);
  }

  receive(port: Attachment, packet: IpPacket, isDone: boolean, now: number): void {
    const { hosts, map } = this.parts;
    const { source, destination, senderMac, receiverMac, isFlooded } = packet;
    const isEdge = this.isEdge(port, senderMac, now);
    const sender = hosts.find(source);
    if (isEdge && !(sender && isSamePort(sender, port)) && map.mayBeHost(source) && map.mayBeOn(port, source))
      this.ask(port, source);
    if (isFlooded || !isUnicast(destination) || isLinkLocal(destination)) return;
    if (receiverMac !== map.macAt(port)) {
      const isForItsOwnLink = hosts.on(port).some(({ mac }) => mac === receiverMac);
      if (!isEdge || isForItsOwnLink || !this.hasNoGateway(port)) return;
      hosts.noteOtherMacs(port, senderMac);
    }
    if (isDone) return;
    if (this.reachable(destination)) this.forward({ port, packet }, now);
    else this.whenSteady(now, (later) => this.forward({ port, packet }, later));
  }

  tick(now: number): void {
    const isDue = ({ until }: { until: number }): boolean => this.parts.isSteady || now >= until;
    const due = this.putOff.filter(isDue);
    this.putOff = this.putOff.filter((own) => !isDue(own));
    for (const { run } of due) run(now);
    this.searches.tick(now);
  }

  /** Whether a frame has come straight from a host. All that crosses a link has a switch for its sender. */
  private isEdge(port: Attachment, senderMac: number, now: number): boolean {
    const { map, cables, roster } = this.parts;
    const isLink = map.statedUse(port) === "link" || cables.isAlive(port, now);
    return roster.has(port) && !isLink && !map.isSwitchMac(senderMac);
  }

  private hasNoGateway(port: Attachment): boolean {
    return !this.parts.map.statedExit(port)?.gateways.length;
  }

  private reachable(address: Prefix): FoundHost | undefined {
    const host = this.parts.hosts.find(address);
    return host && this.parts.roster.switches.get(host.dpid)?.outs && host;
  }

  private whenSteady(now: number, run: (now: number) => void): void {
    if (this.parts.isSteady) run(now);
    else if (this.putOff.length < PUT_OFF.most)
      this.putOff.push({ until: now + PUT_OFF.rounds * this.tuning.timers.probe, run });
  }

  private learn(port: Attachment, address: Prefix, mac: number, now: number): void {
    const { map, hosts, cables, complain } = this.parts;
    const owner = map.ownerOf(address);
    if (owner && !map.statedUse(port)) {
      const [text, name] = [formatAddress(address), owner === "a switch" ? owner : owner.name];
      complain(
        text,
        `a host on ${map.nameOf(port)} claims ${text}, which the topology gives to ${name}; it is not believed`,
      );
    }
    if (map.mayBeHost(address) && map.mayBeOn(port, address)) {
      cables.remove(port);
      hosts.hear(port, address, mac, now);
    }
    const { askers, packets } = this.searches.end(address);
    const host = hosts.find(address);
    if (!host) return;
    for (const asker of askers) if (!isSamePort(asker.port, host)) this.reply(asker);
    for (const { packet } of packets) this.deliver(host, packet);
  }

  private consider(asker: Asker, now: number): void {
    const { map } = this.parts;
    const { port } = asker;
    const { target, isFlooded } = asker.question;
    const [host, owner] = [this.reachable(target), map.ownerOf(target)];
    if (!isUnicast(target)) return;
    if (samePrefix(target, linkLocalOf(map.macAt(port)))) this.reply(asker);
    else if (host || owner) {
      if (host ? !isSamePort(host, port) : owner !== map.statedExit(port)) this.reply(asker);
    } else if (isFlooded) this.searches.beginFor(asker, now);
    // It is checking an answer that it already has.
    else this.standIn(asker);
  }

  private standIn(asker: Asker): void {
    if (this.hasNoGateway(asker.port)) this.reply(asker);
  }

  private reply({ port, question: asked }: Asker): void {
    this.parts.roster.send(port, answer(asked, this.parts.map.macAt(port), true));
  }

  private forward(waiting: Waiting, now: number): void {
    const { map, hosts, gateway, isRouted } = this.parts;
    const { port, packet } = waiting;
    const [host, jack] = [this.reachable(packet.destination), map.jackOf(port)];
    if (isRouted(packet.destination)) {
      if (jack) gateway.readmit({ jack, packet });
    } else if (host) this.deliver(host, packet);
    else if (map.mayBeHost(packet.destination)) this.searches.hold(waiting, hosts.find(packet.source) ?? port, now);
  }

  private deliver(host: FoundHost, { bytes }: IpPacket): void {
    const { roster, map } = this.parts;
    roster.send(host, ethernet(map.macAt(host), host.mac, IP_ETH_TYPE[host.address.family], bytes));
  }

  private askEverywhere(target: Prefix, now: number): number {
    const { roster, cables, map } = this.parts;
    const ports = roster.livePorts().filter((port) => !cables.isAlive(port, now) && map.mayBeOn(port, target));
    for (const port of ports) this.ask(port, target);
    return ports.length;
  }
}
