import { type ChildProcess, execFile, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { connect, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import type { Endpoint } from "../support/endpoint.js";
import { JobError } from "../support/errors.js";
import { packageFile } from "../support/package.js";
import { Adjacencies } from "../topology/adjacencies.js";
import type { SwitchId, Topology } from "../topology/topology.js";
import { blueprintOf, bridgeName, type Stranger } from "./blueprint.js";
import { type Relay, startRelay } from "./relay.js";

export interface LabOptions {
  /** The most flows that Open vSwitch accepts in each route table. */
  readonly flowLimit?: number;
  readonly flat?: boolean;
  /** Whether the Mininet prompt may be opened on this terminal. */
  readonly interactive?: boolean;
  /** Given, the routers have no default route, and are to run daemons. */
  readonly strangers?: readonly Stranger[];
}

export interface Outcome {
  readonly name: string;
  readonly ok: boolean;
  readonly detail: string;
}

/** Debian's Mininet is installed for Debian's Python, which need not be the first on the path. */
const PYTHON = "/usr/bin/python3";
const PACKAGES = "openvswitch-switch mininet iproute2 ethtool iputils-ping traceroute";
/** Open vSwitch and Mininet get a network and a process namespace of their own, which end with the lab. */
const ISOLATION = ["--net", "--pid", "--fork", "--kill-child", "--mount-proc"];

/** A topology on real Open vSwitch, in Mininet. The switches reach a controller through a Unix socket. */
export class Lab {
  private readonly replies = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  private readonly channel: Socket;
  private readonly ended: Promise<unknown>;
  private readonly relays: Relay[] = [];
  private calls = 0;
  private readonly removeFolder = (): void => rmSync(this.folder, { recursive: true, force: true });

  private constructor(
    readonly topology: Topology,
    readonly folder: string,
    private readonly driver: ChildProcess,
  ) {
    this.channel = driver.stdio[3] as Socket;
    const lines = createInterface(this.channel).on("error", () => {});
    lines.on("line", (line) => {
      const { id, result, error } = JSON.parse(line);
      if (error) this.replies.get(id)?.reject(new JobError(`the lab failed: ${error}`));
      else this.replies.get(id)?.resolve(result);
      this.replies.delete(id);
    });
    this.ended = once(driver, "exit").finally(() => {
      for (const { reject } of this.replies.values()) reject(new JobError("the lab has ended"));
    });
    process.once("exit", this.removeFolder);
  }

  static checkMachine(): void {
    if (process.getuid?.() !== 0) throw new JobError("a lab needs root, to make network namespaces");
    const tools = [
      [PYTHON, "-c", "import mininet"],
      ["ovs-vswitchd", "--version"],
      ["ethtool", "--version"],
      ["ping", "-V"],
      ["traceroute", "--version"],
    ];
    const missing = tools.find(([tool, ...args]) => spawnSync(tool, args).status !== 0);
    if (missing) throw new JobError(`"${missing.join(" ")}" fails. On Debian or Ubuntu: apt-get install ${PACKAGES}`);
  }

  static async start(given: Topology, { flowLimit, flat, interactive, strangers }: LabOptions = {}): Promise<Lab> {
    const { topology } = new Adjacencies(given);
    const folder = await mkdtemp(join(tmpdir(), "nsfib-lab-"));
    const driver = spawn("unshare", [...ISOLATION, PYTHON, "-B", packageFile("topologies/lab.py"), folder], {
      stdio: [interactive ? "inherit" : "ignore", "inherit", "inherit", "pipe"],
    });
    const lab = new Lab(topology, folder, driver);
    try {
      await lab.call("build", { blueprint: blueprintOf(topology, strangers) });
      if (flowLimit !== undefined) for (const sw of topology.switches.keys()) await lab.limitFlows(sw, flowLimit, flat);
    } catch (error) {
      await lab.stop();
      throw error;
    }
    return lab;
  }

  /** The socket on which the switches call their controller. */
  get controllerSocket(): string {
    return join(this.folder, "controller.sock");
  }

  /** Passes the switches' connections on to a controller outside the lab, or to each member of a cluster. */
  async connect(...controllers: Endpoint[]): Promise<void> {
    const paths = controllers.map((_, index) => this.controllerSocket + (index || ""));
    for (const [index, path] of paths.entries()) this.relays.push(await startRelay(path, controllers[index]));
    await this.setController(...paths.map((path) => `unix:${path}`));
  }

  /** Gives a speaker's node a management network, on which it reaches a controller's BGP port at 172.31.0.2. */
  async connectFeed(node: string, controller: Endpoint): Promise<void> {
    const path = join(this.folder, "feed.sock");
    this.relays.push(await startRelay(path, controller));
    await this.call("serve_feed", { node, path });
  }

  /** Without a name the daemon has its usual sockets, so that plain `birdc` or `vtysh` finds it. */
  startRouter(node: string, program: "bird" | "frr", config: string, name?: string): Promise<void> {
    return this.call("start_router", { node, program, config, name });
  }

  freezeRouter(node: string, frozen: boolean): Promise<void> {
    return this.call("freeze_router", { node, frozen });
  }

  async setController(...targets: string[]): Promise<void> {
    const commands = this.topology.switches.flatMap((_, sw) => {
      const ids = targets.map((_, index) => `@controller${sw}_${index}`);
      const settings = ["connection_mode=out-of-band", "max_backoff=1000"];
      return [
        ...targets.flatMap((target, index) => [
          "--",
          `--id=${ids[index]}`,
          "create",
          "controller",
          `target="${target}"`,
          ...settings,
        ]),
        ...["--", "set", "bridge", bridgeName(sw), `controller=${ids.join()}`],
      ];
    });
    await this.ovs("vsctl", ...commands);
  }

  async limitFlows(sw: SwitchId, limit: number, flat = false): Promise<void> {
    const tables = (flat ? [0] : [1, 2]).map((table) => `flow_tables:${table}=@limited`);
    await this.ovs(
      "vsctl",
      "--",
      "--id=@limited",
      "create",
      "Flow_Table",
      `flow_limit=${limit}`,
      "overflow_policy=refuse",
      "--",
      "set",
      "Bridge",
      bridgeName(sw),
      ...tables,
    );
  }

  /** Runs one of Open vSwitch's tools against the lab's own daemons. */
  async ovs(tool: "vsctl" | "ofctl", ...args: string[]): Promise<string> {
    const first = tool === "ofctl" ? ["-O", "OpenFlow13"] : [];
    const { stdout } = await promisify(execFile)(`ovs-${tool}`, [...first, ...args], {
      env: { ...process.env, OVS_RUNDIR: this.folder },
      maxBuffer: 2 ** 30,
    });
    return stdout;
  }

  /** What `ovs-appctl` does, without the cost of a process for each of thousands of traces. */
  async appctl(method: string, ...params: string[]): Promise<string> {
    const socket = connect(join(this.folder, "vswitchd.ctl")).setEncoding("utf8");
    socket.write(JSON.stringify({ id: 0, method, params }));
    let text = "";
    for await (const chunk of socket) {
      text += chunk;
      // The reply has no delimiter, but is one flat object.
      if (!text.replace(/"(?:[^"\\]|\\.)*"?/g, "").endsWith("}")) continue;
      const { result, error } = JSON.parse(text);
      if (error) throw new JobError(`${method} failed: ${error}`);
      return result;
    }
    throw new JobError(`ovs-vswitchd did not answer ${method}`);
  }

  /** Runs a command on a host or neighbour or, with no node, beside the switches. */
  run(node: string | undefined, ...argv: string[]): Promise<{ status: number; output: string }> {
    return this.call("run", { node, argv });
  }

  setLink(link: number, up: boolean): Promise<void> {
    return this.call("set_link", { link, up });
  }

  restartSwitchDaemon(): Promise<void> {
    return this.call("restart_switch_daemon", {});
  }

  /** Pings, traceroutes and TCP transfers between the lab's own hosts; `without` leaves some of them out. */
  checkPackets(without: readonly string[] = []): Promise<Outcome[]> {
    return this.call("check", { without });
  }

  /** Resolves when the user leaves the Mininet prompt, to which Ctrl-C belongs meanwhile. */
  async prompt(): Promise<void> {
    const ignore = (): void => {};
    process.on("SIGINT", ignore);
    await this.call("prompt", {}).finally(() => process.off("SIGINT", ignore));
  }

  async stop(): Promise<void> {
    for (const relay of this.relays) relay.close();
    this.channel.end();
    await this.ended;
    process.off("exit", this.removeFolder);
    this.removeFolder();
  }

  private call<T>(method: string, params: object): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.driver.exitCode !== null) reject(new JobError("the lab has ended"));
      this.replies.set(++this.calls, { resolve, reject });
      this.channel.write(`${JSON.stringify({ id: this.calls, method, params })}\n`);
    });
  }
}
