/** Exits, adjacencies and speakers, as the API shows them. */
import { FAMILIES } from "../ip/prefix.js";
import { formatAddress, formatMac } from "../ip/text.js";
import { memo } from "../support/arrays.js";
import type { Controller } from "./controller.js";
import type { ExitView, SpeakerView, StatusView } from "./views.js";

function shown(mac: number | undefined): string | undefined {
  return mac === undefined ? undefined : formatMac(mac);
}

export function exitStatuses({ fabric, topology, forwarding }: Controller): ExitView[] {
  const adjacencies = new Map<number, NonNullable<ExitView["adjacencies"]>>();
  for (const [exit, { parent, neighbours }] of topology.exits.entries()) {
    if (parent === undefined || fabric.exits.idle.has(exit)) continue;
    const mac = shown(fabric.neighbourMac(exit, neighbours[0].family));
    memo(adjacencies, parent, () => []).push({
      address: formatAddress(neighbours[0]),
      mac,
      fault: fabric.exitFault(exit),
    });
  }
  return topology.exits.flatMap(({ name, kind, switch: sw, port, vlan, parent }, exit) => {
    if (kind === "implied" || port === undefined || parent !== undefined) return [];
    const fault = fabric.exitFault(exit);
    const [ipv4, ipv6] = FAMILIES.map(
      (family) => topology.exits[forwarding.protection.backups[family].get(exit) ?? -1]?.name,
    );
    const backup = ipv4 || ipv6 ? { ipv4, ipv6 } : undefined;
    return {
      name,
      kind,
      role: topology.exits[exit].role,
      switch: topology.switches[sw].name,
      port,
      vlan,
      fault,
      backup,
      adjacencies: adjacencies.get(exit),
    };
  });
}

export function exitsWithoutBackup({ topology, forwarding }: Controller): StatusView["exitsWithoutBackup"] {
  return topology.exits.flatMap(({ name, kind, parent }, exit) => {
    const cause = kind === "peer" && parent === undefined && forwarding.protection.shortfallOf(exit);
    return cause ? { name, cause } : [];
  });
}

/** Nothing if there are none. */
export function adjacencyCounts({ fabric, topology }: Controller): StatusView["adjacencies"] {
  const all = topology.exits.flatMap(({ parent }, exit) =>
    parent === undefined || fabric.exits.idle.has(exit) ? [] : exit,
  );
  return all.length > 0 ? { all: all.length, usable: all.filter((exit) => !fabric.exitFault(exit)).length } : undefined;
}

export function speakerStatuses({ fabric, topology }: Controller): SpeakerView[] | undefined {
  return topology.speakers?.map(({ name, switch: sw, port, vlan, peerings }, speaker) => ({
    name,
    switch: topology.switches[sw].name,
    port,
    vlan,
    mac: shown(fabric.speakerMac(speaker)),
    fault: fabric.exits.speakerFault(speaker),
    peerings: peerings.map(({ exit, local, neighbour }) => ({
      exit: topology.exits[exit].name,
      local: formatAddress(local),
      neighbour: formatAddress(neighbour),
    })),
  }));
}
