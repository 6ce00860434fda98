import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/** The process at the far end of a connection on loopback. */
function callerOf({ remotePort }) {
  return Number(/pid=(\d+)/.exec(execFileSync("ss", ["-Htnp", "src", `127.0.0.1:${remotePort}`]))?.[1]);
}

/** TCP connections that can be cut as a network is: nothing arrives and nothing is refused, and what was sent comes late. */
export class Wires {
  cutOff = undefined;
  wires = new Set();

  /** Resolves with a port that leads to another. `ends` gives the processes that a connection to it joins. */
  async leadTo(port, ends) {
    const server = createServer({ noDelay: true, pauseOnConnect: true }, (near) => {
      const far = connect({ port, host: "127.0.0.1", noDelay: true }).pause();
      const wire = { pids: ends(() => callerOf(near)), sockets: [near, far] };
      this.wires.add(wire);
      for (const [from, to] of [wire.sockets, wire.sockets.toReversed()])
        from
          .on("error", () => {})
          .on("data", (chunk) => to.write(chunk))
          .on("close", () => this.wires.delete(wire) && to.end());
      this.apply(wire);
    }).listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(() => {
      server.close();
      for (const socket of [...this.wires].flatMap(({ sockets }) => sockets)) socket.destroy();
    });
    return server.address().port;
  }

  /** Without a process, it mends them all. */
  cut(pid = undefined) {
    this.cutOff = pid;
    for (const wire of this.wires) this.apply(wire);
  }

  apply({ pids, sockets }) {
    for (const socket of sockets) socket[this.cutOff && pids.includes(this.cutOff) ? "pause" : "resume"]();
  }
}
