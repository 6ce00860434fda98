import { InputError, JobError, messageOf } from "../support/errors.js";

export const DEFAULT_API = "http://127.0.0.1:8080";

/** Calls a running controller's API. */
export async function call<T>(
  api: string,
  method: "GET" | "POST",
  path: string,
  body?: object,
  signal?: AbortSignal,
): Promise<T> {
  const base = api.includes("://") ? api : `http://${/^\d+$/.test(api) ? `127.0.0.1:${api}` : api}`;
  if (!URL.canParse(base) || api.startsWith("-")) throw new InputError(`${api} is not a URL`);
  const token = process.env.NSFIB_TOKEN;
  const headers = {
    ...(token && { authorization: `Bearer ${token}` }),
    ...(body && { "content-type": "application/json" }),
  };
  const response = await fetch(base.replace(/\/$/, "") + path, {
    method,
    headers,
    body: JSON.stringify(body),
    signal,
  }).catch((error) => {
    throw new JobError(`no controller answers at ${base}: ${messageOf(error.cause ?? error)}`);
  });
  const result = (await response.json().catch(() => undefined)) as { error?: string } | undefined;
  if (response.ok && result) return result as T;
  const message = `${result?.error ?? `${base} is not an nsfib controller`}${response.status === 401 ? "; set NSFIB_TOKEN" : ""}`;
  throw result && [400, 404].includes(response.status) ? new InputError(message) : new JobError(message);
}
