import { isDeepStrictEqual } from "node:util";
import { isFlat } from "../../engine/abilities.js";
import {
  type Backups,
  byFamily,
  chooseBackups,
  type ExitsByFamily,
  isUpstream,
  NO_UPSTREAMS,
  type Upstreams,
} from "../../engine/backups.js";
import { FAMILIES, type Family } from "../../ip/prefix.js";
import { Graph } from "../../topology/graph.js";
import { hasRoles, type SwitchId } from "../../topology/topology.js";
import type { Fabric } from "../fabric/fabric.js";
import { type Failover, findConduits } from "../pipeline/failover.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import type { FixtureUpdater } from "./fixture-updater.js";

/** Keeps each upstream's backup in its switch, as routes and faults come and go. None of this waits for the engine. */
export class ExitProtection {
  backups: Backups = { 4: new Map(), 6: new Map() };
  /** The failed exits whose traffic a backup takes. */
  bypassed: ExitsByFamily = { 4: [], 6: [] };
  private upstreams = NO_UPSTREAMS;
  /** The switches that had left out flows for backups, at the latest update. */
  private short: SwitchId[] = [];

  constructor(
    private readonly pipeline: Pipeline,
    private readonly fabric: Fabric,
    private readonly fixtures: FixtureUpdater,
    private readonly isOn: boolean,
  ) {}

  /** Whether flows for backups have been left out or put back since the latest update. */
  get isOutdated(): boolean {
    return this.fixtures.planner.failover !== undefined && !isDeepStrictEqual(this.short, this.shortSwitches());
  }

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
    const conduits = findConduits(pipeline, backups, fabric.linkCost);
    this.short = this.shortSwitches();
    const withWayOut = (has: (exit: number, family: Family) => boolean): ExitsByFamily =>
      byFamily((family) =>
        [...backups[family]].flatMap(([exit, backup]) =>
          has(exit, family) && this.shortOnWay(conduits, exit, backup) === undefined ? exit : [],
        ),
      );
    const bypassed = withWayOut((exit) => fabric.exitFault(exit) !== undefined);
    const withdrawn = withWayOut((exit, family) => upstreams.withdrawn[family].includes(exit));
    const failover = { backups, withdrawn, conduits };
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
    if (lacking.length === 0) {
      const conduits = this.fixtures.planner.failover?.conduits;
      const [short] = FAMILIES.flatMap((own) => this.shortOnWay(conduits, exit, this.backups[own].get(exit)) ?? []);
      return short === undefined ? undefined : `${topology.switches[short].name} lacks flows on the way to its backup`;
    }
    if (!this.isOn) return "protection is off";
    if (!isUpstream(topology, this.upstreams, exit))
      return hasRoles(topology) ? "it has no role" : "it has no role and announces no default route";
    if (this.isFlat(exit)) return "its switch has the flat pipeline";
    return `no other exit that works is a transit or announces a default route${lacking.length < families.length ? ` for IPv${lacking[0]}` : ""}`;
  }

  private shortSwitches(): SwitchId[] {
    return [...this.pipeline.topology.switches.keys()].filter((sw) => this.fixtures.planner.leftOut(sw).backups);
  }

  /** A conduit's flows are optional, so a full switch may break the way to a backup on another one. */
  private shortOnWay(conduits: Failover["conduits"] | undefined, exit: number, backup = -1): SwitchId | undefined {
    const from = this.pipeline.topology.exits[exit].switch;
    const steps = conduits?.get(backup)?.get(from)?.steps;
    return steps && [from, ...steps.map(({ to }) => to)].find((sw) => this.short.includes(sw));
  }

  /** There each entry has the neighbour's MAC and port itself. */
  private isFlat(exit: number): boolean {
    const { topology, abilities } = this.pipeline;
    return isFlat(abilities[topology.exits[exit].switch].tables);
  }
}
