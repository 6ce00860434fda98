import { deletion } from "../../../switch-driver/difference.js";
import { instructionBytes } from "../../../switch-driver/openflow/flows.js";
import type { MessageOf } from "../../../switch-driver/openflow/messages.js";
import { isMasked, Stencil } from "../../../switch-driver/openflow/stencil.js";
import { PackedChanges } from "../../../switch-driver/packed.js";
import type { Abilities } from "../../engine/abilities.js";
import type { Edit, InstalledEntry } from "../../engine/events.js";
import { type Action, actionKey } from "../../fib/hops.js";
import { TUNNEL_ROOT } from "../../fib/trie.js";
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
  /** By family, and then by an edit's action. The engine has one object for each action of a switch. */
  private readonly stencils = { 4: new Map<Edit["action"], Stencil>(), 6: new Map<Edit["action"], Stencil>() };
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

  /** The same flow-mods as `flowMod` gives, as bytes. */
  pack(edits: readonly Edit[], isBundled: boolean): PackedChanges {
    const packed = new PackedChanges(isBundled, edits.length);
    this.followAbilities();
    for (const edit of edits) {
      if (edit.root !== TUNNEL_ROOT && isMasked(edit.prefix)) packed.addLike(this.stencilFor(edit), edit.prefix);
      else packed.add(this.flowMod(edit));
    }
    return packed;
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
    this.forgetStencils();
    for (const known of this.effects.values()) {
      const effect = this.pipeline.effectOf(this.sw, known.action, known.variant, this.surroundings);
      if (!isSame(effect, known.effect)) outdated.push(known.action);
      known.effect = effect;
    }
    return outdated;
  }

  private followAbilities(): void {
    if (this.abilities === this.pipeline.abilities[this.sw]) return;
    this.abilities = this.pipeline.abilities[this.sw];
    this.effects.clear();
    this.forgetStencils();
  }

  private forgetStencils(): void {
    for (const own of Object.values(this.stencils)) own.clear();
  }

  private stencilFor(edit: Edit): Stencil {
    const stencils = this.stencils[edit.prefix.family];
    let stencil = stencils.get(edit.action);
    if (!stencil) {
      stencil = new Stencil(this.flowMod(edit));
      stencils.set(edit.action, stencil);
    }
    return stencil;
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
