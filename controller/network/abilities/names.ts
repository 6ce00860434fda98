/** The words for what a switch may lack. The dashboard loads this file too, so it imports nothing. */
export const FEATURE_NAMES: Readonly<Record<string, string>> = {
  pipeline: "further tables",
  groups: "groups",
  mpls: "MPLS",
  decrementTtl: "TTL decrement",
  matchVlan: "VLAN matching",
  answerArp: "ARP answers",
  isolation: "isolation of upstreams",
  optionalFlows: "optional flows",
};

interface Lacking {
  readonly name: string;
  readonly lacks: readonly { readonly feature: string; readonly cost: string }[];
}

const MOST_NAMED = 8;

/** One line for each thing that some switches lack. */
export function describeLacks(switches: readonly Lacking[]): { feature: string; switches: string; cost: string }[] {
  const groups = new Map<string, { feature: string; cost: string; names: string[] }>();
  for (const { name, lacks } of switches) {
    for (const { feature, cost } of lacks) {
      if (!groups.has(cost)) groups.set(cost, { feature: FEATURE_NAMES[feature], cost, names: [] });
      groups.get(cost)?.names.push(name);
    }
  }
  return [...groups.values()].map(({ names, ...rest }) => ({
    ...rest,
    switches: `${names.slice(0, MOST_NAMED).join(", ")}${names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : ""}`,
  }));
}
