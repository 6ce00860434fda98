import { fullHealth, type Health } from "../engine/health.js";
import type { Outage } from "../routes/route.js";
import { InputError, quoted } from "../support/errors.js";
import { didYouMean } from "../support/suggest.js";
import { exitNamed, linkName, type SwitchId, switchNamed, type Topology } from "../topology/topology.js";

/** The links, switches and exits that a replay has taken down. */
export class Outages {
  /** The exits that have no carrier, and those that have no session. The adjacencies of either go with it. */
  readonly exits = new Set<number>();
  readonly sessions = new Set<number>();
  private readonly links = new Set<number>();
  private readonly switches = new Set<SwitchId>();

  constructor(private readonly topology: Topology) {}

  apply({ kind, isUp, names }: Outage): void {
    const { topology, links, switches } = this;
    const verb = isUp ? "delete" : "add";
    if (kind === "link") for (const link of this.linksNamed(names)) links[verb](link);
    else if (kind === "switch") switches[verb](switchNamed(topology, names[0]));
    else (kind === "exit" ? this.exits : this.sessions)[verb](exitNamed(topology, names[0]));
    if (switches.size === topology.switches.length)
      throw new InputError(`${quoted(names[0])} is the last switch that is up`);
  }

  health(): Health {
    const { topology, switches } = this;
    const full = fullHealth(topology);
    const isDown = (link: number): boolean =>
      this.links.has(link) || topology.links[link].some((end) => switches.has(end.switch));
    return {
      ...full,
      links: full.links.map((ends, link) => (isDown(link) ? ends.map((end) => ({ ...end, cost: Infinity })) : ends)),
      exitFaults: topology.exits.map(({ switch: sw, parent }, exit) => {
        if (switches.has(sw)) return "is on a switch that is down";
        return this.exits.has(parent ?? exit) ? "has no carrier" : undefined;
      }),
      inService: topology.switches.map((_, sw) => !switches.has(sw)),
    };
  }

  /** All the links between two switches, or the one link of a name. */
  private linksNamed(names: readonly string[]): number[] {
    const { topology } = this;
    if (names.length === 1) {
      const all = topology.links.map((link) => linkName(topology, link));
      if (all.includes(names[0])) return [all.indexOf(names[0])];
      const hint = didYouMean(names[0], all) || "; name its two switches";
      throw new InputError(`no link is named ${quoted(names[0])}${hint}`);
    }
    const wanted = names.map((name) => switchNamed(topology, name)).sort();
    const found = topology.links.flatMap((ends, link) =>
      ends
        .map((end) => end.switch)
        .sort()
        .join() === wanted.join()
        ? link
        : [],
    );
    if (found.length === 0) throw new InputError(`no link joins ${quoted(names[0])} and ${quoted(names[1])}`);
    return found;
  }
}
