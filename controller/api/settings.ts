import { z } from "zod";
import type { Controller } from "../core/controller.js";
import { dryRun } from "../core/dry-run.js";
import { verifyLive } from "../core/verify-live.js";
import { dryRunView, verdictView } from "../core/views.js";
import { settingsSchema, withDefaults, withOverrides } from "../planning/settings.js";
import { batchSchema, changesOf } from "./batches.js";
import { type App, acknowledge, linkNamed, waitQuery, writeResponses } from "./common.js";
import { HttpError } from "./guard.js";
import { linkChange, switchChange, withLinkChange, withSwitchChange } from "./network.js";

/** The endpoints for settings, for trying a change out, and for checking the switches. */
export function serveSettings(app: App, controller: Controller): void {
  const values = z.record(z.string(), z.unknown());
  const settingsView = z.object({
    effective: values,
    overrides: values.describe("Those given through the API, which prevail over the config file."),
  });
  app.get(
    "/v1/settings",
    { schema: { summary: "The settings in effect", response: { 200: settingsView } } },
    async () => ({
      effective: withDefaults(controller.settings),
      overrides: controller.ownSettings,
    }),
  );

  const writeSchema = { querystring: waitQuery, response: writeResponses };
  app.patch(
    "/v1/settings",
    { schema: { summary: "Override some settings", body: settingsSchema, ...writeSchema } },
    async (request, reply) => {
      await controller.changeSettings((own) => withOverrides(own, request.body));
      return acknowledge(controller, reply, request.query.wait);
    },
  );

  app.delete(
    "/v1/settings",
    { schema: { summary: "Go back to the config file's settings", ...writeSchema } },
    async (request, reply) => {
      await controller.changeSettings(() => ({}));
      return acknowledge(controller, reply, request.query.wait);
    },
  );

  const proposal = batchSchema.omit({ id: true }).extend({
    links: z.record(z.string(), linkChange).default({}),
    switches: z.record(z.string(), switchChange).default({}),
    settings: settingsSchema.default({}),
    restoreSettings: z.boolean().default(false).describe("Start from the config file's settings, as DELETE does."),
  });
  let isBusy = false;
  /** Each of these holds a copy of every table, so they go one at a time. */
  async function onCopy<T>(job: () => Promise<T>): Promise<T> {
    if (!controller.engine.isLive) throw new HttpError(503, "there are no tables yet");
    if (isBusy) throw new HttpError(429, "another dry run or verification is under way");
    isBusy = true;
    return job().finally(() => {
      isBusy = false;
    });
  }

  app.post(
    "/v1/verify",
    { schema: { summary: "Read every switch back and follow every address", response: { 200: verdictView } } },
    () => onCopy(() => verifyLive(controller)),
  );

  app.post(
    "/v1/dry-run",
    {
      schema: {
        summary: "What a change would cost in entries and flow-mods",
        body: proposal,
        response: { 200: dryRunView },
      },
    },
    async ({ body }) => {
      let { overrides } = controller.fabric;
      for (const [name, change] of Object.entries(body.links))
        overrides = withLinkChange(controller, overrides, name, change);
      for (const [name, change] of Object.entries(body.switches))
        overrides = withSwitchChange(controller, overrides, name, change);
      const routes = await changesOf(body);
      const failed = new Map<number, boolean>();
      for (const [name, change] of Object.entries(body.links))
        if (change.failed !== undefined) failed.set(linkNamed(controller, name), change.failed);
      const settings = withOverrides(
        body.restoreSettings ? controller.config.settings : controller.settings,
        body.settings,
      );
      return onCopy(() => dryRun(controller, { routes, overrides, failed, settings }));
    },
  );
}
