/** Opens the ports on which switches are heard. */
import { type Listener, listen } from "../../switch-driver/listener.js";
import { Collector } from "../network/sflow/collector.js";
import { JobError } from "../support/errors.js";
import { LIMITS } from "../support/limits.js";
import type { Controller } from "./controller.js";

/** Connections beyond one for each switch: for reconnects, and for strangers until they are turned away. */
const SPARE_CONNECTIONS = 256;

export function portError(error: unknown, what: string): unknown {
  const { code, address, port } = error as NodeJS.ErrnoException & { address?: string; port?: number };
  return code
    ? new JobError(
        `cannot listen for ${what} on ${address}:${port}: ${code === "EADDRINUSE" ? "the port is in use" : code}`,
      )
    : error;
}

export function listenForSwitches({ config, switchboard }: Controller): Promise<Listener> {
  return listen({
    ...config.openflow.listen,
    tls: config.openflow.tls,
    maxConnections: LIMITS.switches + SPARE_CONNECTIONS,
    timers: { idleMs: 5000, replyMs: 1000 * config.timers.reply },
    onSwitch: (connection) => void switchboard.admit(connection),
    onRejected: (remote, reason) => switchboard.rejected(remote, reason),
  }).catch((error) => Promise.reject(portError(error, "OpenFlow")));
}

export async function listenForSflow(controller: Controller): Promise<Collector | undefined> {
  const { sflow } = controller.config;
  if (!sflow) return undefined;
  return Collector.start({
    ...sflow,
    fib: () => controller.engine.fib,
    onTraffic: (traffic) => controller.forwarding.notify({ type: "traffic", traffic }),
  }).catch((error) => Promise.reject(portError(error, "sFlow")));
}
