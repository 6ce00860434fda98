import type { Message, MessageOf } from "../openflow/messages.js";

/** Anything that stands for one connection. */
type Controller = object;
type Role = MessageOf<"roleRequest">["role"];

const WRITES: readonly Message["type"][] = ["flowMod", "groupMod", "packetOut", "bundleAdd", "bundleControl"];

/** The roles of one switch's controllers, as in section 6.3.4 of OpenFlow 1.3. A new connection is an equal. */
export class Roles {
  private readonly roles = new WeakMap<Controller, Role>();
  private master: Controller | undefined;
  private generation: bigint | undefined;

  isSlave(controller: Controller): boolean {
    return this.roles.get(controller) === "slave";
  }

  forbids(controller: Controller, { type }: Message): boolean {
    return this.isSlave(controller) && WRITES.includes(type);
  }

  /** Nothing if the generation is stale. */
  request(controller: Controller, { role, generation }: MessageOf<"roleRequest">): MessageOf<"roleReply"> | undefined {
    if (role === "master" || role === "slave") {
      if (BigInt.asIntN(64, generation - (this.generation ?? generation)) < 0n) return undefined;
      this.generation = generation;
    }
    if (role === "master") {
      if (this.master && this.roles.get(this.master) === "master") this.roles.set(this.master, "slave");
      this.master = controller;
    }
    if (role !== "noChange") this.roles.set(controller, role);
    const known = this.generation ?? BigInt.asUintN(64, -1n);
    return { type: "roleReply", role: this.roles.get(controller) ?? "equal", generation: known };
  }
}
