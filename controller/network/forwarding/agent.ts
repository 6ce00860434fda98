import { setTimeout as sleep } from "node:timers/promises";
import { type Connection, ConnectionClosed, Refused } from "../../../switch-driver/connection.js";
import { Contents, deletion } from "../../../switch-driver/difference.js";
import { type Feed, Installer, type Refusal, supportsBundles } from "../../../switch-driver/installer.js";
import { isError } from "../../../switch-driver/openflow/constants.js";
import { instructionBytes } from "../../../switch-driver/openflow/flows.js";
import type { MessageOf } from "../../../switch-driver/openflow/messages.js";
import type { Pacer } from "../../../switch-driver/pacer.js";
import type { Fib } from "../../fib/fib.js";
import type { Hop } from "../../fib/hops.js";
import { NO_ENTRY } from "../../fib/hops.js";
import type { NodeId } from "../../fib/trie.js";
import type { SwitchId } from "../../topology/topology.js";
import { Dump } from "../pipeline/dump.js";
import { COOKIE_MASK } from "../pipeline/numbering.js";
import type { Effect, Pipeline } from "../pipeline/pipeline.js";
import type { Surroundings } from "../pipeline/wiring.js";
import type { Outbox } from "./outbox.js";
import type { Channel } from "./scheduler.js";

/** Absent: not connected. Reading: its flows are being read back. Read: they wait to be adopted. */
export type AgentState = "absent" | "reading" | "read" | "synced";

export interface AgentSetup {
  readonly fib: Fib;
  readonly pipeline: Pipeline;
  readonly surroundings: Surroundings;
  readonly outbox: Outbox;
  readonly pacer: Pacer;
  readonly bundles: boolean;
  readonly settleMs: number;
  isTight(): boolean;
  /** There is something for the forwarding loop to do. */
  wake(): void;
  /** The switch has its fixed flows. */
  onListening(): void;
  onConfirmed(changes: number): void;
}

const VARIANTS = 4;
const LONGEST_BACKOFF_MS = 30_000;
const DETACH_MS = 1000;

/** Drives one switch: reads it back, then feeds its outbox to an installer, and starts over after any refusal. */
export class Agent implements Channel {
  state: AgentState = "absent";
  /** What the latest read found, until it is adopted, and the refusal that caused the read. */
  dump: Dump | undefined;
  refusal: Refusal | undefined;
  /** Whether the table here was right when the read began, as it is in a routine audit. */
  isAudit = false;
  /** Whether it has been idle since it was last adopted, and so holds a whole table. */
  isLoaded = false;
  /** Its fixed flows and groups. */
  desired = new Contents();
  private connection: Connection | undefined;
  private installer: Installer | undefined;

  private usesBundles = false;
  private refusedBundles = false;
  private backoffMs = 0;
  private readonly effects: Effect[] = [];
  private reads = 0;

  constructor(
    readonly sw: SwitchId,
    private readonly setup: AgentSetup,
  ) {}

  get isIdle(): boolean {
    return this.state === "synced" && this.installer?.isIdle === true;
  }

  get budget(): Channel["budget"] {
    const { pacer } = this.setup;
    const now = performance.now();
    const repairs = pacer.allowance(now);
    return { repairs, spare: pacer.recent(now) < pacer.perSecond / 2 ? Math.ceil(repairs / 2) : 0 };
  }

  wake(): void {
    this.installer?.wake();
  }

  attach(connection: Connection): void {
    this.connection = connection;
    this.backoffMs = 0;
    this.refusedBundles = false;
    void this.read(false);
  }

  /** Resolves once nothing is in flight, which for a stuck switch takes ending its connection. */
  async detach(): Promise<void> {
    const { connection } = this;
    const impatience = setTimeout(
      () => connection?.close("it had not confirmed a batch when the controller stopped or was reconfigured"),
      DETACH_MS,
    );
    this.reads++;
    this.state = "absent";
    this.connection = this.dump = undefined;
    await this.installer?.stop();
    clearTimeout(impatience);
  }

  audit(): void {
    if (this.isIdle) void this.read(true);
  }

  /** Call it once the dump has been adopted. */
  start(): void {
    const { connection, dump, setup } = this;
    if (!connection || !dump) return;
    const { outbox } = setup;
    const feed: Feed = {
      get waiting() {
        return outbox.waiting;
      },
      take: (most, atomic) => outbox.take(most, atomic).map(({ node, hop }) => this.flowMod(node, hop)),
    };
    const noteListening = (): void => {
      if (this.installer?.hasDesired) setup.onListening();
    };
    this.installer = new Installer(connection, new Contents(dump.flows, dump.groups), {
      pacer: setup.pacer,
      settleMs: setup.settleMs,
      bundles: this.usesBundles,
      isTight: setup.isTight,
      feed,
      onConfirmed: (changes) => {
        setup.onConfirmed(changes);
        noteListening();
      },
      onIdle: () => {
        this.isLoaded = true;
        noteListening();
        setup.wake();
      },
      onRefused: (refusal) => this.recover(refusal),
    });
    this.dump = this.refusal = undefined;
    this.state = "synced";
    this.installer.setDesired(this.desired);
  }

  setDesired(desired: Contents): void {
    this.desired = desired;
    if (this.state === "synced") this.installer?.setDesired(desired);
  }

  /** Call it when the switch has followed every change. */
  settle(): void {
    this.backoffMs = 0;
    this.installer?.deleteOldGroups();
  }

  /** The hops whose flows must be sent again because they hold a MAC or port that has changed. */
  staleHops(): Set<number> {
    const { fib, pipeline, surroundings } = this.setup;
    const stale = new Set<number>();
    this.effects.forEach((before, index) => {
      const hop = Math.floor(index / VARIANTS);
      const effect = pipeline.effectOf(this.sw, fib.hops.action(this.sw, hop), index % VARIANTS, surroundings);
      if (!instructionBytes(effect.instructions).equals(instructionBytes(before.instructions))) stale.add(hop);
      this.effects[index] = effect;
    });
    stale.delete(NO_ENTRY);
    return stale;
  }

  /** Notes what every hop's flows are taken to hold at present. */
  resetEffects(): void {
    this.effects.length = 0;
    for (let hop = 0; hop < this.setup.fib.hops.count(this.sw); hop++)
      for (const variant of [0, 1]) this.effect(hop, variant);
  }

  private effect(hop: Hop, variant: number): Effect {
    const { fib, pipeline, surroundings } = this.setup;
    this.effects[hop * VARIANTS + variant] ??= pipeline.effectOf(
      this.sw,
      fib.hops.action(this.sw, hop),
      variant,
      surroundings,
    );
    return this.effects[hop * VARIANTS + variant];
  }

  private flowMod(node: NodeId, hop: Hop): MessageOf<"flowMod"> {
    const { fib, pipeline } = this.setup;
    const place = { root: fib.trie.root[node], prefix: fib.trie.prefixOf(node) };
    const flow = pipeline.flowOf(this.sw, place, this.effect(hop, pipeline.variantOf(place)));
    // An add replaces the flow with the same match, cookie and all, which a modify would not.
    return hop === NO_ENTRY ? deletion(flow, COOKIE_MASK) : { type: "flowMod", command: "add", flow };
  }

  private recover(refusal: Refusal): void {
    this.refusal = refusal;
    this.refusedBundles ||= !refusal.change && !isError(refusal.error, "bundleTimeout");
    void this.read(false, this.backoffMs);
    this.backoffMs = Math.min(LONGEST_BACKOFF_MS, 2 * this.backoffMs + 50);
  }

  private async read(isAudit: boolean, delayMs = 0): Promise<void> {
    const { connection, setup } = this;
    const turn = ++this.reads;
    if (!connection) return;
    this.state = "reading";
    this.isLoaded &&= isAudit;
    try {
      await Promise.all([this.installer?.stop(), sleep(delayMs, undefined, { ref: false })]);
      if (turn !== this.reads) return;
      const usesBundles = setup.bundles && !this.refusedBundles && (await supportsBundles(connection));
      const dump = await Dump.read(connection, setup.pipeline, this.sw);
      if (turn !== this.reads) return;
      Object.assign(this, { usesBundles, dump, isAudit, state: "read" });
      setup.wake();
    } catch (error) {
      if (!(error instanceof Refused || error instanceof ConnectionClosed)) throw error;
      connection.close(`its flows and groups could not be read (${error.message}); does it need the flat pipeline?`);
    }
  }
}
