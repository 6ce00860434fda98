/**
 * Checks a running network. Its switches cannot all be read at one instant, so the check has two halves, and neither
 * needs the routes to hold still:
 *
 * 1. Each switch in turn is paused and read, and must hold exactly what it has been sent.
 * 2. Every address is followed through the tables as they were at one instant. One whose change was still being rolled
 *    out may take its old exit, but may not loop.
 */
import { ConnectionClosed, Refused } from "../../switch-driver/connection.js";
import { Contents, difference } from "../../switch-driver/difference.js";
import { differences } from "../engine/adoption.js";
import { holdsWholeTable, type SwitchState } from "../engine/switch.js";
import type { NodeId } from "../fib/trie.js";
import { MOST_EXAMPLES, verify } from "../fib/verify.js";
import { formatPrefix } from "../ip/text.js";
import { Reconfigured } from "../network/forwarding/loop.js";
import { Dump } from "../network/pipeline/dump.js";
import { promisesOf } from "../planning/plan.js";
import { inSlices } from "../support/slices.js";
import type { Controller } from "./controller.js";
import { snapshotOf, withAllTables } from "./snapshot.js";
import type { VerdictView } from "./views.js";

const SETTLE_MS = 10_000;

/** What is wrong with what a switch holds. */
async function inspect({ forwarding, fabric, config }: Controller, own: SwitchState): Promise<string[]> {
  const { sw, channel, table } = own;
  const { loop, pipeline, agents, encoders } = forwarding;
  const agent = agents[sw];
  forwarding.notify({ type: "paused", switch: sw });
  try {
    const isStill = (): boolean =>
      channel.isPaused && channel.state === "synced" && channel.inFlight === 0 && agent.isIdle;
    await loop.until(
      () => isStill() || channel.state === "disconnected" || channel.state === "unread",
      1000 * config.timers.reply,
    );
    const connection = fabric.connectionOf(sw);
    if (!connection || !isStill()) return ["could not be read"];
    const { desired } = agent;
    const dump = await Dump.read(connection, pipeline, sw);
    const { count, example } = await loop.between(() => differences(table, encoders[sw].entriesOf(dump)));
    // A fixed flow that changed while the switch was being read may be found either way.
    const isSteady = difference(agent.desired, desired).stages.length === 0;
    const fixtures = isSteady ? difference(desired, new Contents(dump.flows, dump.groups)).stages.flat().length : 0;
    const such = example ? `, such as ${formatPrefix(example.prefix)}` : "";
    return [
      count > 0 && `has ${count} entries that are missing, altered or not its own${such}`,
      fixtures > 0 && `has ${fixtures} flows or groups that are missing or altered`,
      !holdsWholeTable(own) && "has not been sent its whole table yet",
    ].filter((fault) => fault !== false);
  } catch (error) {
    if (!(error instanceof ConnectionClosed || error instanceof Refused)) throw error;
    return ["could not be read"];
  } finally {
    forwarding.notify({ type: "resumed", switch: sw });
  }
}

/** What is wrong with what this controller's own switches hold. */
export async function inspectSwitches(controller: Controller): Promise<string[]> {
  const { forwarding, topology } = controller;
  const faults: string[] = [];
  for (const own of forwarding.engine.ownInService()) {
    for (const fault of await inspect(controller, own)) faults.push(`${topology.switches[own.sw].name} ${fault}`);
    if (forwarding.loop.isStopped) throw new Reconfigured();
  }
  return faults;
}

export async function verifyLive(controller: Controller): Promise<VerdictView> {
  await controller.confirmation(SETTLE_MS);
  const { engine, cluster } = controller;
  const pending = new Set<NodeId>();
  const {
    snapshot: fib,
    promises,
    outOfService,
  } = await withAllTables(controller, function* () {
    const { design, capacity } = engine;
    return {
      snapshot: yield* snapshotOf(engine, pending),
      promises: {
        ...promisesOf(design, engine.fib.zones.size > 0 || capacity.isMoving, capacity.layout.edge),
        mayDivert: engine.fib.isOverflowing,
      },
      outOfService: new Set(engine.rollout.inService.flatMap((isIn, sw) => (isIn ? [] : sw))),
    };
  });
  const faults = (
    await Promise.all([inspectSwitches(controller), cluster?.inquiries.askOwners("inspection", undefined) ?? []])
  ).flat(2);
  const verdict = await inSlices(verify(fib, fib.classes.routing.graph, promises, { changing: pending, outOfService }));
  return {
    ...verdict,
    ok: verdict.ok && faults.length === 0,
    faults: verdict.faults + faults.length,
    examples: [...faults, ...verdict.examples].slice(0, MOST_EXAMPLES),
    pending: pending.size,
  };
}
