import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import type { Config } from "../core/config.js";
import { memo } from "../support/arrays.js";
import { TokenBucket } from "../support/bucket.js";
import { seconds } from "../support/clock.js";

/** A request that is turned away, with its HTTP status. */
export class HttpError extends Error {
  constructor(
    readonly statusCode: number,
    message: string,
  ) {
    super(message);
  }
}

/** A browser cannot set headers on a WebSocket, so it offers the token, in hexadecimal, as a subprotocol after this. */
const TOKEN_PROTOCOL = "bearer.";
const MOST_CLIENTS = 10_000;

function digest(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}

function hostnameOf(url: string): string | undefined {
  return URL.canParse(url) ? new URL(url).hostname.replace(/^\[|\]$/g, "") : undefined;
}

/** Decides who may use the API. */
export class Guard {
  private readonly buckets = new Map<string, TokenBucket>();

  constructor(private readonly config: Config["api"]) {}

  /** Why a request is refused, if it is. `isPublic` waives only the token. */
  refusal({ headers, socket }: IncomingMessage, isPublic: boolean): HttpError | undefined {
    const { hosts, token, requestRate } = this.config;
    if (this.buckets.size > MOST_CLIENTS) this.buckets.clear();
    if (!memo(this.buckets, socket.remoteAddress ?? "", () => new TokenBucket(requestRate)).take(seconds())) {
      return new HttpError(429, `over ${requestRate} requests a second; send routes in batches`);
    }
    // A page can point a name of its own at this address, but cannot make the browser send another name.
    const host = hostnameOf(`http://${headers.host}`) ?? "";
    if (!isIP(host) && host !== "localhost" && !hosts.some((own) => own.toLowerCase() === host)) {
      return new HttpError(403, "this host name is not in api.hosts");
    }
    const { origin } = headers;
    if (origin !== undefined && origin.replace(/^https?:\/\//, "").toLowerCase() !== headers.host?.toLowerCase()) {
      return new HttpError(403, "requests from other web pages are refused");
    }
    if (token === undefined || isPublic) return undefined;
    const offered = headers["sec-websocket-protocol"]
      ?.split(/,\s*/)
      .find((protocol) => protocol.startsWith(TOKEN_PROTOCOL));
    const given = offered
      ? Buffer.from(offered.slice(TOKEN_PROTOCOL.length), "hex").toString()
      : (/^Bearer +(.+)$/i.exec(headers.authorization ?? "")?.[1] ?? "");
    return timingSafeEqual(digest(given), digest(token))
      ? undefined
      : new HttpError(401, "a valid bearer token is needed");
  }
}
