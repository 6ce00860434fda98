import { type Connection, ConnectionClosed, Refused } from "../../../switch-driver/connection.js";
import { Contents } from "../../../switch-driver/difference.js";
import { Installer, type Refusal, supportsBundles } from "../../../switch-driver/installer.js";
import { isError } from "../../../switch-driver/openflow/errors.js";
import type { Pacer } from "../../../switch-driver/pacer.js";
import type { PackedChanges } from "../../../switch-driver/packed.js";
import type { SwitchProfile } from "../../engine/design.js";
import type { Batch, Edit, EngineEvent } from "../../engine/events.js";
import type { SwitchId } from "../../topology/topology.js";
import { Dump } from "../pipeline/dump.js";
import { Examiner, type Lesson } from "./examiner.js";
import type { FlowEncoder } from "./flow-encoder.js";
import { causeOf } from "./refusals.js";

export interface AgentSetup {
  readonly encoder: FlowEncoder;
  readonly profile: SwitchProfile;
  /** It counts fixed flows and groups too, and outlives the engine. */
  readonly pacer: Pacer;
  isTight(): boolean;
  notify(event: EngineEvent): void;
  /** A dump has been read, or the installer has become idle. */
  wake(): void;
  /** The switch has its fixed flows. */
  onListening(): void;
  onConfirmed(changes: number): void;
}

const DETACH_MS = 1000;
const EARLY_REST_MS = { first: 250, most: 8000 };

/** Does over OpenFlow what the engine asks of one switch: reads it back, and sends it batches. */
export class Agent {
  /** What the latest read found, until it is adopted, and the lesson of the refusal that caused the read. */
  dump: Dump | undefined;
  lesson: Lesson | undefined;
  examiner: Examiner | undefined;
  usesBundles = false;
  /** Whether it is known to have taken some entry that does not drop. */
  hasHops = false;
  /** Its fixed flows and groups. */
  desired = new Contents();
  private connection: Connection | undefined;
  private installer: Installer | undefined;
  /** The batch in flight, with the part that the installer has yet to take. */
  private batch:
    | { readonly sequence: number; readonly hasHops: boolean; untaken: PackedChanges | undefined }
    | undefined;
  private refusal: Refusal | undefined;
  private examining: Promise<unknown> | undefined;
  private refusedBundles = false;
  private reads = 0;
  private earlyRefusals = 0;
  /** The dump from which the installer has started before it was adopted. */
  private early: Dump | undefined;

  constructor(
    readonly sw: SwitchId,
    private readonly setup: AgentSetup,
  ) {}

  /** Whether the switch has confirmed all that it was given, fixed flows and groups included. */
  get isIdle(): boolean {
    return this.installer?.isIdle === true;
  }

  attach(connection: Connection): void {
    this.connection = connection;
    this.refusedBundles = false;
    this.refusal = undefined;
    this.examiner = new Examiner(this.setup.encoder.pipeline, this.sw, connection, this.setup.pacer);
    this.setup.notify({ type: "connected", switch: this.sw });
  }

  /** Resolves once nothing is in flight, which for a stuck switch takes ending its connection. */
  async detach(): Promise<void> {
    const { connection } = this;
    const impatience = setTimeout(
      () => connection?.close("it had not confirmed a batch when the controller stopped or was reconfigured"),
      DETACH_MS,
    );
    this.reads++;
    this.connection = this.dump = this.early = this.batch = undefined;
    this.setup.notify({ type: "disconnected", switch: this.sw });
    this.examiner?.survey.stop();
    await Promise.allSettled([this.installer?.stop(), this.examining]);
    clearTimeout(impatience);
  }

  async read(): Promise<void> {
    const { connection, examiner, setup } = this;
    const turn = ++this.reads;
    if (!connection || !examiner) return;
    this.dump = this.early = this.batch = undefined;
    try {
      await Promise.allSettled([this.installer?.stop(), this.examining]);
      if (turn !== this.reads) return;
      const { refusal } = this;
      const lesson = await this.examine(examiner, refusal);
      if (turn !== this.reads) return;
      // A refused bundle is undone, and so hides which table was full.
      const hidesCause = !lesson && refusal && isError(refusal.error, "tableFull") && !examiner.isFullOfRoutes(refusal);
      const mayBundle = setup.profile.bundles && !this.refusedBundles && !hidesCause;
      const usesBundles = mayBundle && (await supportsBundles(connection));
      const dump = await Dump.read(connection, setup.encoder.pipeline, this.sw);
      if (turn !== this.reads) return;
      Object.assign(this, { usesBundles, dump, lesson: examiner.conclude(refusal, lesson, dump) });
      setup.wake();
    } catch (error) {
      if (!(error instanceof Refused || error instanceof ConnectionClosed)) throw error;
      connection.close(`it refused to list its flows or groups (${error.message}), so nothing can be taken over`);
    }
  }

  /** Sends the fixed flows ahead of the engine, which may be waiting for the routes that they are to bring. */
  startEarly(): void {
    if (this.early === this.dump) return;
    this.early = this.dump;
    this.install();
  }

  /** Call it once the dump has been adopted. */
  start(): void {
    if (this.early !== this.dump) this.install();
    this.dump = this.early = undefined;
  }

  /** It uses the edits up. */
  send({ sequence, edits }: Batch): void {
    const hasHops = edits.some(({ action }) => action && action.kind !== "drop");
    this.batch = { sequence, hasHops, untaken: this.setup.encoder.pack(edits, this.usesBundles && edits.length > 1) };
    // A dead batch in the old generation would keep them alive, and have the collector copy every one.
    (edits as Edit[]).length = 0;
    this.installer?.wake();
  }

  setDesired(desired: Contents): void {
    this.desired = desired;
    this.installer?.setDesired(desired);
  }

  /** Call it when the switch has followed every change, and so no entry uses an old group. */
  deleteOldGroups(): void {
    this.installer?.deleteOldGroups();
  }

  private install(): void {
    const { connection, examiner, dump, setup } = this;
    if (!connection || !examiner || !dump) return;
    const noteListening = (): void => {
      if (!this.installer?.hasDesired) return;
      examiner.setbacks.noteWhole();
      setup.onListening();
    };
    const agent = this;
    this.installer = new Installer(connection, new Contents(dump.flows, dump.groups), {
      pacer: setup.pacer,
      settleMs: 1000 * setup.profile.settle,
      bundles: this.usesBundles,
      isTight: setup.isTight,
      isSetAside: (change) => examiner.setbacks.isPutOff(change),
      feed: {
        get waiting() {
          return agent.batch?.untaken?.length ?? 0;
        },
        take: (most) => this.takeEdits(most),
      },
      onConfirmed: (changes) => {
        setup.onConfirmed(changes);
        this.noteConfirmed();
        noteListening();
      },
      onIdle: () => {
        noteListening();
        setup.wake();
      },
      onRefused: (refusal) => this.noteRefused(refusal),
    });
    this.hasHops = dump.effects.some(({ instructions }) => instructions.length > 0);
    this.refusal = this.lesson = undefined;
    this.installer.setDesired(this.desired);
  }

  private async examine(examiner: Examiner, refusal: Refusal | undefined): Promise<Lesson | undefined> {
    const { trials } = examiner.survey;
    const before = trials.changes;
    const examining = examiner.examine(refusal);
    this.examining = examining;
    return examining.finally(() => this.setup.onConfirmed(trials.changes - before));
  }

  /** Fixed flows go first and share the rate, so a batch may go out in pieces. */
  private takeEdits(most: number): PackedChanges | [] {
    const { batch } = this;
    if (!batch?.untaken) return [];
    const [taken, left] = batch.untaken.length > most ? batch.untaken.split(most) : [batch.untaken];
    batch.untaken = left;
    return taken;
  }

  private noteConfirmed(): void {
    const { batch, setup, sw } = this;
    if (batch && !batch.untaken) {
      this.batch = undefined;
      this.hasHops ||= batch.hasHops;
      setup.notify({ type: "confirmed", switch: sw, sequence: batch.sequence });
    } else setup.notify({ type: "progress", switch: sw });
  }

  private noteRefused(refusal: Refusal): void {
    const { setup, sw, reads } = this;
    this.refusal = refusal;
    this.batch = undefined;
    this.refusedBundles ||= !refusal.change && !isError(refusal.error, "bundleTimeout");
    // The engine has sent nothing yet, so only a fresh start has it read the switch again.
    const restart = (): unknown => reads === this.reads && setup.notify({ type: "connected", switch: sw });
    if (this.early)
      setTimeout(restart, Math.min(EARLY_REST_MS.most, EARLY_REST_MS.first * 2 ** this.earlyRefusals++)).unref();
    else setup.notify({ type: "refused", switch: sw, cause: causeOf(refusal, setup.encoder.pipeline, sw) });
  }
}
