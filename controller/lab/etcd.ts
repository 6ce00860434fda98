/** A private etcd on loopback, for the demo, the tests and the benchmarks. */
import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { range } from "../support/arrays.js";
import { JobError } from "../support/errors.js";

/** Ports on loopback that were free a moment ago. */
export async function freePorts(count: number): Promise<number[]> {
  const servers = range(count).map(() => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

export class LocalEtcd {
  readonly nodes: ChildProcess[] = [];

  private constructor(
    readonly urls: readonly string[],
    private readonly commandLines: readonly string[][],
  ) {}

  /** Its data goes into `folder`. With `flags` that give it a certificate, its URLs are https. */
  static async start(folder: string, size = 1, flags: readonly string[] = []): Promise<LocalEtcd> {
    if (spawnSync("etcd", ["--version"]).status !== 0)
      throw new JobError("this needs etcd. On Debian or Ubuntu: apt-get install etcd-server");
    const ports = await freePorts(2 * size);
    const urls = ports
      .slice(0, size)
      .map((port) => `http${flags.includes("--cert-file") ? "s" : ""}://127.0.0.1:${port}`);
    const peers = ports.slice(size).map((port) => `http://127.0.0.1:${port}`);
    const commandLines = urls.map((url, node) => [
      ...["--name", `etcd${node}`, "--data-dir", join(folder, `etcd${node}`)],
      ...["--listen-client-urls", url, "--advertise-client-urls", url],
      ...["--listen-peer-urls", peers[node], "--initial-advertise-peer-urls", peers[node]],
      ...["--initial-cluster", peers.map((peer, other) => `etcd${other}=${peer}`).join()],
      ...flags,
    ]);
    const etcd = new LocalEtcd(urls, commandLines);
    for (const node of urls.keys()) etcd.startNode(node);
    return etcd;
  }

  /** It goes on from the data that it has. */
  startNode(node: number): void {
    this.nodes[node] = spawn("etcd", this.commandLines[node], { stdio: "ignore" });
  }

  async stopNode(node: number): Promise<void> {
    const running = this.nodes[node];
    if (running.exitCode === null && running.signalCode === null && running.kill("SIGKILL"))
      await once(running, "exit");
  }

  async stop(): Promise<void> {
    await Promise.all(this.nodes.map((_, node) => this.stopNode(node)));
  }
}
