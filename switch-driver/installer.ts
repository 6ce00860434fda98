import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { type Connection, ConnectionClosed, Refused } from "./connection.js";
import { type Change, Contents, difference } from "./difference.js";
import { ATOMIC_AND_ORDERED } from "./openflow/constants.js";
import { isAboutRequest, type SwitchError } from "./openflow/errors.js";
import type { Message, MessageOf } from "./openflow/messages.js";
import type { Pacer } from "./pacer.js";
import { BUNDLE, PackedChanges } from "./packed.js";
import { hasTimeThisTurn } from "./turns.js";

/** A table too large to keep as flow objects, which supplies its own difference, already in a safe order. */
export interface Feed {
  readonly waiting: number;
  /** The next changes. Unless they will be applied atomically, none may depend on another. Packed ones may be bundled only if so. */
  take(most: number, atomic: boolean): MessageOf<"flowMod">[] | PackedChanges;
}

export interface Refusal {
  readonly error: SwitchError;
  /** Absent if the switch refused the bundle as such. */
  readonly change: Change | undefined;
  /** The changes before it in its batch, to which the switch did not object. */
  readonly before: readonly Change[];
}

export interface InstallerOptions {
  readonly pacer: Pacer;
  readonly bundles: boolean;
  /** A wait after each barrier, for hardware that answers before its tables have changed. */
  readonly settleMs?: number;
  readonly feed?: Feed;
  /** Whether the switch may lack the room for old and new contents together. */
  isTight?(): boolean;
  /** Whether a change of the desired contents is not to be sent for now. */
  isSetAside?(change: Change): boolean;
  onConfirmed?(changes: number): void;
  /** Nothing is in flight, and the rate allows more. */
  onIdle?(): void;
  /** The installer has stopped: what the switch holds is unsure until it is read back. */
  onRefused(refusal: Refusal): void;
}

/** A batch is kept until it is confirmed, so batches shrink when many switches are being filled at once. */
const IN_FLIGHT = { inAll: 48_000, leastBatch: 1600 };
let changesInFlight = 0;

function control(verb: MessageOf<"bundleControl">["verb"]): Message {
  return { type: "bundleControl", bundle: BUNDLE, verb, flags: ATOMIC_AND_ORDERED };
}

export async function supportsBundles(connection: Connection): Promise<boolean> {
  const answers = [control("open"), control("discard")].map((message) => connection.requestBefore(message));
  return (await Promise.all(answers)).every((reply) => reply?.type === "bundleControl");
}

/** Brings one switch from its installed contents to the desired ones, with one batch in flight at a time. */
export class Installer {
  private desired = new Contents();
  private stages: Change[][] = [];
  private oldGroups: Change[] = [];
  private isStale = false;
  private isSendingOwn = false;
  private running: Promise<void> | undefined;
  private readonly stopping = new AbortController();

  constructor(
    private readonly connection: Connection,
    private readonly installed: Contents,
    private readonly options: InstallerOptions,
  ) {}

  get isIdle(): boolean {
    return !this.running && !this.stopping.signal.aborted;
  }

  /** Whether the switch has confirmed the desired contents, whatever is left in the feed. */
  get hasDesired(): boolean {
    return !this.isSendingOwn && !this.hasOwnChanges();
  }

  setDesired(desired: Contents): void {
    this.desired = desired;
    this.isStale = true;
    this.wake();
  }

  /** Deletes the groups that are not desired. Call it when no flow of the feed can still be using them. */
  deleteOldGroups(): void {
    if (this.oldGroups.length === 0) return;
    this.stages.push(this.oldGroups.splice(0));
    this.wake();
  }

  /** Call it when the feed has gained changes. */
  wake(): void {
    if (!this.isIdle) return;
    this.running = Promise.resolve()
      .then(() => this.run())
      .catch((error) => {
        if (!(error instanceof ConnectionClosed || error instanceof Refused || error.name === "AbortError"))
          throw error;
        if (error instanceof Refused) this.connection.close(`the switch refused a barrier (${error.message})`);
        this.stopping.abort();
      });
  }

  /** Resolves once nothing is in flight. */
  async stop(): Promise<void> {
    this.stopping.abort();
    await this.running;
  }

  private async run(): Promise<void> {
    const { pacer, settleMs, onConfirmed, onRefused } = this.options;
    const { signal } = this.stopping;
    while (!signal.aborted) {
      if (!hasTimeThisTurn()) {
        await setImmediate();
        continue;
      }
      const sentAt = performance.now();
      const allowance = Math.min(
        pacer.allowance(sentAt),
        Math.max(IN_FLIGHT.leastBatch, IN_FLIGHT.inAll - changesInFlight),
      );
      if (allowance === 0) {
        await sleep(pacer.wait(sentAt), undefined, { signal });
        continue;
      }
      const isOwn = this.hasOwnChanges();
      const own = isOwn ? this.stages[0].splice(0, allowance) : undefined;
      const batch = own ?? this.options.feed?.take(allowance, this.options.bundles) ?? [];
      if (batch.length === 0) {
        this.running = undefined;
        this.options.onIdle?.();
        return;
      }
      this.isSendingOwn = isOwn;
      changesInFlight += batch.length;
      const refusal = await this.transmit(batch, !isOwn).finally(() => {
        changesInFlight -= batch.length;
        pacer.record(batch.length, sentAt, performance.now());
      });
      if (signal.aborted) return;
      if (refusal) {
        this.stopping.abort();
        onRefused(refusal);
        return;
      }
      for (const change of own ?? []) this.installed.apply(change);
      this.isSendingOwn = false;
      if (settleMs) await sleep(settleMs, undefined, { signal });
      onConfirmed?.(batch.length);
    }
  }

  private hasOwnChanges(): boolean {
    if (this.isStale) {
      const { stages, oldGroups } = difference(this.desired, this.installed, this.options.isTight?.());
      const isDue = (change: Change): boolean => !this.options.isSetAside?.(change);
      this.stages = stages.map((stage) => stage.filter(isDue));
      this.oldGroups = oldGroups.filter(isDue);
    }
    this.isStale = false;
    while (this.stages[0]?.length === 0) this.stages.shift();
    return this.stages.length > 0;
  }

  private async transmit(batch: readonly Change[] | PackedChanges, mayBundle: boolean): Promise<Refusal | undefined> {
    const { connection } = this;
    const isPacked = batch instanceof PackedChanges;
    const packed = isPacked
      ? batch
      : new PackedChanges(mayBundle && this.options.bundles && batch.length > 1, batch.length);
    if (!isPacked) for (const change of batch) packed.add(change);
    const { isBundled } = packed;
    let refusal: Refusal | undefined;
    const opening = isBundled ? connection.send(control("open")) : undefined;
    const first = connection.sendPacked(packed);
    const onRefusal = (xid: number, error: SwitchError): void => {
      const index = xid === opening ? -1 : xid - first;
      if (refusal || (xid !== opening && (index < 0 || index >= batch.length))) return;
      const before = isPacked ? packed.unpack(index + 1) : batch.slice(0, index + 1);
      const change = before.pop();
      refusal = { error, change: isBundled && isAboutRequest(error) ? undefined : change, before };
    };
    connection.on("refusal", onRefusal);
    try {
      // A bundle would be committed without the messages that were refused as they were added, so ask first.
      await connection.barrier();
      if (isBundled) {
        await connection.request(control(refusal ? "discard" : "commit")).catch((error) => {
          if (!(error instanceof Refused)) throw error;
          refusal ??= { error: error.error, change: undefined, before: [] };
        });
      }
      if (connection.isFlushed) packed.release();
      return refusal;
    } finally {
      connection.off("refusal", onRefusal);
    }
  }
}
