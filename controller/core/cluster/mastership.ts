/**
 * Fences the switches. Every switch connects to every member, and its owner asks for OpenFlow's master role with the
 * generation that etcd has on record. That makes the owner before a slave, whose writes the switch itself refuses, and it
 * refuses the role to any older generation. Only then is the switch read, so what is read is final.
 */
import { type Connection, ConnectionClosed, Refused } from "../../../switch-driver/connection.js";
import { isError } from "../../../switch-driver/openflow/errors.js";
import type { MessageOf } from "../../../switch-driver/openflow/messages.js";
import type { Owners } from "../../engine/cluster/messages.js";
import type { Alarms } from "../../network/alarms.js";
import type { Fabric } from "../../network/fabric/fabric.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Switchboard } from "../switchboard.js";
import type { Heartbeat } from "./protocol.js";

const RETRY_MS = 500;
/** These go with the switch. Its next owner raises them again if they still hold. */
const OWNERS_ALARMS = ["role", "refused", "message-refused", "table-full"];

/** Resolves with the generation that the switch knows. */
async function askRole(
  connection: Connection,
  role: MessageOf<"roleRequest">["role"],
  generation = 0,
): Promise<number> {
  const reply = await connection.request({ type: "roleRequest", role, generation: BigInt(generation) });
  return reply.type === "roleReply" ? Number(reply.generation) : Number.NaN;
}

export class Mastership {
  owners: Owners = [];
  /** By switch: the newer generation for which it has refused ours. */
  private readonly newer = new Map<SwitchId, number>();

  constructor(
    private readonly fabric: Fabric,
    private readonly switchboard: Switchboard,
    private readonly alarms: Alarms,
    private readonly self: { readonly id: string; isSureOfOwners(): boolean },
  ) {
    for (const sw of fabric.topology.switches.keys()) fabric.release(sw);
  }

  isOurs(sw: SwitchId): boolean {
    return this.owners[sw]?.member === this.self.id;
  }

  /** The other members that own a switch. */
  get otherOwners(): string[] {
    return [...new Set(this.owners.flatMap((owner) => (owner && owner.member !== this.self.id ? owner.member : [])))];
  }

  get outdated(): Heartbeat["outdated"] {
    return [...this.newer].map(([sw, known]) => ({ switch: sw, onRecord: this.owners[sw]?.generation ?? 0, known }));
  }

  setOwners(owners: Owners): void {
    const { fabric, switchboard } = this;
    const before = this.owners;
    this.owners = owners;
    for (const [sw, { dpid, name }] of fabric.topology.switches.entries()) {
      if (owners[sw]?.generation === before[sw]?.generation) continue;
      fabric.release(sw);
      this.newer.delete(sw);
      for (const { kind, subject } of before[sw]?.member === this.self.id ? this.alarms.list() : [])
        if (OWNERS_ALARMS.includes(kind) && `${subject} `.startsWith(`${name} `))
          this.alarms.set(kind, subject, undefined);
      if (this.isOurs(sw)) fabric.claim(sw);
      const connection = switchboard.connectionOf(dpid);
      if (connection) this.seat(sw, connection);
    }
  }

  /** Call it for each new connection. */
  seat(sw: SwitchId, connection: Connection): void {
    const generation = this.owners[sw]?.generation;
    if (generation === undefined) return;
    // A slave is sent no packets. If the switch knows of a newer generation, we will soon hear of it too.
    const asking = this.isOurs(sw)
      ? this.becomeMaster(sw, connection, generation)
      : askRole(connection, "slave", generation);
    asking.catch((error) => {
      if (!(error instanceof Refused || error instanceof ConnectionClosed)) throw error;
    });
  }

  stop(): void {
    this.setOwners([]);
  }

  private async becomeMaster(sw: SwitchId, connection: Connection, generation: number): Promise<void> {
    const { fabric, alarms } = this;
    const { name, dpid } = fabric.topology.switches[sw];
    const isWanted = (): boolean => this.owners[sw]?.generation === generation;
    let fault: string | undefined;
    try {
      // A switch that has restarted takes any generation, so without fresh word we cannot know that it is still ours.
      if (this.self.isSureOfOwners() || (await askRole(connection, "noChange")) === generation)
        await askRole(connection, "master", generation);
      else fault = "has forgotten its master, and is not programmed until the leader and etcd say whose it is";
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      const isStale = isError(error.error, "staleRole");
      const known = isStale ? await askRole(connection, "noChange") : undefined;
      if (known !== undefined && isWanted()) this.newer.set(sw, known < Number.MAX_SAFE_INTEGER ? known : 0);
      fault = isStale
        ? "has a newer master, and is no longer programmed from here"
        : `refuses the master role (${error.message}), which a cluster needs, and is not programmed`;
    }
    if (!isWanted()) return;
    alarms.set("role", name, fault && `${name} ${fault}`);
    if (fault) setTimeout(() => isWanted() && this.seat(sw, connection), RETRY_MS).unref();
    else if (connection.state === "ready") {
      // The owner before may have used up the switch's rate until just now.
      const [pacer, now] = [this.switchboard.pacerOf(dpid), performance.now()];
      if (pacer.recent(now) === 0) pacer.record(pacer.perSecond, now - 1000, now);
      fabric.attach(sw, connection);
    }
  }
}
