import { deletion } from "../../../switch-driver/difference.js";
import { instructionBytes } from "../../../switch-driver/openflow/flows.js";
import type { MessageOf } from "../../../switch-driver/openflow/messages.js";
import type { Abilities } from "../../engine/abilities.js";
import type { Edit, InstalledEntry } from "../../engine/events.js";
import { type Action, actionKey } from "../../fib/hops.js";
import { memo } from "../../support/arrays.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Dump } from "../pipeline/dump.js";
import { COOKIE_MASK } from "../pipeline/numbering.js";
import type { Effect, Pipeline } from "../pipeline/pipeline.js";
import type { Surroundings } from "../pipeline/wiring.js";

const VARIANTS = 4;
const DROP: Action = { kind: "drop" };

function isSame(a: Effect, b: Effect): boolean {
  return instructionBytes(a.instructions).equals(instructionBytes(b.instructions));
}

/** Turns one switch's edits into flow-mods and its flows into entries, and remembers what each action's flows hold. */
export class FlowEncoder {
  private readonly effects = new Map<number, { action: Action; variant: number; effect: Effect }>();
  /** Those for which the effects were made. */
  private abilities: Abilities | undefined;

  constructor(
    readonly pipeline: Pipeline,
    private readonly sw: SwitchId,
    private readonly surroundings: Surroundings,
  ) {}

  flowMod(edit: Edit): MessageOf<"flowMod"> {
    const { pipeline } = this;
    const flow = pipeline.flowOf(this.sw, edit, this.effectOf(edit.action ?? DROP, pipeline.variantOf(edit)));
    // An add replaces the flow with the same match, cookie and all, which a modify would not.
    return edit.action ? { type: "flowMod", command: "add", flow } : deletion(flow, COOKIE_MASK);
  }

  /** A dump's entries, judged by what their flows should hold. */
  entriesOf(dump: Dump): Iterable<InstalledEntry> {
    const { pipeline, sw } = this;
    const actions = pipeline.actionsByCookie(sw);
    const judged = new Map<number, Pick<InstalledEntry, "action" | "isAltered">>();
    const judge = (effect: Effect, variant: number): Pick<InstalledEntry, "action" | "isAltered"> => {
      const action = actions.get(effect.cookie);
      // An action that the topology no longer has stands as a hop to the switch itself, which no class allows.
      if (!action) return { action: { kind: "via", switch: sw } };
      return { action, isAltered: !isSame(effect, this.effectOf(action, variant)) };
    };
    return {
      *[Symbol.iterator]() {
        for (const entry of dump.entries()) {
          const variant = pipeline.variantOf(entry);
          const key = VARIANTS * entry.effect + variant;
          const { action, isAltered } =
            judged.get(key) ?? memo(judged, key, () => judge(dump.effects[entry.effect], variant));
          yield { root: entry.root, prefix: entry.prefix, action, isAltered };
        }
      },
    };
  }

  /** Takes up the present MACs and ports. Returns the actions whose flows hold others. */
  refresh(): Action[] {
    const outdated: Action[] = [];
    this.followAbilities();
    for (const known of this.effects.values()) {
      const effect = this.pipeline.effectOf(this.sw, known.action, known.variant, this.surroundings);
      if (!isSame(effect, known.effect)) outdated.push(known.action);
      known.effect = effect;
    }
    return outdated;
  }

  private followAbilities(): void {
    if (this.abilities !== this.pipeline.abilities[this.sw]) this.effects.clear();
    this.abilities = this.pipeline.abilities[this.sw];
  }

  private effectOf(action: Action, variant: number): Effect {
    this.followAbilities();
    const key = VARIANTS * actionKey(action) + variant;
    let known = this.effects.get(key);
    if (!known) {
      known = { action, variant, effect: this.pipeline.effectOf(this.sw, action, variant, this.surroundings) };
      this.effects.set(key, known);
    }
    return known.effect;
  }
}
