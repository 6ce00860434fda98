// Compiles the controller, and bundles the dashboard with its libraries so that it needs no outside assets.
import { execFileSync } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { build } from "esbuild";

rmSync("dist", { recursive: true, force: true });
execFileSync(process.execPath, [createRequire(import.meta.url).resolve("typescript/bin/tsc")], { stdio: "inherit" });
chmodSync("dist/controller/cli/main.js", 0o755);
await build({
  entryPoints: ["main.ts", "style.css", "index.html"].map((name) => `controller/web/page/${name}`),
  outdir: "dist/dashboard",
  loader: { ".html": "copy" },
  format: "esm",
  bundle: true,
  minify: true,
  banner: { js: "/* Includes uPlot, copyright Leon Sorokin, MIT licence. */" },
});
