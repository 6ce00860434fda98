import { type Api, startApi } from "../api/server.js";
import { type Config, loadConfig } from "../core/config.js";
import { Controller } from "../core/controller.js";
import { isLoopback } from "../support/endpoint.js";
import { messageOf } from "../support/errors.js";
import { say, warn } from "./output.js";
import { flagsOf, type RunOptions } from "./run-options.js";

export interface Service {
  readonly controller: Controller;
  readonly api: Api;
  stop(): Promise<void>;
}

/** A controller with its API. */
export async function startService(config: Config): Promise<Service> {
  const controller = await Controller.start(config);
  const api = await startApi(controller).catch(async (error) => {
    await controller.stop();
    throw error;
  });
  controller.log.info({ url: api.url }, "serving the API and the dashboard");
  for (const part of ["openflow", "api"] as const) {
    if (!isLoopback(config[part].listen.host) && !config[part].tls)
      controller.log.warn(`${part} listens off loopback without TLS`);
  }
  for (const url of config.cluster?.etcd ?? [])
    if (url.startsWith("http:") && !isLoopback(new URL(url).hostname.replace(/^\[|\]$/g, "")))
      controller.log.warn(`etcd is reached off loopback without TLS at ${url}, so the members' key can be overheard`);
  return { controller, api, stop: () => api.close().then(() => controller.stop()) };
}

/** Resolves at the first SIGINT or SIGTERM. A second one ends the process at once. */
export function interrupted(): Promise<void> {
  return new Promise((resolve) => {
    const onSignal = (): void => {
      process.off("SIGINT", onSignal).off("SIGTERM", onSignal);
      resolve();
    };
    process.on("SIGINT", onSignal).on("SIGTERM", onSignal);
  });
}

export async function run(options: RunOptions): Promise<void> {
  const [path, flags] = [options.config, flagsOf(options)];
  const starting = loadConfig(path, warn, flags).then(startService);
  let reloads = starting.then(
    () => {},
    () => {},
  );
  process.on("SIGHUP", () => {
    reloads = reloads.then(async () => {
      const { controller } = await starting;
      try {
        await controller.reload(await loadConfig(path, (message) => controller.log.warn(message), flags));
        controller.alarms.set("config", "reload", undefined);
        controller.log.info("reloaded the config");
      } catch (error) {
        controller.alarms.set("config", "reload", undefined);
        controller.alarms.set(
          "config",
          "reload",
          `the config was not reloaded, and the old one stays: ${messageOf(error)}`,
        );
      }
    });
  });
  const service = await starting;
  const { host } = service.controller.config.openflow.listen;
  if (process.stderr.isTTY)
    say(`Switches connect to ${host}, port ${service.controller.openflowPort}. The dashboard is at ${service.api.url}`);
  await interrupted();
  service.controller.log.info("stopping; the switches go on forwarding");
  await service.stop();
}
