import type { Socket } from "node:net";

/** What is written in one go, such as a bundle with its barrier or the probes of all ports, takes one system call. */
export function writeSoon(socket: Socket, bytes: Buffer): void {
  if (!socket.writableCorked) {
    socket.cork();
    queueMicrotask(() => socket.uncork());
  }
  socket.write(bytes);
}
