import { isDeepStrictEqual } from "node:util";
import { isFlat } from "../../engine/abilities.js";
import {
  type Backups,
  chooseBackups,
  type ExitsByFamily,
  isUpstream,
  NO_UPSTREAMS,
  type Upstreams,
} from "../../engine/backups.js";
import { FAMILIES, type Family } from "../../ip/prefix.js";
import { Graph } from "../../topology/graph.js";
import { hasRoles } from "../../topology/topology.js";
import type { Fabric } from "../fabric/fabric.js";
import { findConduits } from "../pipeline/failover.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import type { FixtureUpdater } from "./fixture-updater.js";

/** Keeps each upstream's backup in its switch, as routes and faults come and go. None of this waits for the engine. */
export class ExitProtection {
  backups: Backups = { 4: new Map(), 6: new Map() };
  /** The failed exits whose traffic a backup takes. */
  bypassed: ExitsByFamily = { 4: [], 6: [] };
  private upstreams = NO_UPSTREAMS;

  constructor(
    private readonly pipeline: Pipeline,
    private readonly fabric: Fabric,
    private readonly fixtures: FixtureUpdater,
    private readonly isOn: boolean,
  ) {}

  /** Returns whether they are new. */
  setUpstreams(upstreams: Upstreams): boolean {
    if (upstreams === this.upstreams || isDeepStrictEqual(upstreams, this.upstreams)) return false;
    this.upstreams = upstreams;
    this.update();
    return true;
  }

  /** Call it when the health of the network or what a switch can do has changed. */
  update(): void {
    const { pipeline, fabric, fixtures, upstreams } = this;
    const { topology } = pipeline;
    const before = fixtures.planner.failover;
    if (!this.isOn || (!before && upstreams.withoutRole.length === 0 && !hasRoles(topology))) return;
    const isUsable = (exit: number): boolean => fabric.isServing(exit) && !fabric.exitFault(exit);
    const chosen = chooseBackups(topology, upstreams, Graph.of(topology, fabric.linkCost), isUsable);
    const [ipv4, ipv6] = FAMILIES.map((family) => new Map([...chosen[family]].filter(([exit]) => !this.isFlat(exit))));
    const backups = { 4: ipv4, 6: ipv6 };
    const failed = (family: Family): number[] => [...backups[family].keys()].filter((exit) => fabric.exitFault(exit));
    const bypassed = { 4: failed(4), 6: failed(6) };
    const failover = {
      backups,
      withdrawn: upstreams.withdrawn,
      conduits: findConduits(pipeline, backups, fabric.linkCost),
    };
    if (isDeepStrictEqual([failover, bypassed], [before, this.bypassed])) return;
    [this.backups, this.bypassed, fixtures.planner.failover] = [backups, bypassed, failover];
    for (const [exit, backup] of [...ipv4, ...ipv6]) {
      const isBeside = topology.exits[exit].switch === topology.exits[backup].switch;
      if (!isBeside || !pipeline.outlets.isPlain(topology.exits[backup].parent ?? backup)) fixtures.makeIndirect(exit);
    }
    for (const sw of topology.switches.keys()) fixtures.noteChange(sw, true);
  }

  /** Why an exit lacks a backup for some family in which it has a neighbour, if it does. */
  shortfallOf(exit: number): string | undefined {
    const { topology } = this.pipeline;
    const families = FAMILIES.filter((family) => topology.exits[exit].neighbours.some((own) => own.family === family));
    const lacking = families.filter((family) => !this.backups[family].has(exit));
    if (lacking.length === 0) return undefined;
    if (!this.isOn) return "protection is off";
    if (!isUpstream(topology, this.upstreams, exit))
      return hasRoles(topology) ? "it has no role" : "it has no role and announces no default route";
    if (this.isFlat(exit)) return "its switch has the flat pipeline";
    return `no other exit that works is a transit or announces a default route${lacking.length < families.length ? ` for IPv${lacking[0]}` : ""}`;
  }

  /** There each entry has the neighbour's MAC and port itself. */
  private isFlat(exit: number): boolean {
    const { topology, abilities } = this.pipeline;
    return isFlat(abilities[topology.exits[exit].switch].tables);
  }
}
