import type { Connection } from "../../../switch-driver/connection.js";
import type { Refusal } from "../../../switch-driver/installer.js";
import type { Pacer } from "../../../switch-driver/pacer.js";
import { abilitiesWith, USUAL_TABLES } from "../../engine/abilities.js";
import type { Capacity } from "../../fib/capacity.js";
import { FAMILIES } from "../../ip/prefix.js";
import { sum } from "../../support/arrays.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Findings, Givens } from "../abilities/chooser.js";
import { Survey } from "../abilities/survey.js";
import type { Dump } from "../pipeline/dump.js";
import { neededFlows } from "../pipeline/fixtures.js";
import { PRIORITY } from "../pipeline/numbering.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import { plannedSurroundings } from "../pipeline/wiring.js";
import type { Bounds } from "./fixture-planner.js";
import { causeOf, describeRefusal, outcomeOf, placeOf, suspectsIn } from "./refusals.js";
import { isDelete, type Setback, Setbacks } from "./setbacks.js";

/** What has become of a refusal. */
export interface Lesson {
  /** It follows the switch's name. */
  readonly message: string;
  /** `mended` is by other abilities, and `full` by less room. `retried` leaves it to the engine, which sheds or tries again. */
  readonly outcome: Setback | "mended" | "full" | "retried";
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
      // Adjacencies get only the room that there is.
      surroundings: {
        ...plannedSurroundings(topology),
        isServing: (exit: number) => topology.exits[exit].parent === undefined,
      },
      detours: [],
      crossings: pipeline.plannedCrossings,
    };
    const flows = neededFlows(site).filter(({ table }) => table === USUAL_TABLES[role]);
    // Failures can double the conduits that end at a switch, and lead a few more through it.
    const conduits = flows.filter(({ priority }) => priority === PRIORITY.conduit).length;
    return flows.length + (role === "classifier" ? conduits + 3 * site.crossings.length : 0);
  };
}

/** Keeps the pipeline to what one switch can do, for as long as one connection lasts. */
export class Examiner {
  findings: Findings | undefined;
  readonly survey: Survey;
  readonly setbacks = new Setbacks();
  /** The slots that all its tables share, if it has shown that they do. */
  private total = Infinity;

  constructor(
    private readonly pipeline: Pipeline,
    private readonly sw: SwitchId,
    connection: Connection,
    pacer: Pacer,
  ) {
    this.survey = new Survey(connection, { stated: pipeline.stated[sw], need: needsOf(pipeline, sw) }, pacer);
  }

  /** Call it before the switch is read. Resolves with the lesson of a refusal, if the survey has one. */
  async examine(refusal: Refusal | undefined): Promise<Lesson | undefined> {
    const { pipeline, sw, survey, setbacks } = this;
    const change = refusal && !this.isFullOfRoutes(refusal) ? refusal.change : undefined;
    const what = refusal && describeRefusal(refusal, placeOf(change, pipeline, sw));
    setbacks.renew();
    const isFull =
      refusal && change && !isDelete(change) && (await survey.learn(change, refusal.error, setbacks.isFailing));
    const findings = await survey.find();
    if (!findings) return undefined;
    this.findings = findings;
    if (pipeline.setAbilities(sw, findings.abilities) && what)
      return {
        outcome: "mended",
        message: `${what}, and is now programmed another way; nsfib status says what it does without`,
      };
    if (!isFull || change.type !== "flowMod" || this.lacksNeededRoom(change.flow.table)) return undefined;
    const size = survey.isAllFull
      ? "all its tables are full, so what they hold is taken as its capacity"
      : `that table is taken to hold ${survey.rooms.get(change.flow.table)}`;
    return { outcome: "full", message: `${what}; ${size}, and optional flows make way` };
  }

  /** Call it with what was read. Returns the lesson of a refusal for which the survey had none. */
  conclude(refusal: Refusal | undefined, lesson: Lesson | undefined, dump: Dump): Lesson | undefined {
    if (lesson?.outcome === "full" && this.survey.isAllFull)
      this.total = dump.size + dump.flows.length + sum(dump.foreign);
    if (lesson || !refusal || this.isFullOfRoutes(refusal)) return lesson;
    const place = placeOf(refusal.change, this.pipeline, this.sw);
    const setback = refusal.change && !place ? this.setbacks.note(refusal.change, dump.flows) : undefined;
    return {
      outcome: setback ?? "retried",
      message: `${describeRefusal(refusal, place)}; ${outcomeOf(refusal, place, setback)}${suspectsIn(this.pipeline.stated[this.sw])}`,
    };
  }

  /** The room for entries. */
  limitsIn(dump: Dump): Partial<Capacity> {
    const reported = dump.capacity(this.pipeline.abilities[this.sw].tables);
    return { ...reported, total: Math.min(this.total, reported.total ?? Infinity) };
  }

  boundsIn({ foreign, maxEntries }: Dump): Bounds {
    const { setbacks, survey } = this;
    return {
      foreign: sum(foreign),
      rooms: maxEntries.map((size, table) => Math.min(size - foreign[table], survey.rooms.get(table) ?? Infinity)),
      takesDetours: setbacks.takesDetours,
      takes: (flow) => setbacks.takes(flow),
    };
  }

  /** The engine learns that limit itself. */
  isFullOfRoutes(refusal: Refusal): boolean {
    return causeOf(refusal, this.pipeline, this.sw).kind === "full";
  }

  private lacksNeededRoom(table: number): boolean {
    const { pipeline, sw } = this;
    const { tables, mpls } = pipeline.abilities[sw];
    const role = (["classifier", "labels", "tunnels", "delivery"] as const).find((own) => tables[own] === table);
    return (this.survey.rooms.get(table) ?? Infinity) < (role ? needsOf(pipeline, sw)(role, mpls) : 1);
  }
}
