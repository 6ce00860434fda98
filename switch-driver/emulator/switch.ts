import { connect, type Socket } from "node:net";
import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import type { Change } from "../difference.js";
import { NO_BUFFER, OPENFLOW_1_3, PACKET_IN_REASON } from "../openflow/constants.js";
import { ERRORS } from "../openflow/errors.js";
import { Framer } from "../openflow/framing.js";
import { decode, encode, type Message, type MessageOf } from "../openflow/messages.js";
import type { Port, ReplyPart, RequestPart } from "../openflow/multipart.js";
import { writeSoon } from "../writes.js";
import { Bundle } from "./bundle.js";
import { Datapath, type Fault, withoutTraffic } from "./datapath.js";
import { groupFeaturesOf, objection, type Profile, tableFeaturesOf, tablesOf, toldBy } from "./profiles.js";
import { Roles } from "./roles.js";

export interface EmulatedSwitchOptions {
  readonly dpid: bigint;
  readonly ports: readonly number[];
  /** The most flows in each table, and whether the switch says so in its table features. */
  readonly tableSize?: number;
  readonly hidesTableSize?: boolean;
  /** Table changes a second. */
  readonly rate?: number;
  readonly bundles?: boolean;
  /** What it refuses. Without one it takes everything, in eight tables. */
  readonly profile?: Profile;
  readonly reconnectMs?: number;
}

const ITEMS_A_PART = 200;
const UNWATCHED = (): undefined => undefined;

/** A switch that speaks OpenFlow 1.3 over TCP, with a table size and an update rate. It carries no real traffic. */
export class EmulatedSwitch {
  readonly datapath: Datapath;
  /** The flow-mods and group-mods carried out so far. */
  changes = 0;
  /** Given each frame that the controller sends out of a port. */
  onFrame: (port: number, frame: Buffer) => void = () => {};
  /** Sees each message first. It may answer with an error, or have the message ignored. */
  intercept: (message: Message) => Fault | "ignore" | undefined = UNWATCHED;
  /** The present connection, if any. */
  socket: Socket | undefined;
  private readonly down: Set<number>;
  private readonly roles: Roles;
  private twins: EmulatedSwitch[] = [];
  private session: AbortController | undefined;
  private bundle = new Bundle();
  private busyUntil = 0;

  /** With a `twin`, it is that same switch as a further controller sees it. */
  constructor(
    readonly options: EmulatedSwitchOptions,
    private readonly twin?: EmulatedSwitch,
  ) {
    this.datapath = twin?.datapath ?? new Datapath(options.tableSize, Infinity, options.profile?.sizes);
    this.down = twin?.down ?? new Set();
    this.roles = twin?.roles ?? new Roles();
  }

  /** Connects to several controllers. */
  startWith([first, ...further]: readonly number[], host?: string): void {
    this.start(first, host);
    this.twins = further.map((port) => {
      const twin = new EmulatedSwitch(this.options, this);
      twin.onFrame = (out, frame) => this.onFrame(out, frame);
      twin.start(port, host);
      return twin;
    });
  }

  /** Connects, and keeps reconnecting until it is stopped. */
  start(port: number, host = "127.0.0.1"): void {
    this.stop();
    this.session = new AbortController();
    const { signal } = this.session;
    const keepConnected = async (): Promise<void> => {
      while (!signal.aborted) {
        await this.serve(connect({ port, host, noDelay: true })).catch(ignoreNetworkErrors);
        await sleep(this.options.reconnectMs ?? 500, undefined, { ref: false });
      }
    };
    void keepConnected();
  }

  stop(): void {
    this.session?.abort();
    this.socket?.destroy();
    for (const twin of this.twins.splice(0)) twin.stop();
  }

  isPortUp(port: number): boolean {
    return !this.down.has(port);
  }

  setPort(port: number, isUp: boolean): void {
    if (isUp === this.isPortUp(port)) return;
    if (isUp) this.down.delete(port);
    else this.down.add(port);
    for (const own of [this, ...this.twins])
      own.send({ type: "portStatus", reason: "modify", port: this.describe(port) });
  }

  /** Hands the controller a frame as if it had arrived on a port. */
  punt(inPort: number, data: Buffer, reason: number = PACKET_IN_REASON.action, table = 0): void {
    for (const twin of this.twins) twin.punt(inPort, data, reason, table);
    if (!this.isPortUp(inPort) || this.roles.isSlave(this.socket ?? this)) return;
    this.send({
      type: "packetIn",
      buffer: NO_BUFFER,
      totalLength: data.length,
      reason,
      table,
      cookie: 0n,
      match: { inPort },
      data,
    });
  }

  send(message: Message, xid = 0): void {
    if (this.socket?.readyState === "open") writeSoon(this.socket, encode(message, xid));
  }

  private async serve(socket: Socket): Promise<void> {
    this.socket = socket;
    this.bundle = new Bundle();
    socket.on("error", ignoreNetworkErrors);
    socket.write(encode({ type: "hello", versions: [OPENFLOW_1_3] }));
    const framer = new Framer();
    for await (const chunk of socket) {
      framer.push(chunk);
      for (let bytes = framer.next(); bytes && !socket.destroyed; bytes = framer.next()) {
        const { xid, message } = decode(bytes);
        const delay = this.handle(message, xid, bytes);
        if (delay) await delay;
        if (message.type === "bundleAdd" && this.intercept === UNWATCHED) framer.skipWhile(this.bundle.addIfAlike);
      }
      await setImmediate();
    }
  }

  private handle(message: Message, xid: number, bytes: Buffer): Promise<unknown> | undefined {
    const { profile } = this.options;
    const verdict = this.intercept(message) ?? (profile && objection(profile, message));
    const isBundle = message.type === "bundleAdd" || message.type === "bundleControl";
    if (verdict === "ignore") return undefined;
    if (verdict) this.refuse(verdict, xid);
    else if (this.roles.forbids(this.socket ?? this, message)) this.refuse("isSlave", xid);
    else if (isBundle && this.options.bundles === false) this.refuse("badExperimenter", xid);
    else if (message.type === "bundleAdd") this.bundle.add(xid, message.message as Change, bytes);
    else if (message.type === "bundleControl") return this.controlBundle(message, xid);
    else if (message.type === "multipartRequest") return this.sendParts(message.part, xid);
    else if (message.type === "flowMod" || message.type === "groupMod") {
      const fault = this.datapath.apply(message);
      if (fault) this.refuse(fault, xid);
      return this.spend(fault ? 0 : 1);
    } else this.answer(message, xid);
    return undefined;
  }

  private answer(message: Message, xid: number): void {
    const { dpid, profile = {} } = this.options;
    const tables = tablesOf(toldBy(profile)).length;
    if (message.type === "echoRequest") this.send({ type: "echoReply", data: message.data }, xid);
    if (message.type === "barrierRequest") this.send({ type: "barrierReply" }, xid);
    if (message.type === "featuresRequest")
      this.send({ type: "featuresReply", dpid, buffers: 0, tables, auxiliaryId: 0, capabilities: 0 }, xid);
    if (message.type === "roleRequest") {
      const reply = this.roles.request(this.socket ?? this, message);
      if (reply) this.send(reply, xid);
      else this.refuse("staleRole", xid);
    }
    if (message.type === "unknown") this.refuse("badType", xid);
    if (message.type !== "packetOut") return;
    for (const action of message.actions) {
      if (action.type === "output" && this.isPortUp(action.port)) this.onFrame(action.port, message.data);
    }
  }

  private refuse(fault: Fault, xid: number): void {
    const [errorType, code] = ERRORS[fault];
    this.send({ type: "error", errorType, code, data: Buffer.alloc(0) }, xid);
  }

  /** Takes as long as that many changes take at the switch's rate. */
  private spend(changes: number): Promise<void> | undefined {
    if (this.twin) return this.twin.spend(changes);
    this.changes += changes;
    if (!this.options.rate) return undefined;
    const now = performance.now();
    this.busyUntil = Math.max(this.busyUntil, now) + (1000 * changes) / this.options.rate;
    return this.busyUntil - now >= 2 ? sleep(this.busyUntil - now) : undefined;
  }

  private async controlBundle(message: MessageOf<"bundleControl">, xid: number): Promise<void> {
    const { bundle } = this;
    this.bundle = bundle.next();
    if (message.verb === "commit") {
      const failure = bundle.commit(this.datapath);
      if (failure) {
        this.refuse(failure.fault, failure.xid);
        this.refuse("bundleFailed", xid);
        return;
      }
      await this.spend(bundle.length);
    }
    this.send(
      { ...message, verb: message.verb === "open" ? "opened" : message.verb === "commit" ? "committed" : "discarded" },
      xid,
    );
  }

  private describe(number: number): Port {
    return {
      number,
      mac: number,
      name: `port${number}`,
      config: 0,
      state: Number(!this.isPortUp(number)),
      speed: 0,
      maxSpeed: 0,
    };
  }

  private async sendParts(request: RequestPart, xid: number): Promise<void> {
    const { kind } = request;
    const { profile = {}, hidesTableSize } = this.options;
    const send = (part: ReplyPart, more = false): void => this.send({ type: "multipartReply", part, more }, xid);
    if (kind === "ports") send({ kind, items: this.options.ports.map((port) => this.describe(port)) });
    else if (kind === "groups") {
      for (const group of this.datapath.groups.values()) send({ kind, items: [group] }, true);
      send({ kind, items: [] });
    } else if (kind === "tableFeatures")
      send(tableFeaturesOf(profile, hidesTableSize ? Infinity : this.datapath.tableSize));
    else if (kind === "groupFeatures") send(groupFeaturesOf(profile));
    else if (kind === "description")
      send({ kind, maker: "nsfib", hardware: "emulated", software: "", serial: "", datapath: "" });
    else if (kind === "flows") {
      const items = [];
      for (const flow of this.datapath.flows(request.table)) {
        if (request.cookieMask && (flow.cookie ^ request.cookie) & request.cookieMask) continue;
        if (items.push(withoutTraffic(flow)) < ITEMS_A_PART) continue;
        send({ kind, items: items.splice(0) }, true);
        await setImmediate();
      }
      send({ kind, items });
    } else this.refuse("badMultipart", xid);
  }
}

function ignoreNetworkErrors(error: NodeJS.ErrnoException): void {
  if (!error.code) throw error;
}
