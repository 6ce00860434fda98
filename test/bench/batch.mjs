// Posts a whole routes file as one batch, and waits for it: node batch.mjs URL ROUTES json|protobuf
import { readFileSync } from "node:fs";
import protobuf from "protobufjs";

const [url, routes, format] = process.argv.slice(2);
// One route in a thousand gets another exit, so that each batch has something to confirm.
const announce = readFileSync(routes, "utf8")
  .trim()
  .split("\n")
  .map((line) => line.split(" "))
  .map(([prefix, exit], index) => ({ prefix, exit: index % 1000 === 0 ? `${exit}-${format}` : exit }));
const type = protobuf.loadSync("controller/api/nsfib.proto").lookupType("nsfib.v1.RouteBatch");
const response = await fetch(`${url}/v1/routes?wait=280`, {
  method: "POST",
  headers: { "content-type": format === "json" ? "application/json" : "application/x-protobuf" },
  body: format === "json" ? JSON.stringify({ announce }) : type.encode({ announce }).finish(),
});
if (response.status !== 200) throw new Error(`the batch was answered with ${response.status} ${await response.text()}`);
