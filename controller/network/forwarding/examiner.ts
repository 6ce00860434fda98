import type { Connection } from "../../../switch-driver/connection.js";
import type { Refusal } from "../../../switch-driver/installer.js";
import { isError } from "../../../switch-driver/openflow/errors.js";
import type { Pacer } from "../../../switch-driver/pacer.js";
import { abilitiesWith, USUAL_TABLES } from "../../engine/abilities.js";
import { FAMILIES } from "../../ip/prefix.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Findings, Givens } from "../abilities/chooser.js";
import { Survey } from "../abilities/survey.js";
import type { Dump } from "../pipeline/dump.js";
import { neededFlows } from "../pipeline/fixtures.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import { plannedSurroundings } from "../pipeline/wiring.js";
import type { Bounds } from "./fixture-planner.js";
import { causeOf, describeRefusal, outcomeOf, placeOf } from "./refusals.js";
import { isDelete, type Setback, Setbacks } from "./setbacks.js";

/** What has become of a refusal. */
export interface Lesson {
  /** It follows the switch's name. */
  readonly message: string;
  /** `full` is a table of fixed flows, and `routes` is for the engine to get round. */
  readonly outcome: Setback | "mended" | "full" | "routes";
}

/** How many flows each table of a switch must hold. */
export function needsOf(pipeline: Pipeline, sw: SwitchId): Givens["need"] {
  const { topology } = pipeline;
  return (role, mpls) => {
    if (role === "tunnels" || role === "labels") return FAMILIES.length * topology.exits.length;
    if (role !== "classifier" && role !== "delivery") return 0;
    const site = {
      pipeline,
      sw,
      abilities: abilitiesWith({ mpls }),
      surroundings: plannedSurroundings(topology),
      detours: [],
    };
    return neededFlows(site).filter(({ table }) => table === USUAL_TABLES[role]).length;
  };
}

/** Keeps the pipeline to what one switch can do, for as long as one connection lasts. */
export class Examiner {
  findings: Findings | undefined;
  readonly survey: Survey;
  readonly setbacks = new Setbacks();

  constructor(
    private readonly pipeline: Pipeline,
    private readonly sw: SwitchId,
    connection: Connection,
    pacer: Pacer,
  ) {
    this.survey = new Survey(connection, { stated: pipeline.stated[sw], need: needsOf(pipeline, sw) }, pacer);
  }

  /** Call it before the switch is read. Resolves with the lesson of a refusal, if it is that the pipeline must change. */
  async examine(refusal: Refusal | undefined): Promise<Lesson | undefined> {
    const { pipeline, sw, survey } = this;
    const { change, error } = refusal ?? {};
    const what = refusal && describeRefusal(refusal, placeOf(change, pipeline, sw));
    const isOurs = refusal && causeOf(refusal, pipeline, sw).kind !== "full";
    if (isOurs && change && error && !isDelete(change)) await survey.learn(change, error, this.setbacks.inARow > 0);
    const findings = await survey.find();
    if (!findings) return undefined;
    this.findings = findings;
    if (pipeline.setAbilities(sw, findings.abilities) && what)
      return { outcome: "mended", message: `${what}, and is now programmed without that` };
    return undefined;
  }

  /** The lesson of a refusal that has left the pipeline as it was. */
  judge(refusal: Refusal, dump: Dump): Lesson | undefined {
    const { pipeline, sw } = this;
    const { change, error } = refusal;
    if (causeOf(refusal, pipeline, sw).kind === "full") return undefined;
    const place = placeOf(change, pipeline, sw);
    const what = describeRefusal(refusal, place);
    if (change?.type === "flowMod" && isError(error, "tableFull") && !this.isBeyondItsRoom(change.flow.table)) {
      const room = this.survey.rooms.get(change.flow.table);
      return {
        outcome: "full",
        message: `${what}; that table is taken to hold ${room}, and optional flows are left out`,
      };
    }
    const setback = change && !place ? this.setbacks.note(change, dump.flows) : undefined;
    return { outcome: setback ?? "routes", message: `${what}; ${outcomeOf(refusal, place, setback)}` };
  }

  boundsIn({ foreign, maxEntries }: Dump): Bounds {
    return {
      foreign: foreign.reduce((total, count) => total + count),
      rooms: maxEntries.map((size, table) => Math.min(size - foreign[table], this.survey.rooms.get(table) ?? Infinity)),
      most: { ...this.setbacks.most },
    };
  }

  private isBeyondItsRoom(table: number): boolean {
    const { pipeline, sw } = this;
    const { tables, mpls } = pipeline.abilities[sw];
    const role = (["classifier", "labels", "tunnels", "delivery"] as const).find((own) => tables[own] === table);
    return (this.survey.rooms.get(table) ?? 0) < (role ? needsOf(pipeline, sw)(role, mpls) : 1);
  }
}
