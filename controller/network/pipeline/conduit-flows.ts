/** The flows and groups that make up conduits. They take packets from links only, so nobody outside can use a conduit's MAC. */
import type { Action } from "../../../switch-driver/openflow/actions.js";
import { PORT } from "../../../switch-driver/openflow/constants.js";
import type { Group } from "../../../switch-driver/openflow/flows.js";
import { memo } from "../../support/arrays.js";
import { apply, BACK, bucket, fixedFlow, output, set } from "./actions.js";
import type { Conduit, Crossing } from "./conduits.js";
import { conduitGroupId, PRIORITY } from "./numbering.js";
import type { Site } from "./pipeline.js";
import type { Fixture } from "./sending.js";

function into({ mac, steps }: Conduit, inPort?: number): Action[] {
  return [...set({ ethDst: mac }), output(steps[0].port === inPort ? PORT.ingress : steps[0].port)];
}

/** How a packet gets into a crossing's working conduit. Without one it is dropped. */
export function entryOf({ abilities }: Site, crossing: Crossing): { actions: Action[]; groups?: Group[] } {
  const { groupId: id, working, standby } = crossing;
  if (!abilities.groups) return { actions: working ? into(working) : [] };
  const buckets = [working, standby].flatMap((own) => (own ? bucket(into(own), own.steps[0].port) : []));
  return { actions: [{ type: "group", id }], groups: [{ id, kind: "fastFailover", buckets }] };
}

/** For the conduits that pass through a switch, or come back to it. A packet that comes in by the port ahead is on its way back. */
export function conduitFlows({ sw, abilities, crossings }: Site): Fixture[] {
  const flow = (inPort: number, { mac }: Conduit, actions: Action[]): Fixture =>
    fixedFlow(abilities.tables.classifier, PRIORITY.conduit, { inPort, ethDst: mac }, apply(...actions));
  const flows: Fixture[] = [];
  const protectedByPort = new Map<number, { conduit: Conduit; inPort: number }[]>();
  for (const { from, all, fallbacks } of crossings) {
    for (const conduit of all) {
      const { steps, mac } = conduit;
      const fallback = fallbacks.get(mac);
      if (from === sw && fallback && steps.length > 1)
        flows.push(flow(steps[0].port, conduit, into(fallback, steps[0].port)));
      const arrival = steps.findIndex(({ to }) => to === sw);
      if (arrival < 0 || arrival === steps.length - 1) continue;
      const [inPort, outPort] = [steps[arrival].toPort, steps[arrival + 1].port];
      if (fallback && arrival < steps.length - 2) flows.push(flow(outPort, conduit, [output(inPort)]));
      if (fallback && abilities.groups) memo(protectedByPort, outPort, () => []).push({ conduit, inPort });
      else flows.push(flow(inPort, conduit, [output(outPort)]));
    }
  }
  for (const [port, arrivals] of protectedByPort) {
    const id = conduitGroupId("transit", port);
    // A bucket must watch some port, and the one by which the packet came is up.
    const backward = [...new Set(arrivals.map(({ inPort }) => inPort))].map((inPort) => bucket([BACK], inPort));
    const groups: Group[] = [{ id, kind: "fastFailover", buckets: [bucket([output(port)], port), ...backward] }];
    for (const { conduit, inPort } of arrivals)
      flows.push({ ...flow(inPort, conduit, [{ type: "group", id }]), groups });
  }
  return flows;
}
