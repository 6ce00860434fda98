import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Etcd3, ICompare, IKeyValue, IRequestOp, ITxnResponse } from "etcd3";
import { JobError, messageOf } from "../../support/errors.js";
import type { ClusterConfig } from "../config.js";

/** A node that has not answered by then is passed over. It is well within the shortest lease. */
const TRY_MS = 700;
const REST_MS = 50;
/** Long enough for etcd to elect a leader of its own. */
const PATIENCE_MS = 4000;
const GRPC_OPTIONS = {
  "grpc.max_receive_message_length": -1,
  "grpc.initial_reconnect_backoff_ms": 200,
  "grpc.max_reconnect_backoff_ms": 500,
  "grpc.enable_http_proxy": 0,
};
/** Asking again does not help with these. */
const LASTING =
  /permission denied|authentication (failed|is not enabled)|user name is empty|space exceeded|lease not found|compacted/;

/** What cannot be done without etcd, or without the leader, has not been. */
export class Unavailable extends JobError {
  readonly statusCode = 503;
}

export interface Stored {
  /** Without the cluster's prefix. */
  readonly key: string;
  readonly value: Buffer;
  /** That of its latest change. */
  readonly revision: number;
}

export type Condition = { readonly key: string } & ({ readonly revision: number } | { readonly exists: boolean });

/** A key that ends in a slash stands for all beneath it, or for those `from` one key on, or up `to` one. */
export type Operation =
  | { readonly get: string; readonly from?: string; readonly limit?: number; readonly keysOnly?: boolean }
  | { readonly put: string; readonly value: Buffer | string; readonly lease?: string }
  | { readonly delete: string; readonly to?: string };

export interface Outcome {
  /** Whether the conditions held, and so the operations were done. */
  readonly isDone: boolean;
  /** Whether an earlier try got no answer, and so may have been done. */
  readonly isRepeat: boolean;
  readonly revision: number;
  /** By operation. */
  readonly found: Stored[][];
}

/** The few things that are asked of etcd, of whichever of its nodes answers. A write may be tried more than once. */
export class Etcd {
  private current = 0;
  private isClosed = false;

  private constructor(
    private readonly config: ClusterConfig,
    private readonly clients: readonly Etcd3[],
  ) {}

  static async open(config: ClusterConfig): Promise<Etcd> {
    const { Etcd3 } = await import("etcd3");
    const { tls, user, password = "" } = config;
    // The client's own retries wait for one node, where we would rather ask the next.
    const direct = { execute: (call: () => unknown) => call() } as never;
    const clients = config.etcd.map(
      (hosts) =>
        new Etcd3({
          hosts,
          credentials: tls && { rootCertificate: tls.ca, certChain: tls.cert, privateKey: tls.key },
          auth: user === undefined ? undefined : { username: user, password, callOptions: () => within(2 * TRY_MS) },
          grpcOptions: GRPC_OPTIONS,
          faultHandling: { global: direct, host: () => direct },
        }),
    );
    return new Etcd(config, clients);
  }

  async transact(
    conditions: readonly Condition[],
    operations: readonly Operation[],
    patienceMs?: number,
  ): Promise<Outcome> {
    const request = {
      compare: conditions.map((condition) => this.compareOf(condition)),
      success: operations.map((operation) => this.requestOf(operation)),
    };
    const stored = ({ key, value, mod_revision }: IKeyValue): Stored => ({
      key: key.toString().slice(this.config.prefix.length),
      value,
      revision: Number(mod_revision),
    });
    let tries = 0;
    const { succeeded, header, responses }: ITxnResponse = await this.ask((client, ms) => {
      tries++;
      return client.kv.txn(request, within(ms));
    }, patienceMs);
    const found = responses.map((response) => response.response_range?.kvs.map(stored) ?? []);
    return { isDone: succeeded, isRepeat: tries > 1, revision: Number(header.revision), found };
  }

  async get(key: string): Promise<Stored[]> {
    return (await this.transact([], [{ get: key }])).found[0];
  }

  async grantLease(seconds: number): Promise<string> {
    return (await this.ask((client, ms) => client.leaseClient.leaseGrant({ TTL: seconds }, within(ms)))).ID;
  }

  /** Resolves with whether the lease still stands. */
  renewLease(lease: string): Promise<boolean> {
    return this.ask(async (client, ms) => {
      const stream = await client.leaseClient.leaseKeepAlive(within(ms));
      const answered = once(stream as never, "data");
      stream.write({ ID: lease });
      stream.end();
      return Number((await answered)[0].TTL) > 0;
    });
  }

  async revokeLease(lease: string): Promise<void> {
    await this.ask((client, ms) => client.leaseClient.leaseRevoke({ ID: lease }, within(ms)), TRY_MS);
  }

  /** Has etcd forget what keys held before a revision. Somebody else may have done so already. */
  async compact(revision: number): Promise<void> {
    await this.ask((client, ms) => client.kv.compact({ revision }, within(ms))).catch((error) => {
      if (!/compacted/.test(messageOf(error))) throw error;
    });
  }

  close(): void {
    this.isClosed = true;
    for (const client of this.clients) client.close();
  }

  private async ask<T>(call: (client: Etcd3, ms: number) => Promise<T>, patienceMs = PATIENCE_MS): Promise<T> {
    const { clients, config } = this;
    const deadline = performance.now() + patienceMs;
    for (let tries = 1; ; tries++) {
      const index = this.current;
      try {
        // A busy node, or a large answer, gets more time once every node has been tried.
        return await call(clients[index], TRY_MS * Math.ceil(tries / clients.length));
      } catch (error) {
        const cause = messageOf(error).replace(
          /^\d+ [A-Z_]+: (etcdserver: )?|(?<=Deadline exceeded).*|\.? Resolution note:.*| \(\d{4}-[^)]*\)/gs,
          "",
        );
        if (LASTING.test(cause)) throw new Unavailable(`etcd at ${config.etcd[index]} refuses: ${cause}`);
        if (this.current === index) this.current = (index + 1) % clients.length;
        // The client does not say when it is the handshake that has failed.
        const hint = /^https/i.test(config.etcd[index]) ? "; if it runs, check the certificates in cluster.tls" : "";
        if (this.isClosed || (tries >= clients.length && performance.now() > deadline))
          throw new Unavailable(
            `etcd cannot be reached at ${config.etcd.join(", ")} (${cause === "Deadline exceeded" ? "no answer in time, as when it has no leader of its own" : cause}${hint})`,
          );
        await sleep(REST_MS);
      }
    }
  }

  private bytesOf(key: string): Buffer {
    return Buffer.from(this.config.prefix + key);
  }

  private rangeOf(key: string, to?: string): { key: Buffer; range_end?: Buffer } {
    // The character after the slash.
    const end = to ?? (key.endsWith("/") ? `${key.slice(0, -1)}0` : undefined);
    return { key: this.bytesOf(key), range_end: end === undefined ? undefined : this.bytesOf(end) };
  }

  private compareOf(condition: Condition): ICompare {
    const key = this.bytesOf(condition.key);
    if ("revision" in condition) return { key, target: "Mod", result: "Equal", mod_revision: condition.revision };
    return { key, target: "Create", result: condition.exists ? "Greater" : "Equal", create_revision: 0 };
  }

  private requestOf(operation: Operation): IRequestOp {
    if ("delete" in operation) return { request_delete_range: this.rangeOf(operation.delete, operation.to) };
    if ("put" in operation) {
      const { put, value, lease } = operation;
      return { request_put: { key: this.bytesOf(put), value: Buffer.from(value), lease } };
    }
    const { get, from = get, limit, keysOnly } = operation;
    return { request_range: { ...this.rangeOf(get), key: this.bytesOf(from), limit, keys_only: keysOnly } };
  }
}

function within(ms: number): { deadline: number } {
  return { deadline: Date.now() + ms };
}
