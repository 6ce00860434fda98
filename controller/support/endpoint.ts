import { isIP } from "node:net";

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** Reads `port`, `host:port` or `[ipv6]:port`. Without a host it is loopback. */
export function parseEndpoint(text: string): Endpoint | undefined {
  const [, bracketed, plain, port] = /^(?:(?:\[(.+)\]|([\w.-]+)):)?(\d{1,5})$/.exec(text) ?? [];
  return Number(port) <= 0xffff ? { host: bracketed ?? plain ?? "127.0.0.1", port: Number(port) } : undefined;
}

export function formatEndpoint({ host, port }: Endpoint): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

export function isLoopback(host: string): boolean {
  return host === "localhost" || host === "::1" || (isIP(host) === 4 && host.startsWith("127."));
}
