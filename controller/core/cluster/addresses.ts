import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import type { Endpoint } from "../../support/endpoint.js";
import type { ClusterConfig } from "../config.js";

/** Connecting a datagram socket has the kernel choose an address, and sends nothing. */
async function addressToward(url: string): Promise<string> {
  const { address, family } = await lookup(new URL(url).hostname.replace(/^\[|\]$/g, ""));
  const socket = createSocket(family === 6 ? "udp6" : "udp4");
  try {
    socket.connect(1, address);
    await once(socket, "connect");
    return socket.address().address;
  } finally {
    socket.close();
  }
}

/** Where a member listens for the others, and by which address they reach it. By default, that by which it reaches etcd. */
export async function addressesOf({ etcd, listen }: ClusterConfig): Promise<{ listen: Endpoint; host: string }> {
  if (listen && !["0.0.0.0", "::"].includes(listen.host)) return { listen, host: listen.host };
  const host = await Promise.any(etcd.map(addressToward));
  return { listen: listen ?? { host, port: 0 }, host };
}
