import type { Change } from "../../../switch-driver/difference.js";
import { ETH_TYPE } from "../../../switch-driver/openflow/constants.js";
import { chainedTo, type Flow, flowKey } from "../../../switch-driver/openflow/flows.js";
import { seconds } from "../../support/clock.js";
import { type Purpose, purposeOf } from "../pipeline/fixtures.js";
import { isTurnBackGroup, PRIORITY, UPSTREAM_MAC } from "../pipeline/numbering.js";

/** What a switch is doing without for a while. */
export type Setback = Purpose | "deletes" | "ipv6" | "sharing" | "sessions" | "guard" | "isolation";

/** What has been put off is tried again at the first read-back after so many seconds. */
const PUT_OFF = 60;
/** Refusals that have gone on for so many seconds are no passing fault. */
const LASTING = 1;
const TURN_BACK = "turn back";

interface PutOff {
  readonly setback: Setback;
  readonly until: number;
  /** The keys of the optional flows of this kind that the switch holds, and keeps. */
  readonly kept: ReadonlySet<string>;
}

export function isDelete({ command }: Change): boolean {
  return command === "delete" || command === "deleteStrict";
}

/** A switch that refuses one change is taken to refuse all of its kind, or each would cost a read-back. */
function kindOf(change: Change): { kind: string; setback: Setback } | undefined {
  if (isDelete(change))
    return { kind: `deletes from ${change.type === "flowMod" ? change.flow.table : "groups"}`, setback: "deletes" };
  if (change.type === "groupMod") {
    const { group } = change;
    if (group.kind === "select" || chainedTo(group).length > 0) return { kind: "sharing", setback: "sharing" };
    return isTurnBackGroup(group.id) ? { kind: TURN_BACK, setback: "detours" } : undefined;
  }
  const { priority, match } = change.flow;
  if (priority === PRIORITY.guard) return { kind: "guard", setback: "guard" };
  if (match.ethSrc === UPSTREAM_MAC && !purposeOf(change.flow)) return { kind: "isolation", setback: "isolation" };
  if (priority === PRIORITY.session) return { kind: `sessions ${match.ethType}`, setback: "sessions" };
  const purpose = purposeOf(change.flow);
  const turnsBack = [PRIORITY.detourBack, PRIORITY.detourBack + 1, PRIORITY.backupBack].includes(priority);
  if (purpose) return { kind: turnsBack ? TURN_BACK : `${priority} ${match.ethType}`, setback: purpose };
  return match.ethType === ETH_TYPE.ipv6 ? { kind: "ipv6", setback: "ipv6" } : undefined;
}

function kindOfFlow(flow: Flow): string {
  return kindOf({ type: "flowMod", command: "add", flow })?.kind ?? "";
}

/** The fixed flows and groups that one switch has refused for no cause that was found. None that it can do without holds its routes up. */
export class Setbacks {
  /** Whether it has gone on refusing what it needs. */
  isBlocked = false;
  private failingSince: number | undefined;
  private readonly putOff = new Map<string, PutOff>();

  /** Whether one more refusal of what it needs would block it. */
  get isFailing(): boolean {
    return seconds() - (this.failingSince ?? Infinity) >= LASTING;
  }

  /** Whether it can pass detours on, and end them. */
  get takesDetours(): boolean {
    return !this.putOff.has(`${PRIORITY.detour} ${ETH_TYPE.mpls}`);
  }

  has(setback: Setback): boolean {
    return [...this.putOff.values()].some((own) => own.setback === setback);
  }

  /** Whether an optional flow is worth sending. */
  takes(flow: Flow): boolean {
    return this.putOff.size === 0 || (this.putOff.get(kindOfFlow(flow))?.kept.has(flowKey(flow)) ?? true);
  }

  /** Whether a change is not to be sent. Optional flows are not planned in the first place. */
  isPutOff(change: Change): boolean {
    const setback = this.putOff.size > 0 && this.putOff.get(kindOf(change)?.kind ?? "")?.setback;
    return ["deletes", "ipv6", "sessions", "guard", "isolation"].includes(setback || "");
  }

  /** Call it at each read-back. */
  renew(): void {
    for (const [kind, { until }] of this.putOff) if (seconds() >= until) this.putOff.delete(kind);
  }

  /** Call it when the switch has all that it was to be sent. */
  noteWhole(): void {
    this.failingSince = undefined;
    this.isBlocked = false;
  }

  /** `held` are the fixed flows that the switch has. Returns what it now does without, unless it cannot. */
  note(change: Change, held: readonly Flow[]): Setback | undefined {
    const { kind = "", setback } = kindOf(change) ?? {};
    if (!setback || ((setback === "ipv6" || setback === "sessions") && !this.isFailing)) {
      this.isBlocked = this.isFailing;
      this.failingSince ??= seconds();
      return undefined;
    }
    // If it refuses even to change one that it holds, they all go.
    const kept = this.putOff.has(kind) ? [] : held.filter((flow) => kindOfFlow(flow) === kind);
    this.putOff.set(kind, { setback, until: seconds() + PUT_OFF, kept: new Set(kept.map(flowKey)) });
    return setback;
  }
}
