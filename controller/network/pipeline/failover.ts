/**
 * How a switch reaches an exit's backup: by its own port or, on another switch, by a conduit. The conduit's last flow sends
 * straight to the backup's neighbour, so a packet fails over once at most.
 */
import type { Action } from "../../../switch-driver/openflow/actions.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import type { Backups, ExitsByFamily } from "../../engine/backups.js";
import { FAMILIES, type Family } from "../../ip/prefix.js";
import { memo } from "../../support/arrays.js";
import type { LinkCost } from "../../topology/graph.js";
import type { SwitchId } from "../../topology/topology.js";
import { apply, ethTypeOf, fixedFlow, output, set } from "./actions.js";
import { type Conduit, ConduitFinder } from "./conduits.js";
import { PRIORITY } from "./numbering.js";
import type { Pipeline, Site } from "./pipeline.js";

export interface Failover {
  readonly backups: Backups;
  /** The exits that are bypassed though they work, since they have lost their routes. */
  readonly withdrawn: ExitsByFamily;
  /** By the backup, and then by the switch from which they lead to it. */
  readonly conduits: ReadonlyMap<number, ReadonlyMap<SwitchId, Conduit | undefined>>;
}

/** The first step to a backup. */
export interface BackupWay {
  readonly port: number;
  /** Whether a packet may have come in by that port. One from the backup itself is not sent back to it. */
  readonly mayTurnBack: boolean;
  by(port: number): Action[];
}

export function findConduits(
  { topology, wires }: Pipeline,
  backups: Backups,
  linkCost: LinkCost,
): Failover["conduits"] {
  const { exits } = topology;
  const conduits = new Map<number, Map<SwitchId, Conduit | undefined>>();
  for (const [exit, backup] of FAMILIES.flatMap((family) => [...backups[family]])) {
    const [from, to] = [exits[exit].switch, exits[backup].switch];
    if (from === to) continue;
    const finder = new ConduitFinder(topology, wires, from, to, [exits[backup].name]);
    memo(
      memo(conduits, backup, () => new Map()),
      from,
      () => finder.find(linkCost),
    );
  }
  return conduits;
}

export function backupWay(
  { pipeline, sw, surroundings, failover }: Site,
  exit: number,
  family: Family,
): BackupWay | undefined {
  const backup = failover?.backups[family].get(exit);
  if (backup === undefined) return undefined;
  const own = pipeline.topology.exits[backup];
  if (own.switch !== sw) {
    const conduit = failover?.conduits.get(backup)?.get(sw);
    const by = (port: number): Action[] => [...set({ ethDst: conduit?.mac }), output(port)];
    return conduit && { port: conduit.steps[0].port, mayTurnBack: true, by };
  }
  const mac = surroundings.neighbourMac(backup, family);
  if (mac === undefined) return undefined;
  const mayTurnBack = !pipeline.outlets.isPlain(own.parent ?? backup);
  return { port: own.port ?? 0, mayTurnBack, by: (port) => pipeline.leave(sw, own, mac, port) };
}

/** For each conduit to a backup that passes through a switch or ends at it. They take packets from links only. */
export function backupConduitFlows({ pipeline, sw, abilities, surroundings, failover }: Site): Flow[][] {
  return [...(failover?.conduits ?? [])].flatMap(([backup, bySwitch]) =>
    [...bySwitch.values()].map((conduit) => {
      const arrival = conduit?.steps.findIndex(({ to }) => to === sw) ?? -1;
      if (!conduit || arrival < 0) return [];
      const match = { inPort: conduit.steps[arrival].toPort, ethDst: conduit.mac };
      const next = conduit.steps.at(arrival + 1);
      if (next) return [fixedFlow(abilities.tables.classifier, PRIORITY.backup, match, apply(output(next.port)))];
      return FAMILIES.map((family) => {
        const mac = surroundings.neighbourMac(backup, family);
        const instructions =
          mac === undefined ? [] : [apply(...pipeline.leave(sw, pipeline.topology.exits[backup], mac))];
        return fixedFlow(
          abilities.tables.classifier,
          PRIORITY.backup,
          { ...match, ethType: ethTypeOf(family) },
          ...instructions,
        );
      });
    }),
  );
}
