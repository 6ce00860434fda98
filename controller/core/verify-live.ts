import { ConnectionClosed, Refused } from "../../switch-driver/connection.js";
import { Contents, difference } from "../../switch-driver/difference.js";
import { Fib } from "../fib/fib.js";
import { ROUTE_ROOTS } from "../fib/trie.js";
import { MOST_EXAMPLES, type Verdict, verify } from "../fib/verify.js";
import { adoptEntries } from "../network/forwarding/adoption.js";
import { Dump } from "../network/pipeline/dump.js";
import { designOf } from "../planning/design.js";
import { promisesOf } from "../planning/plan.js";
import { forEachOf, inSlices } from "../support/work.js";
import type { Controller } from "./controller.js";

const SETTLE_MS = 10_000;

/** Reads every switch back and follows every address through what they really hold. */
export async function verifyLive(controller: Controller): Promise<Verdict> {
  await controller.confirmation(SETTLE_MS);
  const { forwarding, fabric, topology } = controller;
  const { pipeline, agents, keeper } = forwarding;
  const live = keeper.fib;
  const { routing } = live.classes;
  const fib = new Fib(topology, routing);
  await forwarding.loop.between(function* () {
    for (const root of ROUTE_ROOTS) {
      yield* forEachOf(yield* live.trie.preorder(root), (node) => {
        if (live.targetAt(node) !== undefined) fib.setRoute(live.trie.prefixOf(node), live.targetAt(node));
      });
    }
  });

  const flowModsBefore = controller.churn.flowMods;
  const faults: string[] = [];
  for (const [sw, { name }] of topology.switches.entries()) {
    if (!fabric.isInService(sw)) continue;
    const connection = fabric.connectionOf(sw);
    const dump = await (connection && Dump.read(connection, pipeline, sw))?.catch((error) => {
      if (!(error instanceof ConnectionClosed || error instanceof Refused)) throw error;
    });
    if (!dump) {
      faults.push(`${name} could not be read`);
      continue;
    }
    const { altered } = await inSlices(adoptEntries(fib, pipeline, sw, dump, fabric));
    const wrongFixtures = difference(agents[sw].desired, new Contents(dump.flows, dump.groups)).stages.flat();
    const wrong = altered.length + wrongFixtures.length;
    if (wrong > 0) faults.push(`${name} has ${wrong} flows or groups that are missing or altered`);
  }
  const hasMoved = controller.churn.flowMods !== flowModsBefore || !forwarding.isSettled;
  const verdict = await inSlices(
    verify(
      fib,
      routing.graph,
      promisesOf(designOf(topology, controller.settings), routing, keeper.layout.virtual.length > 0),
    ),
  );
  const ok = verdict.ok && faults.length === 0;
  const doubts =
    !ok && hasMoved ? ["the tables were changing while they were read, so these faults may be passing"] : [];
  return {
    ...verdict,
    ok,
    faults: verdict.faults + faults.length,
    examples: [...doubts, ...faults, ...verdict.examples].slice(0, MOST_EXAMPLES),
  };
}
