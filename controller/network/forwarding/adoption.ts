import type { Action as OpenFlowAction } from "../../../switch-driver/openflow/actions.js";
import { type Flow, instructionBytes } from "../../../switch-driver/openflow/flows.js";
import { type Fib, tunnelOf } from "../../fib/fib.js";
import type { Hop } from "../../fib/hops.js";
import { NO_ENTRY } from "../../fib/hops.js";
import { NODES_PER_STEP, TUNNEL_ROOT } from "../../fib/trie.js";
import { FAMILIES } from "../../ip/prefix.js";
import { memo } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Neighbours } from "../fabric/neighbours.js";
import type { Dump } from "../pipeline/dump.js";
import { isHostFlow } from "../pipeline/fixtures.js";
import { groupId } from "../pipeline/numbering.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import type { Surroundings } from "../pipeline/wiring.js";

export interface Adopted {
  /** How many entries were not what the table here said. */
  readonly differences: number;
  /** The entries whose flows do not do what their cookies say. */
  readonly altered: readonly number[];
}

/** Makes the table here say what a switch really holds. */
export function* adoptEntries(
  fib: Fib,
  pipeline: Pipeline,
  sw: SwitchId,
  dump: Dump,
  surroundings: Surroundings,
): Work<Adopted> {
  const { trie, tables, hops } = fib;
  const actions = pipeline.actionsByCookie(sw);
  const judged = new Map<number, { hop: Hop; isSound: boolean }>();
  const judge = (effect: number, variant: number): { hop: Hop; isSound: boolean } => {
    const { cookie, instructions } = dump.effects[effect];
    // An action that the topology no longer has stands as a hop to the switch itself, which no class allows.
    const action = actions.get(cookie) ?? { kind: "via", switch: sw };
    if (action.kind === "tunnel") fib.addTunnels(action.exit);
    const expected = pipeline.effectOf(sw, action, variant, surroundings).instructions;
    return {
      hop: hops.of(sw, action),
      isSound: !actions.has(cookie) || instructionBytes(expected).equals(instructionBytes(instructions)),
    };
  };

  const present: number[] = [];
  const altered: number[] = [];
  let differences = 0;
  if (dump.size > 0 && fib.entryCount(sw) === 0) tables.reserve(Math.max(dump.size, trie.size));
  for (const entry of dump.entries()) {
    if (entry.root === TUNNEL_ROOT) fib.addTunnels(tunnelOf(entry.prefix.w0).exit);
    const variant = pipeline.variantOf(entry);
    const { hop, isSound } = memo(judged, 4 * entry.effect + variant, () => judge(entry.effect, variant));
    const node = trie.insert(entry.prefix, entry.root);
    if (tables.hopAt(node, sw) !== hop) differences++;
    if (!isSound) altered.push(node);
    tables.set(node, sw, hop);
    if (present.push(node) % 2048 === 0) yield;
  }
  if (fib.entryCount(sw) + tables.count(sw, TUNNEL_ROOT) === present.length) return { differences, altered };

  const isPresent = new Uint8Array(trie.end);
  for (const node of present) isPresent[node] = 1;
  for (let node = 1; node < trie.end; node++) {
    if (node % NODES_PER_STEP === 0) yield;
    if (isPresent[node] || tables.hopAt(node, sw) === NO_ENTRY) continue;
    tables.set(node, sw, NO_ENTRY);
    differences++;
  }
  return { differences, altered };
}

function deliveryOf(actions: readonly OpenFlowAction[]): { mac: number; port: number } | undefined {
  const mac = actions
    .map((action) => (action.type === "setField" ? action.field.ethDst : undefined))
    .find((own) => own !== undefined);
  const port = actions.find((action) => action.type === "output")?.port;
  return mac === undefined || port === undefined ? undefined : { mac, port };
}

/** Takes over the MACs that a switch's groups and flows already hold, so that forwarding never waits for ARP again. */
export function adoptNeighbours({ topology }: Pipeline, sw: SwitchId, dump: Dump, neighbours: Neighbours): void {
  const actionsOf = ({ instructions }: Pick<Flow, "instructions">): OpenFlowAction[] =>
    instructions.flatMap((instruction) => (instruction.type === "apply" ? instruction.actions : []));
  topology.exits.forEach(({ switch: own, port = 0, neighbours: addresses }, exit) => {
    if (own !== sw) return;
    for (const family of FAMILIES) {
      const grouped = dump.groups.find(({ id }) => id === groupId(port, family))?.buckets[0]?.actions ?? [];
      const delivery = [grouped, ...dump.effects.map(actionsOf)].map(deliveryOf).find((found) => found?.port === port);
      for (const address of addresses)
        if (delivery && address.family === family) neighbours.assume(exit, address, delivery.mac);
    }
    for (const flow of dump.flows) {
      const delivery = isHostFlow(flow) ? deliveryOf(actionsOf(flow)) : undefined;
      if (delivery?.port === port && flow.match.ipDst) neighbours.assume(exit, flow.match.ipDst, delivery.mac);
    }
  });
}
