import { EmulatedSwitch, type EmulatedSwitchOptions } from "../../switch-driver/emulator/switch.js";
import { samePrefix } from "../ip/prefix.js";
import type { Jack } from "../network/fabric/links.js";
import { answer } from "../network/packets/build.js";
import { ETHERNET_BYTES, parseFrame } from "../network/packets/parse.js";
import type { SwitchId, Topology } from "../topology/topology.js";

/** A topology of emulated switches, cabled so that probes cross its links, with neighbours that answer ARP and ND. */
export class EmulatedNetwork {
  readonly switches: EmulatedSwitch[];
  /** For each switch, what is at the far end of its ports. */
  readonly cables: Map<number, Jack>[];
  /** The exits whose neighbours have stopped answering. */
  readonly silentExits = new Set<number>();
  /** The MTU of every link. */
  mtu = Infinity;
  private controllerPort = 0;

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
      const edgePorts = topology.exits.flatMap((exit) => (exit.switch === sw ? (exit.port ?? []) : []));
      const emulated = new EmulatedSwitch({ dpid, ports: [...this.cables[sw].keys(), ...edgePorts], ...optionsOf(sw) });
      emulated.onFrame = (port, frame) => this.carry({ switch: sw, port }, frame);
      return emulated;
    });
  }

  start(port: number): void {
    this.controllerPort = port;
    for (const emulated of this.switches) emulated.start(port);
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
    if (isUp) emulated.start(this.controllerPort);
  }

  private carry(from: Jack, bytes: Buffer): void {
    const frame = parseFrame(bytes);
    const far = this.cables[from.switch].get(from.port);
    if (far && frame.kind === "lldp" && bytes.length - ETHERNET_BYTES <= this.mtu)
      this.switches[far.switch].punt(far.port, bytes);
    if (frame.kind !== "question") return;
    const exit = this.topology.exits.findIndex((own) => own.switch === from.switch && own.port === from.port);
    const isPresent =
      !this.silentExits.has(exit) &&
      this.topology.exits[exit]?.neighbours.some((address) => samePrefix(address, frame.target));
    if (isPresent) this.switches[from.switch].punt(from.port, answer(frame, 0x060000000000 + exit));
  }
}
