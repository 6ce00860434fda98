import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import type { Controller } from "../core/controller.js";
import { exitStatuses, speakerStatuses } from "../core/edge-status.js";
import type { EmulatedNetwork } from "../core/emulation.js";
import { linkStatuses, switchStatus } from "../core/status.js";
import { exitView, linkView, speakerView, switchView } from "../core/views.js";
import { formatAction } from "../fib/hops.js";
import { TUNNEL_ROOT } from "../fib/trie.js";
import { formatPrefix } from "../ip/text.js";
import type { Overrides } from "../network/fabric/fabric.js";
import { seconds } from "../support/clock.js";
import { inSlices } from "../support/slices.js";
import { checkCost } from "../topology/builder.js";
import { formatDpid, linkName, type Topology } from "../topology/topology.js";
import { type App, acknowledge, linkNamed, pageQuery, switchNamed, waitQuery, writeResponses } from "./common.js";
import { HttpError } from "./guard.js";
import { positionsOf } from "./positions.js";

const LOOK_MS = 20;

export const linkChange = z.strictObject({
  cost: z
    .number()
    .positive()
    .nullable()
    .optional()
    .describe("Both ways unless reverseCost is given too; null goes back to the topology's."),
  reverseCost: z.number().positive().optional(),
  drained: z.boolean().optional(),
  failed: z.boolean().optional().describe("Pulls its cable or puts it back. Only in a dry run, and in the demo."),
});
export const switchChange = z.strictObject({ drained: z.boolean() });

function marked(names: readonly string[], name: string, isMarked: boolean | undefined): readonly string[] {
  return isMarked === undefined ? names : [...names.filter((other) => other !== name), ...(isMarked ? [name] : [])];
}

export function withLinkChange(
  controller: Controller,
  overrides: Overrides,
  given: string,
  { cost, reverseCost, drained }: z.output<typeof linkChange>,
): Overrides {
  const { topology } = controller;
  const link = linkNamed(controller, given);
  const name = linkName(topology, topology.links[link]);
  const { [name]: own, ...others } = overrides.costs;
  const kept = cost === null ? undefined : own;
  const forward = cost ?? kept?.[0] ?? topology.links[link][0].cost;
  const backward = reverseCost ?? cost ?? kept?.[1];
  const costs =
    backward === undefined ? others : { ...others, [name]: [checkCost(forward), checkCost(backward)] as const };
  return { ...overrides, costs, drainedLinks: marked(overrides.drainedLinks, name, drained) };
}

export function withSwitchChange(
  controller: Controller,
  overrides: Overrides,
  given: string,
  { drained }: z.output<typeof switchChange>,
): Overrides {
  const { name } = controller.topology.switches[switchNamed(controller, given)];
  return { ...overrides, drainedSwitches: marked(overrides.drainedSwitches, name, drained) };
}

/** Waits until the controller has seen a link go down or come back, and returns the seconds that are left. */
async function noticed(controller: Controller, link: number, failed: boolean, wait: number): Promise<number> {
  const deadline = seconds() + wait;
  const states = failed ? ["down"] : ["up", "damped"];
  while (!states.includes(controller.fabric.links.state(link)) && seconds() < deadline) await sleep(LOOK_MS);
  return Math.max(0, deadline - seconds());
}

/** The endpoints for the topology, links and switches. Only the links of an emulated network can be failed. */
export function serveNetwork(app: App, controller: Controller, network?: EmulatedNetwork): void {
  const params = z.object({ name: z.string() });
  const drawings = new WeakMap<Topology, Promise<{ x: number; y: number }[]>>();
  const drawn = z.object({ name: z.string(), dpid: z.string(), x: z.number(), y: z.number() });
  const topologyView = z.object({
    switches: z.array(drawn),
    links: z.array(linkView),
    exits: z.array(exitView),
    speakers: z.array(speakerView).optional(),
  });
  app.get(
    "/v1/topology",
    { schema: { summary: "Switches, links, exits and speakers, with their states", response: { 200: topologyView } } },
    async () => {
      const { topology } = controller;
      const links = linkStatuses(controller).map((own, link) => ({
        ...own,
        failed: network && !network.isLinkUp(link),
      }));
      const states = { links, exits: exitStatuses(controller), speakers: speakerStatuses(controller) };
      const drawing = drawings.get(topology) ?? inSlices(positionsOf(topology));
      drawings.set(topology, drawing);
      const positions = await drawing;
      return {
        switches: topology.switches.map(({ name, dpid }, sw) => ({ name, dpid: formatDpid(dpid), ...positions[sw] })),
        ...states,
      };
    },
  );

  const writeSchema = { params, querystring: waitQuery, response: writeResponses };
  app.patch(
    "/v1/links/:name",
    { schema: { summary: "Set a link's cost, drain it or, in the demo, fail it", body: linkChange, ...writeSchema } },
    async (request, reply) => {
      const { name } = request.params;
      const { failed } = request.body;
      const { wait } = request.query;
      if (failed !== undefined && !network)
        throw new HttpError(400, "only the demo's emulated links can be failed; drain this one, or try a dry run");
      await controller.changeOverrides((overrides) => withLinkChange(controller, overrides, name, request.body));
      if (failed === undefined) return acknowledge(controller, reply, wait);
      const link = linkNamed(controller, name);
      network?.setLink(link, !failed);
      if (wait === undefined) return {};
      const left = await noticed(controller, link, failed, wait);
      return left > 0 ? acknowledge(controller, reply, left) : reply.code(202).send({ confirmed: false });
    },
  );

  app.get(
    "/v1/switches",
    { schema: { summary: "Every switch's state", response: { 200: z.array(switchView) } } },
    async () => controller.topology.switches.map((_, sw) => switchStatus(controller, sw)),
  );

  app.get(
    "/v1/switches/:name",
    { schema: { summary: "One switch's state", params, response: { 200: switchView } } },
    async (request) => switchStatus(controller, switchNamed(controller, request.params.name)),
  );

  app.patch(
    "/v1/switches/:name",
    { schema: { summary: "Drain a switch", body: switchChange, ...writeSchema } },
    async (request, reply) => {
      await controller.changeOverrides((overrides) =>
        withSwitchChange(controller, overrides, request.params.name, request.body),
      );
      return acknowledge(controller, reply, request.query.wait);
    },
  );

  const tablePage = z.object({
    entries: z.array(z.object({ prefix: z.string(), action: z.string() })),
    next: z.number().optional(),
  });
  app.get(
    "/v1/switches/:name/table",
    {
      schema: {
        summary: "A switch's table, a page at a time, in no set order",
        params,
        querystring: pageQuery,
        response: { 200: tablePage },
      },
    },
    async (request) => {
      const { fib } = controller.engine;
      const { after, limit } = request.query;
      function* nodes(): Generator<number> {
        for (let node = after + 1; node < fib.trie.end; node++)
          if (fib.tables.hasEntries(node) && fib.trie.treeOf(node) !== TUNNEL_ROOT) yield node;
      }
      const entries = [];
      for (const { node, prefix, action } of fib.entries(switchNamed(controller, request.params.name), nodes())) {
        if (entries.push({ prefix: formatPrefix(prefix), action: formatAction(fib.topology, action) }) === limit)
          return { entries, next: node };
      }
      return { entries };
    },
  );
}
