import { z } from "zod";
import type { Controller } from "../core/controller.js";
import { discoveryStatus, discoveryView, pinnedTopology } from "../core/found.js";
import { topologyDocument } from "../topology/formats/yaml.js";
import type { App } from "./common.js";

/** The endpoints for what has been found. */
export function serveDiscovery(app: App, controller: Controller): void {
  const response = { 200: discoveryView, 404: z.object({ error: z.string() }) };
  app.get(
    "/v1/discovery",
    { schema: { summary: "The hosts that discovery has found", response } },
    async (_, reply) => discoveryStatus(controller) ?? reply.code(404).send({ error: "discovery is not on" }),
  );
  app.get(
    "/v1/topology/file",
    { schema: { summary: "The topology in the form of a topology file, with the hosts that have been found" } },
    async () => topologyDocument(pinnedTopology(controller)),
  );
}
