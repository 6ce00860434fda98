import type { Action as OpenFlowAction } from "../../../switch-driver/openflow/actions.js";
import { actionsOf } from "../../../switch-driver/openflow/table-features.js";
import { FAMILIES } from "../../ip/prefix.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Neighbours } from "../fabric/neighbours.js";
import { IP_ETH_TYPE } from "../packets/build.js";
import type { Dump } from "../pipeline/dump.js";
import { purposeOf } from "../pipeline/fixtures.js";
import { groupId } from "../pipeline/numbering.js";
import type { Pipeline } from "../pipeline/pipeline.js";

function deliveryOf(actions: readonly OpenFlowAction[]): { mac: number; port: number } | undefined {
  const mac = actions
    .map((action) => (action.type === "setField" ? action.field.ethDst : undefined))
    .find((own) => own !== undefined);
  const port = actions.find((action) => action.type === "output")?.port;
  return mac === undefined || port === undefined ? undefined : { mac, port };
}

/** Takes over the MACs that a switch's groups and flows already hold, so that forwarding never waits for ARP again. */
export function adoptNeighbours({ topology }: Pipeline, sw: SwitchId, dump: Dump, neighbours: Neighbours): void {
  topology.exits.forEach(({ switch: own, port = 0, neighbours: addresses }, exit) => {
    if (own !== sw) return;
    for (const family of FAMILIES) {
      const grouped = dump.groups.find(({ id }) => id === groupId(port, family))?.buckets[0]?.actions ?? [];
      const inline = dump.flows.filter(({ match }) => match.ethDst === port && match.ethType === IP_ETH_TYPE[family]);
      const delivery = [grouped, ...[...inline, ...dump.effects].map(actionsOf)]
        .map(deliveryOf)
        .find((found) => found?.port === port);
      for (const address of addresses)
        if (delivery && address.family === family) neighbours.assume(exit, address, delivery.mac);
    }
    for (const flow of dump.flows) {
      const delivery = purposeOf(flow) === "hosts" ? deliveryOf(actionsOf(flow)) : undefined;
      if (delivery?.port === port && flow.match.ipDst) neighbours.assume(exit, flow.match.ipDst, delivery.mac);
    }
  });
}
