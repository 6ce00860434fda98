// Bundles the simulator with the engine's sources, and runs it.
import { build } from "esbuild";

const outfile = "node_modules/.cache/nsfib/simulator.mjs";
await build({
  entryPoints: ["test/simulator/main.ts"],
  outfile,
  bundle: true,
  packages: "external",
  platform: "node",
  format: "esm",
  tsconfig: "tsconfig.json",
});
await import(`../${outfile}`);
