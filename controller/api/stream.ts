import type { IncomingMessage, Server } from "node:http";
import type { Duplex } from "node:stream";
import { type WebSocket, WebSocketServer } from "ws";
import { z } from "zod";
import type { Controller } from "../core/controller.js";
import type { ControllerEvent } from "../core/events.js";
import { statusOf } from "../core/status.js";
import type { StatusView } from "../core/views.js";
import { messageOf } from "../support/errors.js";
import { batchSchema, changesOf, decodeBatch, decodeJson, encodeProtobuf } from "./batches.js";
import { type Guard, HttpError } from "./guard.js";

export type StreamMessage =
  | ControllerEvent
  | { readonly type: "status"; readonly status: StatusView }
  | { readonly type: "ack"; readonly id?: number; readonly error?: string };

const PROTOCOLS = ["nsfib.json", "nsfib.protobuf"];
const STATUS_MS = 1000;
const MOST_CLIENTS = 100;
const LARGEST_MESSAGE = 8 * 2 ** 20;
/** A client that is this far behind is cut off. */
const MOST_UNSENT_BYTES = 4 * 2 ** 20;

/** Serves /v1/stream: events and statistics out, route batches in. Returns what stops it. */
export function serveStream(server: Server, guard: Guard, controller: Controller): () => void {
  const sockets = new WebSocketServer({
    noServer: true,
    maxPayload: LARGEST_MESSAGE,
    handleProtocols: (offered) => PROTOCOLS.find((protocol) => offered.has(protocol)) ?? false,
  });

  function send(message: StreamMessage, clients: Iterable<WebSocket> = sockets.clients): void {
    let [json, binary]: [string?, Buffer?] = [];
    for (const client of clients) {
      if (client.bufferedAmount > MOST_UNSENT_BYTES) client.terminate();
      else if (client.protocol === PROTOCOLS[1]) {
        binary ??= encodeProtobuf("Event", message);
        client.send(binary);
      } else {
        json ??= JSON.stringify(message);
        client.send(json);
      }
    }
  }

  async function take(client: WebSocket, data: Buffer, isBinary: boolean): Promise<void> {
    let id: number | undefined;
    try {
      const given = await (isBinary ? decodeBatch(data) : decodeJson(data));
      id = batchSchema.shape.id.safeParse((given as { id?: unknown } | null)?.id).data;
      await controller.changeRoutes(await changesOf(batchSchema.parse(given)));
      send({ type: "ack", id }, [client]);
    } catch (error) {
      send(
        {
          type: "ack",
          id,
          error: (error instanceof z.ZodError ? z.prettifyError(error) : messageOf(error)).slice(0, 1000),
        },
        [client],
      );
    }
  }

  function welcome(client: WebSocket): void {
    let turn = Promise.resolve();
    let waiting = 0;
    client.on("error", () => client.terminate());
    // Reading stops while batches wait, so a fast writer is slowed by TCP instead of filling memory.
    client.on("message", (data: Buffer, isBinary) => {
      if (waiting++ === 0) client.pause();
      turn = turn.then(async () => {
        await take(client, data, isBinary);
        if (--waiting === 0) client.resume();
      });
    });
    send({ type: "status", status: statusOf(controller) }, [client]);
  }

  server.on("upgrade", (request: IncomingMessage, socket: Duplex, head: Buffer) => {
    let refusal = guard.refusal(request, false);
    if (request.url !== "/v1/stream") refusal ??= new HttpError(404, "the stream is at /v1/stream");
    if (sockets.clients.size >= MOST_CLIENTS) refusal ??= new HttpError(503, `over ${MOST_CLIENTS} clients`);
    if (refusal)
      socket
        .on("error", () => {})
        .end(`HTTP/1.1 ${refusal.statusCode} ${refusal.message}\r\nConnection: close\r\n\r\n`, () => socket.destroy());
    else sockets.handleUpgrade(request, socket, head, welcome);
  });

  const onEvent = (event: ControllerEvent): void => send(event);
  controller.on("event", onEvent);
  const timer = setInterval(
    () => sockets.clients.size > 0 && send({ type: "status", status: statusOf(controller) }),
    STATUS_MS,
  );
  return () => {
    clearInterval(timer);
    controller.off("event", onEvent);
    for (const client of sockets.clients) client.terminate();
  };
}
