import { z } from "zod";
import type { Controller } from "../core/controller.js";
import { exitStatuses, linkStatuses, switchStatus } from "../core/status.js";
import { exitView, linkView, switchView } from "../core/views.js";
import { formatAction } from "../fib/hops.js";
import { TUNNEL_ROOT } from "../fib/trie.js";
import { formatPrefix } from "../ip/text.js";
import type { Overrides } from "../network/fabric/fabric.js";
import { inSlices } from "../support/slices.js";
import { checkCost } from "../topology/builder.js";
import { formatDpid, linkName, type Topology } from "../topology/topology.js";
import { type App, acknowledge, indexOfName, pageQuery, switchNamed, waitQuery, writeResponses } from "./common.js";
import { positionsOf } from "./positions.js";

export const linkChange = z.strictObject({
  cost: z
    .number()
    .positive()
    .nullable()
    .optional()
    .describe("Both ways unless reverseCost is given too; null goes back to the topology's."),
  reverseCost: z.number().positive().optional(),
  drained: z.boolean().optional(),
});
export const switchChange = z.strictObject({ drained: z.boolean() });

function marked(names: readonly string[], name: string, isMarked: boolean | undefined): readonly string[] {
  return isMarked === undefined ? names : [...names.filter((other) => other !== name), ...(isMarked ? [name] : [])];
}

export function withLinkChange(
  { topology }: Controller,
  overrides: Overrides,
  given: string,
  { cost, reverseCost, drained }: z.output<typeof linkChange>,
): Overrides {
  const names = topology.links.map((link) => linkName(topology, link));
  const link = indexOfName("link", given, names);
  const { [names[link]]: own, ...others } = overrides.costs;
  const kept = cost === null ? undefined : own;
  const forward = cost ?? kept?.[0] ?? topology.links[link][0].cost;
  const backward = reverseCost ?? cost ?? kept?.[1];
  const costs =
    backward === undefined ? others : { ...others, [names[link]]: [checkCost(forward), checkCost(backward)] as const };
  return { ...overrides, costs, drainedLinks: marked(overrides.drainedLinks, names[link], drained) };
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

/** The endpoints for the topology, links and switches. */
export function serveNetwork(app: App, controller: Controller): void {
  const params = z.object({ name: z.string() });
  const drawings = new WeakMap<Topology, Promise<{ x: number; y: number }[]>>();
  const drawn = z.object({ name: z.string(), dpid: z.string(), x: z.number(), y: z.number() });
  const topologyView = z.object({ switches: z.array(drawn), links: z.array(linkView), exits: z.array(exitView) });
  app.get(
    "/v1/topology",
    { schema: { summary: "Switches, links and exits, with their states", response: { 200: topologyView } } },
    async () => {
      const { topology } = controller;
      const states = { links: linkStatuses(controller), exits: exitStatuses(controller) };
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
    { schema: { summary: "Set a link's cost, or drain it", body: linkChange, ...writeSchema } },
    async (request, reply) => {
      await controller.changeOverrides((overrides) =>
        withLinkChange(controller, overrides, request.params.name, request.body),
      );
      return acknowledge(controller, reply, request.query.wait);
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
