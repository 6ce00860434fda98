/** In a cluster, a request that only one member can answer is passed on to it. */
import { randomUUID } from "node:crypto";
import type { FastifyRequest } from "fastify";
import type { Member } from "../core/cluster/member.js";
import type { App } from "./common.js";
import { switchNamed } from "./common.js";

/** Without a leader, a member answers these from what it was given itself. */
const FOR_ANY_LEADER = ["GET /v1/routes", "GET /v1/settings"];
const FOR_THE_LEADER = ["GET /v1/lookup", "POST /v1/verify", "POST /v1/dry-run"];
const FOR_THE_OWNER = "GET /v1/switches/:name/table";
const NEEDS_THE_STORE = /^\/v1\/(?!health|ready|openapi)/;
const HEADER = "x-nsfib-forwarded";

/** Returns what tells whether a request comes from another member, whose guard has let it in. */
export function forwardRequests(app: App, member: Member): (request: FastifyRequest) => boolean {
  // It never leaves this process.
  const mark = randomUUID();
  const isForwarded = ({ headers }: FastifyRequest): boolean => headers[HEADER] === mark;

  function answererOf({ method, routeOptions, params }: FastifyRequest): string | undefined {
    const route = `${method} ${routeOptions.url}`;
    if (route === FOR_THE_OWNER)
      return member.mastership.owners[switchNamed(member.controller, (params as { name: string }).name)]?.member ?? "";
    if (FOR_ANY_LEADER.includes(route)) return member.role?.isInTouch ? member.role.leader : undefined;
    return FOR_THE_LEADER.includes(route) ? (member.role?.leader ?? "") : undefined;
  }

  app.addHook("preValidation", async (request, reply) => {
    if (isForwarded(request) || !NEEDS_THE_STORE.test(request.routeOptions.url ?? "")) return undefined;
    // A withdrawal is refused if there is no such route, which takes knowing them all.
    await (request.method === "DELETE" ? member.store.sync() : member.catchUp());
    const answerer = answererOf(request);
    if (answerer === undefined || answerer === member.id) return undefined;
    const { method, url, headers, body } = request;
    const answer = await member.inquiries.ask(answerer, "request", {
      method,
      url,
      accept: headers.accept,
      body: JSON.stringify(body),
    });
    return reply.code(answer.status).type(answer.type).send(Buffer.from(answer.body));
  });

  member.inquiries.answerers.request = async ({ method, url, accept = "*/*", body }) => {
    const headers = { accept, [HEADER]: mark, ...(body && { "content-type": "application/json" }) };
    const answer = await app.inject({
      method: method as "GET" | "POST",
      url,
      headers,
      payload: body,
    });
    return { status: answer.statusCode, type: String(answer.headers["content-type"]), body: answer.rawPayload };
  };
  return isForwarded;
}
