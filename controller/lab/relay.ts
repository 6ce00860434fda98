import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import type { Endpoint } from "../support/endpoint.js";

export interface Relay {
  close(): void;
}

/** Passes connections from a Unix socket, which a lab can reach, on to a port outside its namespace. */
export async function startRelay(path: string, target: Endpoint): Promise<Relay> {
  const sockets = new Set<Socket>();
  const server = createServer((inner) => {
    const outer = connect({ ...target, noDelay: true });
    for (const [from, to] of [
      [inner, outer],
      [outer, inner],
    ]) {
      sockets.add(from);
      from.on("error", () => {}).on("close", () => sockets.delete(from) && to.destroy());
      from.pipe(to);
    }
  });
  await once(server.listen(path), "listening");
  return {
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
