import { readFile } from "node:fs/promises";
import { packageFile } from "../support/package.js";

/** By the path at which each is served. The build makes them from page/. */
export const DASHBOARD_FILES: Record<string, { readonly name: string; readonly type: string }> = {
  "/": { name: "index.html", type: "text/html; charset=utf-8" },
  "/main.js": { name: "main.js", type: "text/javascript; charset=utf-8" },
  "/style.css": { name: "style.css", type: "text/css; charset=utf-8" },
};

export const DASHBOARD_HEADERS = {
  "content-security-policy":
    "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
  "x-content-type-options": "nosniff",
  "cache-control": "no-cache",
};

export function readDashboardFile(path: string): Promise<Buffer> {
  return readFile(packageFile(`dist/dashboard/${DASHBOARD_FILES[path].name}`));
}
