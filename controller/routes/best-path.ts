import { addressBytes } from "../ip/prefix.js";
import { tryAddress } from "../ip/text.js";
import { isInListedOrder } from "./chosen.js";
import { type Path, SOURCE_KINDS } from "./route.js";

/** One step of the decision process: narrows the paths that are still in the running. */
type Step = (paths: readonly Path[]) => readonly Path[];

function lowest(value: (path: Path) => number | string): Step {
  return (paths) => {
    let least = value(paths[0]);
    for (const path of paths) if (value(path) < least) least = value(path);
    return paths.filter((path) => value(path) === least);
  };
}

/** Text that sorts as the address with which a name starts does, if there is one. */
function sortKey(name: string): string {
  return name.replace(/^\S+/, (word) => {
    const address = tryAddress(word);
    return address ? addressBytes(address).toString("hex").padStart(32, "0") : word;
  });
}

/** Ranks by the sort key of a name, which is worked out once for the object that has the name. */
function lowestAddress<Owner extends object>(ownerOf: (path: Path) => Owner, nameOf: (owner: Owner) => string): Step {
  const keys = new WeakMap<Owner, string>();
  return lowest((path) => {
    const owner = ownerOf(path);
    let key = keys.get(owner);
    if (key === undefined) {
      key = sortKey(nameOf(owner));
      keys.set(owner, key);
    }
    return key;
  });
}

const mostTrustedSource = lowest(({ source }) => SOURCE_KINDS.indexOf(source.kind));
const highestLocalPref = lowest(({ attributes }) => -attributes.localPref);
const shortestAsPath = lowest(({ attributes }) => attributes.asPathLength);
const lowestOrigin = lowest(({ attributes }) => attributes.origin);
const lowestRouterId = lowest(({ attributes, source }) => attributes.originatorId || source.routerId);
const shortestClusterList = lowest(({ attributes }) => attributes.clusterListLength);
const lowestPeerAddress = lowestAddress(
  ({ source }) => source,
  ({ name }) => name,
);
const lowestNextHop = lowestAddress(
  ({ attributes }) => attributes,
  ({ nextHop }) => nextHop,
);
const lowestLinkLocal = lowest(({ attributes }) => attributes.linkLocal ?? "");
/** A host's routes keep their router preference where a BGP path has the length of its cluster list. */
const highestRouterPreference = lowest(({ source, attributes }) =>
  source.kind === "bgp" ? 0 : attributes.clusterListLength,
);
/** A peer's path ids mean nothing (RFC 7911 section 2), and tend to follow the order in which it learnt the paths. */
const firstListed = lowest(({ source, pathId }) => (isInListedOrder(source) ? pathId : 0));

/** Eliminating within each neighbouring AS, not comparing in pairs, makes the result independent of arrival order. */
const lowestMedOfItsNeighbour: Step = (paths) =>
  paths.filter(
    ({ attributes: own }) =>
      !paths.some(({ attributes: other }) => other.neighbourAs === own.neighbourAs && other.med < own.med),
  );

const POLICY = [mostTrustedSource, highestLocalPref];

/** RFC 4271 section 9.1.2.2, up to its comparison of IGP costs. */
const MERIT = [...POLICY, shortestAsPath, lowestOrigin, lowestMedOfItsNeighbour, highestRouterPreference];

/** The rest, with RFC 4456 section 9. There is no IGP step: the best path is the same for the whole network. */
const DECISION = [
  ...MERIT,
  lowestRouterId,
  shortestClusterList,
  lowestPeerAddress,
  firstListed,
  lowestNextHop,
  lowestLinkLocal,
];

function narrow(paths: readonly Path[], steps: readonly Step[]): readonly Path[] {
  return steps.reduce((left, step) => (left.length > 1 ? step(left) : left), paths);
}

export function bestPath(paths: readonly Path[]): Path | undefined {
  return paths.length < 2 ? paths[0] : narrow(paths, DECISION)[0];
}

/** The paths among which a router would choose by its own distance to their next hops. */
export function equallyGood(paths: readonly Path[]): readonly Path[] {
  return narrow(paths, MERIT);
}

/** The paths that policy ranks highest and whose AS path is at most `stretch` times the shortest among them. */
export function pathsWithinStretch(paths: readonly Path[], stretch: number): readonly Path[] {
  const preferred = narrow(paths, POLICY);
  const shortest = Math.min(...preferred.map(({ attributes }) => attributes.asPathLength));
  return preferred.filter(({ attributes }) => attributes.asPathLength <= shortest * stretch);
}
