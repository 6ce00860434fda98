import type {
  FastifyBaseLogger,
  FastifyInstance,
  FastifyReply,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
} from "fastify";
import type { ZodTypeProvider } from "fastify-type-provider-zod";
import { z } from "zod";
import type { Controller } from "../core/controller.js";
import type { RouteChange } from "../core/store.js";
import { shedReason } from "../core/waiting.js";
import { quoted } from "../support/errors.js";
import { normalName } from "../support/fields.js";
import { didYouMean } from "../support/suggest.js";
import { linkName } from "../topology/topology.js";
import { HttpError } from "./guard.js";

export type App = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  ZodTypeProvider
>;

export const waitQuery = z.strictObject({
  wait: z.coerce.number().min(0).max(600).optional().describe("Seconds to wait for the switches to confirm."),
});

const written = z.object({
  confirmed: z.boolean().optional().describe("Present if wait was given."),
  reason: z.string().optional().describe("Present if a switch has no room for one of the routes."),
});
export const writeResponses = {
  200: written.describe("The change is on disk and, if wait was given, confirmed."),
  202: written.describe("The change is on disk, but not every switch has confirmed it in time, or has room for it."),
};

export const pageQuery = z.strictObject({
  after: z.coerce.number().int().min(0).default(0).describe("The `next` of the page before."),
  limit: z.coerce.number().int().min(1).max(10_000).default(1000),
});

/** Answers a write that is on disk, after waiting for the switches if that was asked. */
export async function acknowledge(
  controller: Controller,
  reply: FastifyReply,
  wait: number | undefined,
  changes?: readonly RouteChange[],
): Promise<z.output<typeof written>> {
  if (wait === undefined) return {};
  const confirmed = await controller.confirmation(1000 * wait, changes);
  reply.code(confirmed ? 200 : 202);
  return {
    confirmed,
    reason:
      confirmed || !changes
        ? undefined
        : shedReason(
            controller.engine,
            changes.map(({ prefix }) => prefix),
          ),
  };
}

export function indexOfName(kind: string, name: string, names: readonly string[]): number {
  const index = names.indexOf(normalName(name));
  if (index < 0) throw new HttpError(404, `no ${kind} is named ${quoted(name)}${didYouMean(name, names)}`);
  return index;
}

export function linkNamed({ topology }: Controller, name: string): number {
  return indexOfName(
    "link",
    name,
    topology.links.map((link) => linkName(topology, link)),
  );
}

export function switchNamed({ topology }: Controller, name: string): number {
  return indexOfName(
    "switch",
    name,
    topology.switches.map((own) => own.name),
  );
}
