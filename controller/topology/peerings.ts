/** Works out with whom a speaker peers, and from which address. */
import { contains, isLinkLocal, makePrefix, type Prefix, samePrefix } from "../ip/prefix.js";
import { formatAddress, type InterfaceAddress } from "../ip/text.js";
import { InputError } from "../support/errors.js";
import type { Exit, Peering } from "./topology.js";

const LINK_LOCAL = makePrefix(6, 64, 0xfe800000);

function subnetOf(gateways: readonly InterfaceAddress[], address: Prefix): Prefix | undefined {
  const stated = gateways.find(({ subnet }) => contains(subnet, address))?.subnet;
  return stated ?? (address.family === 6 && isLinkLocal(address) ? LINK_LOCAL : undefined);
}

export function withGateway(gateways: readonly InterfaceAddress[], address: Prefix): readonly InterfaceAddress[] {
  const subnet = gateways.some((own) => samePrefix(own.address, address)) ? undefined : subnetOf(gateways, address);
  return subnet ? [...gateways, { address, subnet }] : gateways;
}

/** Without `addresses` of its own, the speaker uses the gateways'. `areNamed` is whether each exit must give a peering. */
export function peeringsOf(
  speaker: string,
  exits: readonly (Exit & { readonly exit: number })[],
  addresses: readonly Prefix[],
  areNamed: boolean,
): Peering[] {
  const exitOf = new Map<string, string>();
  const peerings = exits.flatMap(({ exit, name, gateways, neighbours }) => {
    const locals = addresses.length > 0 ? addresses : gateways.map(({ address }) => address);
    const found = neighbours.flatMap((neighbour) => {
      const subnet = subnetOf(gateways, neighbour);
      const local = subnet && locals.find((address) => contains(subnet, address));
      if (!local) return [];
      const [theirs, earlier] = [formatAddress(neighbour), exitOf.get(formatAddress(neighbour))];
      if (neighbours.some((other) => samePrefix(other, local)))
        throw new InputError(`${formatAddress(local)} is a neighbour of ${name}, so ${speaker} cannot have it`);
      if (earlier && earlier !== name)
        throw new InputError(
          `${speaker} cannot tell neighbour ${theirs} of ${earlier} from that of ${name}; give it a port or VLAN for each`,
        );
      exitOf.set(theirs, name);
      return earlier ? [] : { exit, local, neighbour };
    });
    if (areNamed && found.length === 0)
      throw new InputError(`${speaker} has no address in the subnet of a neighbour of ${name}`);
    return found;
  });
  const unused = addresses.find((address) => !peerings.some(({ local }) => samePrefix(local, address)));
  if (unused)
    throw new InputError(
      `${speaker} would peer with nobody from ${formatAddress(unused)}; it needs one address in each neighbour's subnet`,
    );
  if (peerings.length === 0)
    throw new InputError(`${speaker} has nobody to peer with; an exit needs a gateway and a neighbour in one subnet`);
  return peerings;
}
