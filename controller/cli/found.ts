import { stringify } from "yaml";
import { call } from "./client.js";
import { print } from "./output.js";

export async function found({ api }: { api: string }): Promise<void> {
  print(stringify(await call(api, "GET", "/v1/topology/file")).trimEnd());
}
