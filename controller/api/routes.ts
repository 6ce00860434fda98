import type { FastifyReply } from "fastify";
import { z } from "zod";
import type { Controller } from "../core/controller.js";
import { lookUpEverywhere } from "../core/lookup.js";
import { API_SOURCE } from "../core/sources.js";
import { routeStatus } from "../core/status.js";
import { lookupView, routeView } from "../core/views.js";
import { formatPrefix } from "../ip/text.js";
import { addressSchema, prefixSchema } from "../support/schemas.js";
import { batchSchema, changesOf, encodeProtobuf, PROTOBUF } from "./batches.js";
import { type App, acknowledge, pageQuery, switchNamed, waitQuery, writeResponses } from "./common.js";
import { HttpError } from "./guard.js";

/** A filter may match little, so a page also ends after looking at this many routes. */
const MOST_SCANNED = 50_000;

/** The endpoints for routes. */
export function serveRoutes(app: App, controller: Controller): void {
  const { rib } = controller.sources;
  const listQuery = pageQuery.extend({
    prefix: prefixSchema.optional().describe("Only the route for exactly this prefix."),
    source: z
      .string()
      .optional()
      .describe("Only routes with a path from api, static, connected, or a peer as the status names it."),
  });
  const page = z.object({ routes: z.array(routeView), next: z.number().optional() });
  app.get(
    "/v1/routes",
    { schema: { summary: "List routes, a page at a time", querystring: listQuery, response: { 200: page } } },
    async (request, reply) => {
      const { after, limit, prefix, source } = request.query;
      const result: z.output<typeof page> = { routes: [] };
      let scanned = 0;
      for (const route of prefix
        ? [...rib.covering(prefix)].filter((own) => own.prefix.length === prefix.length)
        : rib.routes(after)) {
        if (source === undefined || route.paths.some((path) => path.source.name === source))
          result.routes.push(routeStatus(controller, route));
        if (prefix || (result.routes.length < limit && ++scanned < MOST_SCANNED)) continue;
        result.next = route.slot;
        break;
      }
      if (!request.headers.accept?.includes(PROTOBUF)) return result;
      return (reply as FastifyReply).type(PROTOBUF).send(encodeProtobuf("RoutePage", result));
    },
  );

  const writeSchema = { querystring: waitQuery, response: writeResponses };
  app.post(
    "/v1/routes",
    {
      schema: {
        summary: "Announce and withdraw routes, all or none",
        consumes: ["application/json", PROTOBUF],
        body: batchSchema,
        ...writeSchema,
      },
    },
    async (request, reply) => {
      const changes = await changesOf(request.body);
      await controller.changeRoutes(changes);
      return acknowledge(controller, reply, request.query.wait, changes);
    },
  );

  app.delete(
    "/v1/routes",
    {
      schema: {
        summary: "Withdraw one route that was given through the API",
        ...writeSchema,
        querystring: waitQuery.extend({ prefix: prefixSchema }),
      },
    },
    async ({ query: { prefix, wait } }, reply) => {
      if (rib.pathsFrom(prefix, API_SOURCE).length === 0)
        throw new HttpError(404, `no route for ${formatPrefix(prefix)} was given through the API`);
      const changes = [{ prefix, exit: undefined }];
      await controller.changeRoutes(changes);
      return acknowledge(controller, reply, wait, changes);
    },
  );

  const lookupQuery = z.strictObject({
    address: addressSchema,
    from: z.string().optional().describe("The ingress switch; the first one if absent."),
  });
  app.get(
    "/v1/lookup",
    {
      schema: {
        summary: "Follow an address from a switch to its exit",
        querystring: lookupQuery,
        response: { 200: lookupView },
      },
    },
    async ({ query }) => {
      const { topology, fabric } = controller;
      if (topology.switches.length === 0) throw new HttpError(503, "no switch has been found yet");
      const first = topology.isDiscovered
        ? Math.max(
            0,
            topology.switches.findIndex((_, sw) => fabric.isInService(sw)),
          )
        : 0;
      return lookUpEverywhere(
        controller,
        query.address,
        query.from === undefined ? first : switchNamed(controller, query.from),
      );
    },
  );
}
