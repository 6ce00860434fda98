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

export async function get<T>(path: string): Promise<T> {
  for (;;) {
    const response = await fetch(path, { headers: token ? { authorization: `Bearer ${token}` } : {} });
    const body = await response.json();
    if (response.ok) return body;
    if (response.status !== 401) throw new Error(body.error);
    await askForToken();
  }
}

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
