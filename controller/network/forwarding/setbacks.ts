import type { Change } from "../../../switch-driver/difference.js";
import { ETH_TYPE } from "../../../switch-driver/openflow/constants.js";
import { type Flow, flowKey } from "../../../switch-driver/openflow/flows.js";
import { seconds } from "../../support/clock.js";
import { type Purpose, purposeOf } from "../pipeline/fixtures.js";

/** How a refused change is got round: it is left out, put off, or cannot be done without. */
export type Setback = Purpose | "deletes" | "ipv6" | "needed";

/** What has been put off is tried again at the first read-back after so many seconds. */
const PUT_OFF = 60;

export function isDelete({ command }: Change): boolean {
  return command === "delete" || command === "deleteStrict";
}

function keyOf(change: Change): string {
  if (change.type === "groupMod") return isDelete(change) ? `group ${change.group.id}` : "";
  return isDelete(change) ? flowKey(change.flow) : change.flow.match.ethType === ETH_TYPE.ipv6 ? "ipv6" : "";
}

/** The fixed flows and groups that one switch has refused for no cause that was found. None that it can do without holds its routes up. */
export class Setbacks {
  /** How many flows of a purpose it takes. */
  readonly most: Partial<Record<Purpose, number>> = {};
  /** How often it has refused what it needs, since it last had it all. */
  inARow = 0;
  private readonly putOff = new Map<string, number>();

  /** One refusal may be a passing one. */
  get isBlocked(): boolean {
    return this.inARow > 1;
  }

  /** Whether something that was put off has yet to be done. */
  isOwing(setback: "deletes" | "ipv6"): boolean {
    return [...this.putOff.keys()].some((key) => (key === "ipv6") === (setback === "ipv6"));
  }

  /** Call it when an installer starts. It tries again whatever has waited long enough. */
  renew(): void {
    for (const [key, until] of this.putOff) if (seconds() >= until) this.putOff.delete(key);
  }

  isPutOff(change: Change): boolean {
    return this.putOff.size > 0 && this.putOff.has(keyOf(change));
  }

  /** `held` are the fixed flows that the switch has. */
  note(change: Change, held: readonly Flow[]): Setback {
    const purpose = change.type === "flowMod" && !isDelete(change) ? purposeOf(change.flow) : undefined;
    if (purpose) {
      const count = held.filter((flow) => purposeOf(flow) === purpose).length;
      this.most[purpose] = Math.min(count, (this.most[purpose] ?? Infinity) - 1);
      return purpose;
    }
    if (!isDelete(change) && !(keyOf(change) === "ipv6" && this.inARow > 0)) {
      this.inARow++;
      return "needed";
    }
    this.putOff.set(keyOf(change), seconds() + PUT_OFF);
    return isDelete(change) ? "deletes" : "ipv6";
  }
}
