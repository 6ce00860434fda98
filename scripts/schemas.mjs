// Writes the JSON Schemas that editors use for config and topology files.
import { writeFileSync } from "node:fs";
import { configSchema } from "../dist/controller/core/config.js";
import { editorSchema } from "../dist/controller/support/schemas.js";
import { topologySchema } from "../dist/controller/topology/formats/yaml.js";

for (const [name, schema] of Object.entries({ config: configSchema, topology: topologySchema })) {
  writeFileSync(`schema/${name}.json`, `${JSON.stringify(editorSchema(schema), undefined, 2)}\n`);
}
