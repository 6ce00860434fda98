import { setTimeout as sleep } from "node:timers/promises";
import type { Connection } from "../../../switch-driver/connection.js";
import { type Change, deletion, groupDeletion } from "../../../switch-driver/difference.js";
import { describeError, isAboutContent, isError, type SwitchError } from "../../../switch-driver/openflow/errors.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import { encode } from "../../../switch-driver/openflow/messages.js";
import { flowsRequest } from "../../../switch-driver/openflow/multipart.js";
import type { Pacer } from "../../../switch-driver/pacer.js";
import { KIND_MASK } from "../pipeline/numbering.js";
import type { Objection } from "./chooser.js";
import { plainSample, type Sample } from "./samples.js";

/** How long a fault is given to pass. */
const PAUSE_MS = 500;

/** The switch refuses even the plainest flow, so its refusals say nothing of what it can do. */
export class Inconclusive extends Error {}

function stepsOf({ flow, group }: Sample): { add: Change; remove: Change }[] {
  const ofFlow = { add: { type: "flowMod", command: "add", flow }, remove: deletion(flow, KIND_MASK) } as const;
  return group
    ? [{ add: { type: "groupMod", command: "add", group }, remove: groupDeletion(group.id) }, ofFlow]
    : [ofFlow];
}

/** Lack of room alone says nothing against a sample. */
function isAgainst(error: SwitchError): boolean {
  return !isError(error, "tableFull", "outOfGroups", "outOfBuckets");
}

function isVague(error: SwitchError | undefined): boolean {
  return error !== undefined && isAgainst(error) && !isAboutContent(error);
}

/** Tries samples on a switch: one at a time, within its rate, and each removed before the next. */
export class Trials {
  /** The flow-mods and group-mods that the switch has carried out. */
  changes = 0;
  private readonly answers = new Map<string, Objection | undefined>();
  private hasPaused = false;

  constructor(
    private readonly connection: Connection,
    private readonly pacer: Pacer,
  ) {}

  /** Has every sample tried again when it next comes. */
  forget(): void {
    this.answers.clear();
    this.hasPaused = false;
  }

  async isFull(table: number): Promise<boolean> {
    const error = await this.run(plainSample(table));
    return error !== undefined && isError(error, "tableFull");
  }

  /** An error that names no fault in the sample may be a passing one. It counts only if it comes again, after a plain flow has passed. */
  async objection(sample: Sample): Promise<Objection | undefined> {
    const key = stepsOf(sample)
      .map(({ add }) => encode(add).toString("latin1"))
      .join();
    if (this.answers.has(key)) return this.answers.get(key);
    let error = await this.run(sample);
    if (isVague(error)) {
      if (!this.hasPaused) await sleep(PAUSE_MS);
      this.hasPaused = true;
      const control = await this.run(plainSample(0));
      if (control && isVague(control)) throw new Inconclusive(`it refuses every flow (${describeError(control)})`);
      error = await this.run(sample);
    }
    const isRefused = error && (isError(error, "tableFull") ? await this.hasNoRoomEver(sample.flow) : isAgainst(error));
    const objection =
      isRefused && error ? { cause: `it refused ${sample.what} (${describeError(error)})`, error } : undefined;
    this.answers.set(key, objection);
    return objection;
  }

  /** Hardware may call a table full that it does not have, or that has no slots for such flows. It then holds none, with room elsewhere. */
  private async hasNoRoomEver({ table, match: { ethType } }: Flow): Promise<boolean> {
    if ((await this.isFull(table)) && (await this.isFull(0))) return false;
    let holdsSome = false;
    await this.connection.dump({ ...flowsRequest(table), match: { ethType } }, ({ items }) => {
      holdsSome ||= items.some((flow) => flow.table === table && flow.match.ethType === ethType);
    });
    return !holdsSome;
  }

  /** What a switch refuses to remove is left to the installer, like any other flow of ours that is not wanted. */
  private async run(sample: Sample): Promise<SwitchError | undefined> {
    const removals: Change[] = [];
    let error: SwitchError | undefined;
    for (const { add, remove } of stepsOf(sample)) {
      error = await this.send(add);
      // A lost connection may have left the group behind.
      if (error && !isError(error, "groupExists")) break;
      removals.unshift(remove);
    }
    for (const remove of removals) await this.send(remove);
    return error;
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
