import { isListed } from "../../topology/adjacencies.js";
import type { SwitchId, Topology } from "../../topology/topology.js";
import type { Alarms } from "../alarms.js";
import type { Gateway } from "./gateway.js";
import type { Jack } from "./links.js";
import { jackOf } from "./segments.js";

/** What is known of the switches' ports. */
export interface PortStates {
  isInService(sw: SwitchId): boolean;
  hasCarrier(jack: Jack): boolean;
  /** Whether the switch refuses packet-outs for it. */
  isMuted(jack: Jack): boolean;
}

const SILENT = "has a neighbour that does not answer";

/** Judges each exit, adjacency and speaker, and raises their alarms. */
export class ExitMonitor {
  /** The adjacencies that no route has named for a while. They have no flows, and are not asked. */
  idle: ReadonlySet<number> = new Set();
  /** Nor are those that came too late to get any of their switch's room. */
  private crowdedOut: ReadonlySet<number> = new Set();
  private readonly rooms: number[];
  private readonly withoutVlans = new Set<SwitchId>();

  constructor(
    private readonly topology: Topology,
    private readonly gateway: Gateway,
    private readonly ports: PortStates,
    private readonly alarms: Alarms,
    private readonly onChange: () => void,
  ) {
    this.rooms = topology.switches.map(() => Infinity);
  }

  isServing(exit: number): boolean {
    return !this.idle.has(exit) && !this.crowdedOut.has(exit);
  }

  /** Why an exit cannot be used, if it cannot. */
  fault(exit: number): string | undefined {
    const own = this.topology.exits[exit];
    const jack = jackOf(own);
    if (own.kind === "implied" || (own.kind === "peer" && own.neighbours.length === 0))
      return "has no port and neighbour in the topology";
    const ofPort = this.portFault(jack);
    if (ofPort) return ofPort;
    if (this.crowdedOut.has(exit)) return "is past the room that its switch has for adjacencies";
    if (own.kind === "peer" && this.ports.isMuted(jack) && this.gateway.neighbours.macOf(exit, 4) === undefined)
      return "is on a port for which its switch refuses packet-outs";
    return this.isSilent(exit) ? SILENT : undefined;
  }

  isSilent(exit: number): boolean {
    const { kind, neighbours } = this.topology.exits[exit];
    return kind === "peer" && neighbours.length > 0 && !this.gateway.neighbours.isAnswering(exit);
  }

  /** Why a speaker's sessions cannot be carried, if they cannot. */
  speakerFault(speaker: number): string | undefined {
    const silence = this.gateway.speakers.isAnswering(speaker) ? undefined : "does not answer for any of its addresses";
    return this.portFault(jackOf((this.topology.speakers ?? [])[speaker])) ?? silence;
  }

  setCarriesVlans(sw: SwitchId, carriesVlans: boolean): void {
    if (this.withoutVlans.has(sw) !== carriesVlans) return;
    this.withoutVlans[carriesVlans ? "delete" : "add"](sw);
    const tagged = this.topology.exits.flatMap((own, exit) => (own.switch === sw && own.vlan ? exit : []));
    if (tagged.length > 0) this.report(tagged);
    this.reportSpeakers();
  }

  /** How many adjacencies a switch may have, besides those that the topology lists. */
  setRoom(sw: SwitchId, room: number): void {
    if (room === this.rooms[sw]) return;
    this.rooms[sw] = room;
    if (this.topology.exits.some((own) => own.switch === sw && own.parent !== undefined)) this.shareRoom();
  }

  /** Call it when adjacencies have been added, or others are idle. The oldest get the room. */
  shareRoom(idle = this.idle): void {
    const { topology, alarms } = this;
    const left = [...this.rooms];
    const crowdedOut = new Set<number>();
    for (const [exit, own] of topology.exits.entries())
      if (own.parent !== undefined && !idle.has(exit) && !isListed(topology, own) && --left[own.switch] < 0)
        crowdedOut.add(exit);
    [this.idle, this.crowdedOut] = [idle, crowdedOut];
    this.gateway.neighbours.unasked = new Set([...idle, ...crowdedOut]);
    for (const [sw, { name }] of topology.switches.entries()) {
      const message = `${name} has room for ${this.rooms[sw]} adjacencies, so the routes of ${-left[sw]} more take other paths`;
      alarms.set("adjacencies", name, left[sw] < 0 && message);
    }
    this.onChange();
  }

  /** An exchange's members come and go, so only the neighbours that the topology lists raise an alarm of their own. */
  report(exits: readonly number[]): void {
    for (const exit of exits) {
      const own = this.topology.exits[exit];
      const fault = this.fault(exit);
      const isNews = own.parent === undefined || (fault === SILENT && isListed(this.topology, own));
      this.alarms.set("exit", own.name, isNews && fault && `exit ${own.name} ${fault}`);
    }
    this.onChange();
  }

  reportSpeakers(): void {
    for (const [speaker, { name, switch: sw }] of (this.topology.speakers ?? []).entries()) {
      const fault = this.ports.isInService(sw) && this.speakerFault(speaker);
      this.alarms.set("speaker", name, fault && `speaker ${name} ${fault}`);
    }
  }

  private portFault(jack: Jack): string | undefined {
    if (!this.ports.isInService(jack.switch)) return "is on a switch that is down";
    if (!this.ports.hasCarrier(jack)) return "has no carrier";
    const isBarred = jack.vlan && this.withoutVlans.has(jack.switch);
    return isBarred ? "is on a VLAN, which needs a switch with several tables that matches tags" : undefined;
  }
}
