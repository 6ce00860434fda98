import type { StreamMessage } from "../../api/stream.js";
import { byId } from "./dom.js";

const LONGEST_WAIT_MS = 4000;
/** Statistics come every second, so this much silence means that the connection is dead. */
const SILENCE_MS = 10_000;

let token = sessionStorage.getItem("token") ?? "";

function askForToken(): Promise<void> {
  const dialog = byId<HTMLDialogElement>("sign-in");
  if (!dialog.open) dialog.showModal();
  return new Promise((resolve) => {
    const onClose = (): void => {
      token = byId<HTMLInputElement>("token").value.trim();
      sessionStorage.setItem("token", token);
      resolve();
    };
    dialog.addEventListener("close", onClose, { once: true });
  });
}

/** The controller's refusal of a request. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    // The place of a faulty value means nothing to someone who has filled in a form.
    super(message.replace(/^(querystring\/\w+ |body\/(settings\/)?)/, ""));
  }
}

export async function call<T>(method: string, path: string, body?: object, signal?: AbortSignal): Promise<T> {
  for (;;) {
    const headers = {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body && { "content-type": "application/json" }),
    };
    const response = await fetch(path, { method, headers, body: JSON.stringify(body), signal });
    const answer = await response.json();
    if (response.ok) return answer;
    if (response.status !== 401) throw new Refusal(response.status, answer.error);
    await askForToken();
  }
}

export const get = <T>(path: string): Promise<T> => call<T>("GET", path);

function listen(onMessage: (message: StreamMessage) => void): Promise<void> {
  const hex = [...new TextEncoder().encode(token)].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  const socket = new WebSocket(new URL("v1/stream", location.href).href.replace(/^http/, "ws"), [
    "nsfib.json",
    `bearer.${hex}`,
  ]);
  return new Promise<void>((resolve) => {
    let watchdog = setTimeout(resolve, SILENCE_MS);
    socket.onclose = () => resolve();
    socket.onmessage = ({ data }) => {
      clearTimeout(watchdog);
      watchdog = setTimeout(resolve, SILENCE_MS);
      onMessage(JSON.parse(data));
    };
  }).finally(() => socket.close());
}

/** Follows the stream for good, calling `prepare` before each connection. */
export async function follow(
  prepare: () => Promise<void>,
  onMessage: (message: StreamMessage) => void,
  onLost: () => void,
): Promise<never> {
  for (let wait = 250; ; wait = Math.min(2 * wait, LONGEST_WAIT_MS)) {
    const isReachable = await prepare().then(
      () => true,
      () => false,
    );
    if (isReachable) {
      await listen(onMessage);
      wait = 250;
    }
    onLost();
    await new Promise((resolve) => setTimeout(resolve, wait));
  }
}
