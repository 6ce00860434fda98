import { JobError } from "../support/errors.js";
import { buildTopology, topologySchema } from "../topology/formats/yaml.js";
import { call } from "./client.js";
import { printTopology } from "./topology.js";

/** Prints a running controller's topology. */
export async function found(options: { api: string; json?: boolean; yaml?: boolean }): Promise<void> {
  const values = topologySchema.parse(await call(options.api, "GET", "/v1/topology/file"));
  if (values.switches.length === 0) throw new JobError("the controller has found no switch yet");
  printTopology(
    buildTopology(values, () => options.api),
    options,
  );
}
