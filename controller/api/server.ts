import type { AddressInfo } from "node:net";
import swagger from "@fastify/swagger";
import Fastify, { errorCodes, type FastifyError, type FastifyRequest } from "fastify";
import {
  jsonSchemaTransform,
  serializerCompiler,
  validatorCompiler,
  type ZodTypeProvider,
} from "fastify-type-provider-zod";
import { z } from "zod";
import type { Controller } from "../core/controller.js";
import type { EmulatedNetwork } from "../core/emulation.js";
import { portError } from "../core/listeners.js";
import { statusOf } from "../core/status.js";
import { statusView } from "../core/views.js";
import { formatEndpoint } from "../support/endpoint.js";
import { InputError } from "../support/errors.js";
import { LIMITS } from "../support/limits.js";
import { VERSION } from "../support/package.js";
import { DASHBOARD_FILES, DASHBOARD_HEADERS, readDashboardFile } from "../web/files.js";
import { decodeBatch, decodeJson, PROTOBUF } from "./batches.js";
import type { App } from "./common.js";
import { serveDiscovery } from "./discovery.js";
import { forwardRequests } from "./forwarded.js";
import { Guard } from "./guard.js";
import { metricsOf } from "./metrics.js";
import { serveNetwork } from "./network.js";
import { serveRoutes } from "./routes.js";
import { serveSettings } from "./settings.js";
import { serveStream } from "./stream.js";

export interface Api {
  readonly url: string;
  close(): Promise<void>;
}

/** These say nothing about the network, and need no token. */
const PUBLIC = new Set(["/v1/health", "/v1/ready", ...Object.keys(DASHBOARD_FILES)]);
const MOST_CONNECTIONS = 1024;
const REQUEST_MS = 120_000;

function serveState(app: App, controller: Controller): void {
  const ready = z.object({ ready: z.boolean() });
  const renderMetrics = metricsOf(controller);
  app.get(
    "/v1/health",
    { schema: { summary: "Whether the process answers", response: { 200: z.object({ version: z.string() }) } } },
    async () => ({ version: VERSION }),
  );
  app.get(
    "/v1/ready",
    {
      schema: {
        summary: "Whether every switch in service holds a whole table, and forwards by it",
        response: { 200: ready, 503: ready },
      },
    },
    async (_, reply) => {
      const { isReady } = controller;
      return reply.code(isReady ? 200 : 503).send({ ready: isReady });
    },
  );
  app.get(
    "/v1/status",
    { schema: { summary: "Routes, switches, peers and alarms", response: { 200: statusView } } },
    async () => statusOf(controller),
  );
  app.get("/v1/openapi.json", { schema: { summary: "This document" } }, async () => app.swagger());
  app.get("/metrics", { schema: { summary: "Prometheus metrics" } }, async (_, reply) =>
    reply.type("text/plain; version=0.0.4").send(await renderMetrics()),
  );
  for (const [path, { type }] of Object.entries(DASHBOARD_FILES)) {
    app.get(path, { schema: { hide: true } }, async (_, reply) =>
      reply
        .headers(DASHBOARD_HEADERS)
        .type(type)
        .send(await readDashboardFile(path)),
    );
  }
}

/** Each chunk is copied as it comes, since joining 64 MiB at the end would be a stall. Unwritten memory costs nothing. */
function readBody({ raw, headers }: FastifyRequest): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const room = Number(headers["content-length"] ?? LIMITS.requestBytes);
    if (room > LIMITS.requestBytes) return reject(new errorCodes.FST_ERR_CTP_BODY_TOO_LARGE());
    const body = Buffer.allocUnsafe(room);
    let length = 0;
    raw.on("data", (chunk: Buffer) => {
      if (length + chunk.length > room) reject(new errorCodes.FST_ERR_CTP_BODY_TOO_LARGE());
      else chunk.copy(body, length);
      length += chunk.length;
    });
    raw.on("end", () => resolve(body.subarray(0, length)));
    raw.on("error", (error) => reject(new InputError(`the body was cut short: ${error.message}`)));
  });
}

function setBodyParsers(app: App): void {
  const parseWhole = app.getDefaultJsonParser("error", "error");
  // A page may send text/plain to any site without asking first.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser(PROTOBUF, async (request: FastifyRequest) => decodeBatch(await readBody(request)));
  app.addContentTypeParser("application/json", async (request: FastifyRequest) =>
    decodeJson(await readBody(request), (text) => {
      let value: unknown;
      let failure: Error | null = null;
      parseWhole(request, text, (error, parsed) => {
        [failure, value] = [error, parsed];
      });
      if (failure) throw failure;
      return value;
    }),
  );
}

/** Serves the REST API, the stream, the metrics and the dashboard. `network` is the demo's, whose links can be failed. */
export async function startApi(controller: Controller, network?: EmulatedNetwork): Promise<Api> {
  const config = controller.config.api;
  const guard = new Guard(config);
  const options = {
    bodyLimit: LIMITS.requestBytes,
    requestTimeout: REQUEST_MS,
    forceCloseConnections: true,
    routerOptions: { maxParamLength: 2048 },
  };
  const app: App = Fastify({
    ...options,
    ...(config.tls && { https: config.tls }),
  }).withTypeProvider<ZodTypeProvider>();
  app.server.maxConnections = MOST_CONNECTIONS;
  app.setValidatorCompiler(validatorCompiler).setSerializerCompiler(serializerCompiler);
  setBodyParsers(app);
  const isForwarded = controller.cluster && forwardRequests(app, controller.cluster);
  app.addHook("onRequest", async (request) => {
    if (isForwarded?.(request)) return;
    const refusal = guard.refusal(request.raw, PUBLIC.has(request.routeOptions.url ?? ""));
    if (refusal) throw refusal;
  });
  app.setNotFoundHandler((_, reply) =>
    reply.code(404).send({ error: "there is no such endpoint; /v1/openapi.json lists them" }),
  );
  app.setErrorHandler((error: FastifyError, request, reply) => {
    const status = error instanceof InputError ? 400 : (error.statusCode ?? 500);
    if (status === 500) controller.log.error({ err: error, url: request.url }, "a request failed");
    if (status === 401) reply.header("www-authenticate", "Bearer");
    return reply.code(status).send({ error: error.message.slice(0, 2000) });
  });
  await app.register(swagger, {
    openapi: {
      openapi: "3.1.0",
      info: {
        title: "nsfib",
        version: VERSION,
        description: 'Errors have the body {"error": "..."}. The WebSocket stream is at /v1/stream.',
      },
      components: { securitySchemes: { token: { type: "http", scheme: "bearer" } } },
      security: config.token ? [{ token: [] }] : [],
    },
    transform: jsonSchemaTransform,
  });
  for (const serve of [serveState, serveRoutes, serveNetwork, serveDiscovery, serveSettings])
    serve(app, controller, network);
  // Fastify writes into the options that it is given.
  await app.listen({ ...config.listen }).catch((error) => Promise.reject(portError(error, "the API")));
  const stopStream = serveStream(app.server, guard, controller);
  const { address, port } = app.server.address() as AddressInfo;
  return {
    url: `${config.tls ? "https" : "http"}://${formatEndpoint({ host: address, port })}`,
    async close() {
      stopStream();
      await app.close();
    },
  };
}
