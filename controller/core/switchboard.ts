import type { Logger } from "pino";
import type { Connection } from "../../switch-driver/connection.js";
import { describeError, isError } from "../../switch-driver/openflow/errors.js";
import { Pacer } from "../../switch-driver/pacer.js";
import type { Alarms } from "../network/alarms.js";
import type { Discovery } from "../network/discovery/discovery.js";
import type { Fabric } from "../network/fabric/fabric.js";
import { memo } from "../support/arrays.js";
import { formatDpid, type SwitchId } from "../topology/topology.js";

/** How long an older connection has to prove that it is alive, when a second one claims its datapath id. */
const CHALLENGE_MS = 2000;
const COMPLAINT_MS = 60_000;

/** Decides which connection speaks for which switch. It outlives changes of topology and settings. */
export class Switchboard {
  /** Messages that could not be decoded. */
  garbled = 0;
  /** Errors in answer to messages that expect no reply. */
  refusals = 0;
  private readonly connections = new Map<bigint, Connection>();
  private readonly pacers = new Map<bigint, Pacer>();
  private readonly complaints = new Map<string, NodeJS.Timeout>();
  private fabric: Fabric | undefined;
  /** With it, a switch that is not in the topology waits to become part of the next. */
  discovery: Discovery | undefined;
  /** In a cluster, a switch is attached only once it has made us its master. */
  seater: ((sw: SwitchId, connection: Connection) => void) | undefined;

  constructor(
    private readonly alarms: Alarms,
    private readonly log: Logger,
  ) {}

  /** A switch's pacer is its own, not its connection's, so the rate holds across a reconnect. */
  pacerOf(dpid: bigint): Pacer {
    return memo(this.pacers, dpid, () => new Pacer());
  }

  connectionOf(dpid: bigint): Connection | undefined {
    return this.connections.get(dpid);
  }

  setFabric(fabric: Fabric): void {
    this.fabric = fabric;
    for (const connection of this.connections.values()) this.seat(connection);
  }

  async admit(connection: Connection): Promise<void> {
    const { dpid, remote } = connection;
    const older = this.connections.get(dpid);
    if (older && (await isAlive(older))) {
      this.complain(
        "duplicate",
        formatDpid(dpid),
        `${remote} claims datapath id ${formatDpid(dpid)}, which ${older.remote} has; it is not programmed`,
      );
      connection.close("another switch has this datapath id");
    }
    if (connection.state === "closed") return;
    const objection = this.discovery?.admit(connection);
    if (objection) return this.turnAway(connection, objection);
    this.connections.get(dpid)?.close("the switch has connected again");
    this.connections.set(dpid, connection);
    connection.once("closed", () => this.connections.get(dpid) === connection && this.connections.delete(dpid));
    connection.on("garbled", (cause) => {
      this.garbled++;
      this.log.debug({ remote, cause }, "passed over a message");
    });
    connection.on("refusal", (xid, error) => {
      this.refusals++;
      // Nothing that was under way on it can be trusted, and nothing is to be learnt from the refusals.
      if (isError(error, "isSlave")) connection.close("another controller has become its master");
      this.log.debug({ remote, xid, error: describeError(error) }, "a message was refused");
    });
    this.seat(connection);
  }

  rejected(remote: string, reason: string): void {
    const host = remote.replace(/:\d+$/, "");
    this.complain("handshake", host, `a connection from ${host} failed: ${reason}`);
  }

  stop(): void {
    for (const timer of this.complaints.values()) clearTimeout(timer);
    this.fabric = undefined;
  }

  private seat(connection: Connection): void {
    const { fabric } = this;
    const sw = fabric?.topology.switches.findIndex(({ dpid }) => dpid === connection.dpid) ?? -1;
    if (sw >= 0 && this.seater) this.seater(sw, connection);
    else if (sw >= 0) fabric?.attach(sw, connection);
    else if (!this.discovery) this.turnAway(connection, "is not in the topology");
  }

  private turnAway(connection: Connection, objection: string): void {
    const id = formatDpid(connection.dpid);
    this.complain("stranger", id, `datapath id ${id} ${objection}; that switch is not programmed`);
    connection.close(`the switch ${objection}`);
  }

  /** Raises an alarm that lapses once its cause has stopped recurring. */
  complain(kind: string, subject: string, message: string): void {
    const key = `${kind} ${subject}`;
    if (!this.fabric || (this.complaints.size >= 100 && !this.complaints.has(key))) return;
    this.alarms.set(kind, subject, message);
    clearTimeout(this.complaints.get(key));
    const lapse = (): void => {
      this.complaints.delete(key);
      this.alarms.set(kind, subject, undefined);
    };
    this.complaints.set(key, setTimeout(lapse, COMPLAINT_MS));
  }
}

function isAlive(connection: Connection): Promise<boolean> {
  return new Promise((resolve) => {
    setTimeout(resolve, CHALLENGE_MS, false).unref();
    connection.request({ type: "echoRequest", data: Buffer.alloc(0) }).then(
      () => resolve(true),
      () => resolve(false),
    );
  });
}
