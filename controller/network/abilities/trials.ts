import { setTimeout as sleep } from "node:timers/promises";
import type { Connection } from "../../../switch-driver/connection.js";
import { type Change, deletion, groupDeletion } from "../../../switch-driver/difference.js";
import { describeError, isError, type SwitchError } from "../../../switch-driver/openflow/errors.js";
import { encode } from "../../../switch-driver/openflow/messages.js";
import type { Pacer } from "../../../switch-driver/pacer.js";
import { KIND_MASK } from "../pipeline/numbering.js";
import type { Objection } from "./chooser.js";
import type { Sample } from "./samples.js";

/** Tries samples on a switch: one at a time, within its rate, and each removed before the next. */
export class Trials {
  /** The flow-mods and group-mods that the switch has carried out. */
  changes = 0;
  private readonly answers = new Map<string, Objection | undefined>();

  constructor(
    private readonly connection: Connection,
    private readonly pacer: Pacer,
  ) {}

  /** Has every sample tried again when it next comes. */
  forget(): void {
    this.answers.clear();
  }

  async objection({ what, flow, group }: Sample): Promise<Objection | undefined> {
    const steps: { add: Change; remove: Change }[] = [
      { add: { type: "flowMod", command: "add", flow }, remove: deletion(flow, KIND_MASK) },
    ];
    if (group) steps.unshift({ add: { type: "groupMod", command: "add", group }, remove: groupDeletion(group.id) });
    const key = steps.map(({ add }) => encode(add).toString("latin1")).join();
    if (this.answers.has(key)) return this.answers.get(key);
    const removals: Change[] = [];
    let error: SwitchError | undefined;
    for (const { add, remove } of steps) {
      error = await this.send(add);
      // A lost connection may have left the group behind.
      if (error && !isError(error, "groupExists")) break;
      removals.unshift(remove);
    }
    for (const remove of removals) await this.send(remove);
    // A full table says nothing against the sample.
    const objection =
      error && !isError(error, "tableFull")
        ? { cause: `it refused ${what} (${describeError(error)})`, error }
        : undefined;
    this.answers.set(key, objection);
    return objection;
  }

  private async send(change: Change): Promise<SwitchError | undefined> {
    const { pacer } = this;
    while (pacer.allowance(performance.now()) === 0) await sleep(pacer.wait(performance.now()));
    const sentAt = performance.now();
    const errors = await this.connection.attempt([change]).finally(() => pacer.record(1, sentAt, performance.now()));
    if (errors.size === 0) this.changes++;
    return errors.get(0);
  }
}
