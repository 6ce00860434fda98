import type { Alarm } from "../../network/alarms.js";
import { distinctBy, sum } from "../../support/arrays.js";
import { seconds } from "../../support/clock.js";
import type { SwitchId } from "../../topology/topology.js";
import { ownStatusOf, ownSwitchStatus } from "../status.js";
import type { ClusterView, StatusView, SwitchView } from "../views.js";
import type { Member } from "./member.js";
import type { MemberStatus } from "./protocol.js";

/** Every member raises these for itself, from its copy of the fabric and of the tables' reports. */
const COMMON_ALARMS = ["link", "miswired", "exit", "adjacencies", "speaker", "switch", "shedding", "overfull"];

export function isCommon({ kind }: Alarm): boolean {
  return COMMON_ALARMS.includes(kind);
}

/** Puts the status of the whole network together from what each member says of its own part. */
export class Overview {
  private readonly statuses = new Map<string, MemberStatus>();
  /** By switch: the latest that any owner has said of it. */
  private readonly views = new Map<SwitchId, { member: string; view: SwitchView }>();
  /** The others' counts as far as they have risen, so that no counter falls when a member goes or the leader changes. */
  private readonly counted = new Map<string, number>();
  private readonly totals = new Map<string, number>();
  private unheardSince = new Map<string, number>();

  constructor(private readonly member: Member) {}

  /** For how many seconds a member that etcd lists has not been heard. */
  unheardFor(member: string): number {
    return seconds() - (this.unheardSince.get(member) ?? Infinity);
  }

  /** Whether every other owner's switches forward by their tables. */
  get areOthersForwarding(): boolean {
    return this.member.mastership.otherOwners.every((id) => this.statuses.get(id)?.isForwarding);
  }

  /** Whether every other owner has come as far as we have, and has nothing more to send. */
  get areOthersIdle(): boolean {
    const { controller, store } = this.member;
    return this.member.mastership.otherOwners.every((id) => {
      const status = this.statuses.get(id);
      return status?.isIdle && status.version === controller.engine.fib.version && status.sequence >= store.sequence;
    });
  }

  get isReady(): boolean {
    const { controller, role } = this.member;
    if (!role?.isInTouch) return false;
    if (this.member.isLeader) return controller.forwarding.isReady && this.areOthersForwarding;
    return this.statuses.get(role.leader)?.lead?.ready === true;
  }

  /** What the others wait to hear of, in short. */
  get gist(): string {
    const { controller, store, isLeader } = this.member;
    const { forwarding, engine } = controller;
    const isIdle = isLeader ? controller.isSettled : forwarding.isSettled;
    return `${isIdle && [engine.fib.version, store.sequence]} ${isLeader ? this.isReady : forwarding.isForwarding}`;
  }

  /** What we tell the others. */
  own(): MemberStatus {
    const { controller, store, id, isLeader } = this.member;
    const { forwarding, engine } = controller;
    const status = ownStatusOf(controller);
    const { held, pending, peers, unaggregatedFlowMods, worstDetour, sflow, packets, flowMods } = status;
    const lead = { ...engine.overflow.summary, held, pending, peers, unaggregatedFlowMods, worstDetour, sflow };
    return {
      member: id,
      switches: status.switches.flatMap((view, sw) => (engine.switches[sw].table.isOwn ? [[sw, view] as const] : [])),
      alarms: status.alarms.filter((alarm) => !isCommon(alarm)),
      packets,
      flowMods,
      isForwarding: forwarding.isForwarding,
      isIdle: forwarding.isSettled,
      version: engine.fib.version,
      sequence: store.sequence,
      lead: isLeader ? { ...lead, phase: this.phaseOf(status), ready: this.isReady } : undefined,
    };
  }

  take(status: MemberStatus): void {
    const { member, switches, flowMods, lead } = status;
    this.statuses.set(member, status);
    this.count(member, "flowMods", flowMods);
    if (lead) this.count(member, "unaggregated", lead.unaggregatedFlowMods);
    for (const [sw, view] of switches) {
      this.views.set(sw, { member, view });
      this.count(member, `switch ${view.name}`, view.confirmed);
    }
  }

  /** What a member that is out of touch has said is no longer known to hold. */
  forget(isGone: (member: string) => boolean): void {
    for (const member of this.statuses.keys()) if (isGone(member)) this.statuses.delete(member);
  }

  /** Call it with the members that etcd lists. */
  forgetAllBut(members: readonly string[]): void {
    this.forget((member) => !members.includes(member));
    const unheard = members.filter((member) => !this.statuses.has(member));
    this.unheardSince = new Map(unheard.map((member) => [member, this.unheardSince.get(member) ?? seconds()]));
    if (this.counted.size < 4 * members.length * (this.views.size + 2)) return;
    for (const key of this.counted.keys()) if (!members.includes(key.split(" ")[0])) this.counted.delete(key);
  }

  switchStatus(sw: SwitchId, own = ownSwitchStatus(this.member.controller, sw)): SwitchView {
    const { mastership, id } = this.member;
    const owner = mastership.owners[sw]?.member;
    const said = owner === id ? undefined : this.views.get(sw);
    const isCurrent = said !== undefined && said.member === owner && this.statuses.has(owner);
    const view = isCurrent ? { ...said.view, drained: own.drained, virtualPrefixes: own.virtualPrefixes } : own;
    const confirmed = own.confirmed + (this.totals.get(`switch ${own.name}`) ?? 0);
    return { ...view, confirmed, owner: this.member.registry.nameOf(owner) };
  }

  whole(own: StatusView): StatusView {
    const { role, store, isLeader } = this.member;
    const others = [...this.statuses.values()];
    const leader = isLeader ? undefined : this.statuses.get(role?.leader ?? "");
    const switches = own.switches.map((view, sw) => this.switchStatus(sw, view));
    // If we cannot reach etcd either, one alarm says it all.
    const isNews = ({ kind }: Alarm): boolean => kind !== "etcd" || !this.member.etcdFault;
    const theirs = others.flatMap(({ member, alarms }) =>
      alarms.filter(isNews).map((alarm) => this.attributed(alarm, member)),
    );
    const isCurrent = leader?.lead && (leader.sequence >= store.sequence || leader.lead.phase !== "settled");
    const packets = { ...own.packets };
    for (const key of Object.keys(packets) as (keyof typeof packets)[])
      packets[key] += sum(others.map((status) => status.packets[key]));
    return {
      ...own,
      ...leader?.lead,
      phase: isLeader ? this.phaseOf(own) : isCurrent ? leader.lead.phase : "updating",
      ready: this.isReady,
      entries: sum(switches.map(({ entries }) => entries)),
      flowMods: own.flowMods + (this.totals.get("flowMods") ?? 0),
      unaggregatedFlowMods: own.unaggregatedFlowMods + (this.totals.get("unaggregated") ?? 0),
      packets,
      switches,
      alarms: distinctBy([...own.alarms, ...theirs], ({ kind, subject }) => `${kind} ${subject}`),
      cluster: this.clusterView(switches),
    };
  }

  /** Another member's alarm says whose it is. */
  attributed(alarm: Alarm, member: string): Alarm {
    return alarm.kind === "cluster"
      ? alarm
      : { ...alarm, message: `on ${this.member.registry.nameOf(member) ?? "a member"}: ${alarm.message}` };
  }

  private clusterView(switches: readonly SwitchView[]): ClusterView {
    const { registry, role, id, etcdFault, mastership } = this.member;
    const members = registry.roll.members.map((card) => {
      const owned = switches.filter((_, sw) => mastership.owners[sw]?.member === card.id);
      const isHeard = card.id === id ? role?.isInTouch : this.statuses.has(card.id);
      return {
        name: card.name,
        version: card.version,
        role: !isHeard
          ? ("out of touch" as const)
          : card.id === role?.leader
            ? ("leader" as const)
            : ("follower" as const),
        switches: owned.map(({ name }) => name),
        entries: sum(owned.map(({ entries }) => entries)),
      };
    });
    const { name } = registry.card;
    return { member: name, leader: registry.roll.leader?.name, term: registry.roll.term, etcd: !etcdFault, members };
  }

  private phaseOf({ phase }: StatusView): StatusView["phase"] {
    return phase === "settled" && !this.areOthersIdle ? "updating" : phase;
  }

  private count(member: string, what: string, value: number): void {
    const key = `${member} ${what}`;
    this.totals.set(what, (this.totals.get(what) ?? 0) + Math.max(0, value - (this.counted.get(key) ?? 0)));
    this.counted.set(key, value);
  }
}
