import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

/** The folder of package.json, whether this runs from the sources or from dist/. */
function findRoot(folder: string): string {
  return existsSync(join(folder, "package.json")) ? folder : findRoot(dirname(folder));
}

const ROOT = findRoot(dirname(fileURLToPath(import.meta.url)));

/** A file that ships in the package. */
export function packageFile(path: string): string {
  return join(ROOT, path);
}

export const VERSION: string = JSON.parse(readFileSync(packageFile("package.json"), "utf8")).version;
