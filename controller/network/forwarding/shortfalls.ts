import type { SwitchState } from "../../engine/switch.js";
import { grouped } from "../../support/format.js";
import type { SwitchId } from "../../topology/topology.js";
import { type Lack, lacksOf } from "../abilities/lacks.js";
import { FEATURE_NAMES } from "../abilities/names.js";
import type { Alarms } from "../alarms.js";
import type { Fabric } from "../fabric/fabric.js";
import { PURPOSES, type Purpose } from "../pipeline/fixtures.js";
import { isolationFault } from "../pipeline/isolation.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import type { Agent } from "./agent.js";
import type { Examiner } from "./examiner.js";
import type { FixturePlanner } from "./fixture-planner.js";

interface Outlets {
  readonly fabric: Fabric;
  readonly alarms: Alarms;
  onNews(message: string): void;
}

const LEFT_OUT: Record<Purpose, string> = {
  detours: "some links have no detour, so their traffic waits for new routes when they fail",
  backups: "some of a failed exit's traffic waits for new routes",
  broadcasts: "a packet for the broadcast address of an exit's subnet is sent to its neighbour",
  hosts: "some hosts are reached through the controller, and static ARP entries may not work",
  answers: "some hosts or neighbours lose their gateway while no controller is up",
};
/** The refusals whose alarms outlast catching up, since the switch goes on doing without something. */
const SETBACKS = [...PURPOSES, "deletes", "ipv6", "sharing", "sessions", "guard", "isolation"] as const;

/** Tells the operator what each switch lacks or has refused. */
export class Shortfalls {
  private readonly told: { examiner?: Examiner; lacks?: string; hasRefused?: boolean }[];

  constructor(
    private readonly pipeline: Pipeline,
    private readonly agents: readonly Agent[],
    private readonly planner: FixturePlanner,
    private readonly outlets: Outlets,
  ) {
    this.told = agents.map(() => ({}));
  }

  /** Whether a switch keeps refusing something that it cannot forward without. */
  isBlocked(sw: SwitchId): boolean {
    return this.agents[sw].examiner?.setbacks.isBlocked === true;
  }

  /** A switch may hold a whole table that is all shed, or be unable to ask for anybody's MAC. */
  isForwarding({ sw, table }: SwitchState): boolean {
    const isAllShed = table.isDropping && (!this.agents[sw].hasHops || table.entries <= table.shed.size);
    return !isAllShed && !this.isBlocked(sw) && !this.outlets.fabric.hasMutedExit(sw);
  }

  lacksOf(sw: SwitchId): Lack[] {
    const { pipeline } = this;
    const findings = this.agents[sw].examiner?.findings ?? { abilities: pipeline.abilities[sw], causes: {} };
    const leftOut = Object.entries(this.planner.leftOut(sw)).filter(([, flows]) => flows > 0);
    const cause = isolationFault({ pipeline, sw, abilities: pipeline.abilities[sw] });
    return [
      ...lacksOf(findings, pipeline.stated[sw]),
      ...(cause
        ? [{ feature: "isolation", cause, cost: "traffic can pass between its transits or peers and any others" }]
        : []),
      ...leftOut.map(([purpose, flows]) => ({
        feature: "optionalFlows",
        cause: `flows for ${purpose} that it has no room for, or has refused: ${grouped(flows)}`,
        cost: LEFT_OUT[purpose as Purpose],
      })),
    ];
  }

  noteRead({ sw, examiner, lesson }: Agent): void {
    const { alarms, onNews } = this.outlets;
    const { name } = this.pipeline.topology.switches[sw];
    const told = this.told[sw];
    // A new connection is tried afresh.
    if (told.examiner !== examiner)
      for (const outcome of [...SETBACKS, "mended"]) alarms.set("refused", `${name} ${outcome}`, undefined);
    told.examiner = examiner;
    if (lesson) {
      const { outcome } = lesson;
      const message = `${name} ${lesson.message}`;
      onNews(message);
      told.hasRefused = true;
      if (outcome === "full") alarms.set("table-full", `${name} fixed flows`, message);
      else alarms.set("refused", outcome === "retried" ? name : `${name} ${outcome}`, message);
    }
    const lacks = examiner?.findings ? lacksOf(examiner.findings, this.pipeline.stated[sw]) : [];
    const text = lacks.map(({ feature, cause }) => `${FEATURE_NAMES[feature]}: ${cause}`).join("; ");
    if (text && text !== told.lacks) onNews(`${name} does without ${text}`);
    told.lacks = text;
  }

  noteCaughtUp({ sw, examiner }: Agent, isShedding: boolean): void {
    if (!this.told[sw].hasRefused) return;
    const { alarms } = this.outlets;
    const { name } = this.pipeline.topology.switches[sw];
    if (!isShedding) alarms.set("refused", name, undefined);
    for (const setback of SETBACKS)
      if (!examiner?.setbacks.has(setback)) alarms.set("refused", `${name} ${setback}`, undefined);
  }
}
