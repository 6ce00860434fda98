import type { ControllerEvent } from "../events.js";
import type { Member } from "./member.js";
import { isCommon } from "./overview.js";

const STATUS_MS = { gathering: 20, resting: 750 };

/** What a member makes known of itself: its status and events to the others, and the cluster's troubles to the operator. */
export class Bulletin {
  private told = { at: -Infinity, gist: "" };
  private timer: NodeJS.Timeout | undefined;
  private readonly events: ControllerEvent[] = [];

  constructor(private readonly member: Member) {}

  /** The others may be waiting to hear that we are idle, so that is told soon. */
  lookForNews(): void {
    if (this.member.overview.gist !== this.told.gist)
      this.timer ??= setTimeout(() => this.tellStatus(), STATUS_MS.gathering);
  }

  tellStatus(): void {
    const { role, overview } = this.member;
    this.stop();
    this.told = { at: performance.now(), gist: overview.gist };
    role?.broadcast({ type: "status", status: overview.own() });
  }

  /** Passes an event of our own on to the others' streams, unless they have it themselves. */
  share(event: ControllerEvent): void {
    const { member, events } = this;
    const isTheirsToo = event.type === "alarm" ? isCommon(event.alarm) : ["link", "reconfigured"].includes(event.type);
    if (isTheirsToo || (event.type === "peer" && !member.isLeader)) return;
    events.push(
      event.type === "alarm" ? { ...event, alarm: member.overview.attributed(event.alarm, member.id) } : event,
    );
    if (events.length > 1) return;
    setImmediate(() => {
      const gathered = events.splice(0);
      member.role?.broadcast({ type: "events", events: gathered });
    });
  }

  /** A member `isAdrift` once it has been without a leader for longer than an election takes. */
  tick(isAdrift: boolean): void {
    const { role, registry, overview, controller, id, isLeader, leaseSeconds } = this.member;
    const { name } = registry.card;
    if (performance.now() > this.told.at + STATUS_MS.resting) this.tellStatus();
    controller.alarms.set("cluster", name, isAdrift && `member ${name} ${role?.fault ?? "has no leader"}`);
    const absent = registry.roll.members.filter(
      (card) => card.id !== id && overview.unheardFor(card.id) > 2 * leaseSeconds,
    );
    const names = isLeader && absent.map((card) => card.name).join(" and ");
    controller.alarms.set(
      "cluster",
      "members",
      names && `${names} cannot follow the leader, ${name}; see the alarms there`,
    );
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
