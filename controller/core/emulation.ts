import { EmulatedSwitch, type EmulatedSwitchOptions } from "../../switch-driver/emulator/switch.js";
import { contains, isLinkLocal, type Prefix, samePrefix } from "../ip/prefix.js";
import { formatAddress } from "../ip/text.js";
import type { Jack } from "../network/fabric/links.js";
import { answer, withTag } from "../network/packets/build.js";
import { ETHERNET_BYTES, parseFrame, untag } from "../network/packets/parse.js";
import { hashText } from "../support/random.js";
import { separateNeighbours } from "../topology/adjacencies.js";
import { type EdgeSpeaker, type Exit, type SwitchId, segmentKey, type Topology } from "../topology/topology.js";

/** A topology of emulated switches, cabled so that probes cross its links, with neighbours that answer ARP and ND. */
export class EmulatedNetwork {
  readonly switches: EmulatedSwitch[];
  /** For each switch, what is at the far end of its ports. */
  readonly cables: Map<number, Jack>[];
  /** The exits whose neighbours have stopped answering. */
  readonly silentExits = new Set<number>();
  readonly silentAddresses = new Set<string>();
  /** The MTU of every link. */
  mtu = Infinity;
  private controllerPorts: readonly number[] = [];

  constructor(
    readonly topology: Topology,
    optionsOf: (sw: SwitchId) => Partial<EmulatedSwitchOptions> = () => ({}),
  ) {
    this.cables = topology.switches.map(() => new Map());
    for (const [a, b] of topology.links) {
      this.cables[a.switch].set(a.port, b);
      this.cables[b.switch].set(b.port, a);
    }
    this.switches = topology.switches.map(({ dpid }, sw) => {
      const edges = [...topology.exits, ...(topology.speakers ?? [])];
      const edgePorts = new Set(edges.flatMap((own) => (own.switch === sw ? (own.port ?? []) : [])));
      const emulated = new EmulatedSwitch({ dpid, ports: [...this.cables[sw].keys(), ...edgePorts], ...optionsOf(sw) });
      emulated.onFrame = (port, frame) => this.carry({ switch: sw, port }, frame);
      return emulated;
    });
  }

  /** Each switch connects to every one of these ports. */
  start(...ports: number[]): void {
    this.controllerPorts = ports;
    for (const emulated of this.switches) emulated.startWith(ports);
  }

  stop(): void {
    for (const emulated of this.switches) emulated.stop();
  }

  setLink(link: number, isUp: boolean): void {
    for (const end of this.topology.links[link]) this.switches[end.switch].setPort(end.port, isUp);
  }

  isLinkUp(link: number): boolean {
    return this.topology.links[link].every((end) => this.switches[end.switch].isPortUp(end.port));
  }

  /** Turns a switch off or on. It comes back with empty tables. Its links are for the caller to set. */
  setSwitch(sw: SwitchId, isUp: boolean): void {
    const emulated = this.switches[sw];
    emulated.stop();
    emulated.datapath.clear();
    if (isUp) emulated.startWith(this.controllerPorts);
  }

  private carry(from: Jack, bytes: Buffer): void {
    const { frame: untagged, vlan } = untag(bytes);
    const frame = parseFrame(untagged);
    const far = this.cables[from.switch].get(from.port);
    if (far && frame.kind === "lldp" && bytes.length - ETHERNET_BYTES <= this.mtu)
      this.switches[far.switch].punt(far.port, bytes);
    if (frame.kind !== "question") return;
    const mac = this.routerAt({ ...from, vlan }, frame.target);
    if (mac !== undefined) this.switches[from.switch].punt(from.port, withTag(answer(frame, mac), vlan));
  }

  /** The MAC of whoever answers for an address: a speaker, a neighbour, or any other router in an exit's subnet. */
  routerAt(jack: Jack, address: Prefix): number | undefined {
    const { exits, speakers = [] } = this.topology;
    const isHere = (own: Exit | EdgeSpeaker): boolean => segmentKey(own) === segmentKey(jack);
    const isIt = (other: Prefix): boolean => samePrefix(other, address);
    const ownMac = 0x0a0000000000 + hashText(formatAddress(address), 0);
    const speaker = speakers.findIndex((own) => isHere(own) && own.peerings.some(({ local }) => isIt(local)));
    if (this.silentAddresses.has(formatAddress(address))) return undefined;
    if (speaker >= 0) return 0x0e0000000000 + speaker;
    const listed = exits.findIndex((own) => isHere(own) && own.parent === undefined && own.neighbours.some(isIt));
    const isOnLink = (own: Exit): boolean =>
      own.kind === "peer" && (isLinkLocal(address) || own.subnets.some((subnet) => contains(subnet, address)));
    const exit = listed >= 0 ? listed : exits.findIndex((own) => isHere(own) && isOnLink(own));
    if (exit < 0 || this.silentExits.has(exit)) return undefined;
    return listed >= 0 && !separateNeighbours(exits[exit]).some(isIt) ? 0x060000000000 + exit : ownMac;
  }
}
