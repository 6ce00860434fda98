import { addressBytes } from "../ip/prefix.js";
import { looksLikeAddress, parseAddress } from "../ip/text.js";
import { type Path, SOURCE_KINDS, type Source } from "./route.js";

/** One step of the decision process: narrows the paths that are still in the running. */
type Step = (paths: readonly Path[]) => readonly Path[];

function lowest(value: (path: Path) => number | string): Step {
  return (paths) => {
    let least = value(paths[0]);
    for (const path of paths) if (value(path) < least) least = value(path);
    return paths.filter((path) => value(path) === least);
  };
}

const sortKeys = new WeakMap<Source, string>();

/** Text that sorts as the peer's address does. */
function sortKey(source: Source): string {
  let key = sortKeys.get(source);
  if (key === undefined) {
    key = source.name.replace(/^\S+/, (word) =>
      looksLikeAddress(word) ? addressBytes(parseAddress(word)).toString("hex").padStart(32, "0") : word,
    );
    sortKeys.set(source, key);
  }
  return key;
}

const mostTrustedSource = lowest(({ source }) => SOURCE_KINDS.indexOf(source.kind));
const highestLocalPref = lowest(({ attributes }) => -attributes.localPref);
const shortestAsPath = lowest(({ attributes }) => attributes.asPathLength);
const lowestOrigin = lowest(({ attributes }) => attributes.origin);
const lowestRouterId = lowest(({ attributes, source }) => attributes.originatorId || source.routerId);
const shortestClusterList = lowest(({ attributes }) => attributes.clusterListLength);
const lowestPeerAddress = lowest(({ source }) => sortKey(source));
const lowestPathId = lowest(({ pathId }) => pathId);

/** Eliminating within each neighbouring AS, not comparing in pairs, makes the result independent of arrival order. */
const lowestMedOfItsNeighbour: Step = (paths) =>
  paths.filter(
    ({ attributes: own }) =>
      !paths.some(({ attributes: other }) => other.neighbourAs === own.neighbourAs && other.med < own.med),
  );

const POLICY = [mostTrustedSource, highestLocalPref];

/** RFC 4271 section 9.1.2.2 and RFC 4456 section 9. There is no IGP step: one exit serves the whole network. */
const DECISION = [
  ...POLICY,
  shortestAsPath,
  lowestOrigin,
  lowestMedOfItsNeighbour,
  lowestRouterId,
  shortestClusterList,
  lowestPeerAddress,
  lowestPathId,
];

function narrow(paths: readonly Path[], steps: readonly Step[]): readonly Path[] {
  return steps.reduce((left, step) => (left.length > 1 ? step(left) : left), paths);
}

export function bestPath(paths: readonly Path[]): Path | undefined {
  return paths.length < 2 ? paths[0] : narrow(paths, DECISION)[0];
}

/** The paths that policy ranks highest and whose AS path is at most `stretch` times the shortest among them. */
export function pathsWithinStretch(paths: readonly Path[], stretch: number): readonly Path[] {
  const preferred = narrow(paths, POLICY);
  const shortest = Math.min(...preferred.map(({ attributes }) => attributes.asPathLength));
  return preferred.filter(({ attributes }) => attributes.asPathLength <= shortest * stretch);
}
