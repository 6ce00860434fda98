import type { Action } from "../../../switch-driver/openflow/actions.js";
import { PORT } from "../../../switch-driver/openflow/constants.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import { actionsOf } from "../../../switch-driver/openflow/table-features.js";
import { FAMILIES } from "../../ip/prefix.js";
import { memo } from "../../support/arrays.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Gateway } from "../fabric/gateway.js";
import { IP_ETH_TYPE } from "../packets/build.js";
import type { Dump } from "../pipeline/dump.js";
import { purposeOf } from "../pipeline/fixtures.js";
import { cookieOf, groupId, neighbourCookie, speakerCookie } from "../pipeline/numbering.js";
import type { Effect, Pipeline } from "../pipeline/pipeline.js";

/** The MAC to which the first of some action lists that sends out of a port addresses its packets. */
function macIn(lists: readonly (readonly Action[])[], port: number): number | undefined {
  const sends = (action: Action): boolean =>
    action.type === "group" || (action.type === "output" && [port, PORT.ingress].includes(action.port));
  return lists
    .filter((actions) => actions.some(sends))
    .flatMap((actions) => actions.flatMap((action) => (action.type === "setField" ? (action.field.ethDst ?? []) : [])))
    .at(0);
}

/** The exits whose entries, in a switch with groups, were found to go by way of the delivery table. */
export function indirectExits({ outlets }: Pipeline, sw: SwitchId, dump: Dump): number[] {
  const isIndirect = (effect: Effect): boolean =>
    actionsOf(effect)[0]?.type === "setField" && effect.instructions.length > 1;
  const cookies = new Set(dump.effects.filter(isIndirect).map(({ cookie }) => cookie));
  return outlets.exitsOf(sw).filter((exit) => cookies.has(cookieOf("exit", outlets.numberOf(exit))));
}

/** Takes over the MACs that a switch's groups and flows already hold, so that forwarding never waits for ARP again. */
export function adoptNeighbours(pipeline: Pipeline, sw: SwitchId, dump: Dump, { neighbours, speakers }: Gateway): void {
  const { topology, outlets } = pipeline;
  const byOutlet = new Map<number | undefined, Flow[]>();
  for (const flow of dump.flows)
    if (flow.cookie !== cookieOf("bypass")) memo(byOutlet, flow.match.ethDst, () => []).push(flow);
  const ofHosts = dump.flows.filter((flow) => purposeOf(flow) === "hosts");
  for (const exit of outlets.exitsOf(sw)) {
    const { kind, port = 0, neighbours: addresses } = topology.exits[exit];
    const number = outlets.numberOf(exit);
    const entries = dump.effects.filter(({ cookie }) => cookie === cookieOf("exit", number));
    for (const family of FAMILIES) {
      const group = number === port ? dump.groups.find(({ id }) => id === groupId(port, family)) : undefined;
      const inline = (byOutlet.get(number) ?? []).filter(({ match }) =>
        [undefined, IP_ETH_TYPE[family]].some((own) => own === match.ethType),
      );
      const mac = macIn([group?.buckets[0]?.actions ?? [], ...[...inline, ...entries].map(actionsOf)], port);
      for (const address of addresses)
        if (mac !== undefined && address.family === family) neighbours.assume(exit, address, mac);
    }
    for (const flow of kind === "hosts" ? ofHosts : []) {
      const mac = flow.match.inPort === undefined ? macIn([actionsOf(flow)], port) : undefined;
      if (mac !== undefined && flow.match.ipDst) neighbours.assume(exit, flow.match.ipDst, mac);
    }
  }
  const byCookie = new Map<bigint, Action[][]>();
  for (const flow of topology.speakers ? dump.flows : []) memo(byCookie, flow.cookie, () => []).push(actionsOf(flow));
  for (const [speaker, { name, port }] of (topology.speakers ?? []).entries()) {
    const mac = macIn(byCookie.get(speakerCookie(name)) ?? [], port);
    if (mac !== undefined) speakers.assume(speaker, mac);
  }
  for (const { exit, neighbour, standIn } of pipeline.sessions) {
    const mac = macIn(byCookie.get(neighbourCookie(standIn)) ?? [], topology.exits[exit].port ?? 0);
    if (mac !== undefined) neighbours.assume(exit, neighbour, mac);
  }
}
