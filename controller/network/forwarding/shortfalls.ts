import type { Engine } from "../../engine/engine.js";
import type { SwitchState } from "../../engine/switch.js";
import { grouped } from "../../support/format.js";
import { linkName, type SwitchId } from "../../topology/topology.js";
import { type Lack, lacksOf } from "../abilities/lacks.js";
import { FEATURE_NAMES } from "../abilities/names.js";
import type { Alarms } from "../alarms.js";
import type { Fabric } from "../fabric/fabric.js";
import { LABEL_BYTES, TOO_SMALL } from "../fabric/mtu.js";
import { PURPOSES, type Purpose } from "../pipeline/fixtures.js";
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
  hosts: "some hosts are reached through the controller",
  answers: "some hosts or neighbours lose their gateway while no controller is up",
};
/** The refusals whose alarms outlast catching up, since the switch goes on doing without something. */
const SETBACKS = [...PURPOSES, "deletes", "ipv6"] as const;

/** Tells the operator what each switch lacks or has refused, and which links are too small for labels. */
export class Shortfalls {
  private readonly told: { examiner?: Examiner; lacks?: string }[];
  private blocked = "";
  private smallLinks = new Set<string>();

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
    return [
      ...lacksOf(findings, pipeline.stated[sw]),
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
      if (outcome === "full") alarms.set("table-full", `${name} fixed flows`, message);
      else alarms.set("refused", outcome === "retried" ? name : `${name} ${outcome}`, message);
    }
    const lacks = examiner?.findings ? lacksOf(examiner.findings, this.pipeline.stated[sw]) : [];
    const text = lacks.map(({ feature, cause }) => `${FEATURE_NAMES[feature]}: ${cause}`).join("; ");
    if (text && text !== told.lacks) onNews(`${name} does without ${text}`);
    told.lacks = text;
  }

  noteCaughtUp({ sw, examiner }: Agent, isShedding: boolean): void {
    const { alarms } = this.outlets;
    const { name } = this.pipeline.topology.switches[sw];
    if (!isShedding) alarms.set("refused", name, undefined);
    for (const setback of SETBACKS)
      if (!examiner?.setbacks.has(setback)) alarms.set("refused", `${name} ${setback}`, undefined);
  }

  /** Returns whether other switches are blocked than before. */
  review(engine: Engine): boolean {
    this.reportMtu(engine);
    const before = this.blocked;
    this.blocked = this.agents.flatMap(({ sw }) => (this.isBlocked(sw) ? sw : [])).join();
    return this.blocked !== before;
  }

  /** A link that carries no label may be as small as the edge. */
  private reportMtu({ fib }: Engine): void {
    const { fabric, alarms } = this.outlets;
    const { topology, abilities } = this.pipeline;
    const small = new Set<string>();
    for (const [link, spare] of fabric.mtus.smallLinks()) {
      const ends = topology.links[link];
      const isOnDetour = this.planner.detours[ends[0].switch]?.some(({ steps }) =>
        steps.some((step) => step.link === link),
      );
      const isInTunnel = fib.tunnelled.size > 0 && ends.every((end) => abilities[end.switch].mpls);
      const needed = LABEL_BYTES * (Number(isOnDetour ?? false) + Number(isInTunnel));
      if (needed <= spare) continue;
      const [name, { mtu }] = [linkName(topology, ends), fabric.mtus];
      const labelled = !isInTunnel ? "in a detour" : spare > 0 ? "in a tunnel that takes a detour" : "in a tunnel";
      const [least, where] = spare === TOO_SMALL ? [mtu, "on it"] : [mtu + needed, labelled];
      const remedy = `raise it to ${mtu + 2 * LABEL_BYTES}, or lower the hosts' MTU and set mtu`;
      small.add(name);
      alarms.set(
        "mtu",
        name,
        `link ${name} has an MTU below ${least}, so packets of ${mtu} bytes are lost ${where}; ${remedy}`,
      );
    }
    for (const name of this.smallLinks) if (!small.has(name)) alarms.set("mtu", name, undefined);
    this.smallLinks = small;
  }
}
