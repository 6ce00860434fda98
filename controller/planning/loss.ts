import { isFlat, USUAL_TABLES } from "../engine/abilities.js";
import { chooseBackups } from "../engine/backups.js";
import type { Engine } from "../engine/engine.js";
import { DROP, type Hop } from "../fib/hops.js";
import { standIn, totalVolume } from "../fib/traffic.js";
import { NO_NODE, type NodeId } from "../fib/trie.js";
import { firstAddress, type Prefix } from "../ip/prefix.js";
import { memo } from "../support/arrays.js";
import { Random } from "../support/random.js";
import { type SwitchId, statedExit } from "../topology/topology.js";
import type { Outages } from "./outages.js";

const SAMPLES = 1000;

export interface LossFigures {
  /** For how long any traffic was lost that some working exit had a route for. */
  readonly lossSeconds: number;
  /** The same with each moment weighted by the share that was lost: 1 is a second of all the traffic. */
  readonly lostTrafficSeconds: number;
}

/** Prefixes drawn by their traffic or, without any, from the routes. A connected subnet needs no session, and is left out. */
function samplesOf({ fib, routes }: Engine): Prefix[] {
  const { traffic } = fib.volumes;
  const demands =
    totalVolume(traffic) > 0
      ? traffic
      : new Random(1)
          .shuffled([...routes.rib.routes()])
          .flatMap(({ prefix, paths }) =>
            paths.some(({ source }) => source.kind === "connected") ? [] : { prefix, volume: 1 },
          );
  const step = totalVolume(demands) / SAMPLES;
  const samples: Prefix[] = [];
  let passed = step / 2;
  for (const { prefix, volume } of demands)
    for (passed += volume; passed >= step * (samples.length + 1); )
      samples.push(fib.trie.prefixOf(standIn(fib, fib.trie.insert(prefix))));
  return samples;
}

/** Follows samples of the traffic through what the switches have been sent, while upstreams fail and return. */
export class LossMeter implements LossFigures {
  lossSeconds = 0;
  lostTrafficSeconds = 0;
  private readonly samples: Prefix[];
  /** The samples that have had no route since they were last delivered. Waiting for a new route's entry is no loss. */
  private readonly unreachable = new Set<number>();

  constructor(
    private readonly engine: Engine,
    private readonly outages: Outages,
  ) {
    this.samples = samplesOf(engine);
  }

  /** Counts some seconds for which things stay as they are now. */
  count(seconds: number): void {
    const { engine, samples, unreachable } = this;
    const serving = engine.inService();
    const sent = new Map<SwitchId, { hopAt(node: NodeId): Hop }>();
    const hopOf = (sw: SwitchId, node: NodeId): Hop =>
      node === NO_NODE
        ? DROP
        : memo(sent, sw, () => engine.switches[sw].table.outbox.sent()).hopAt(node) ||
          hopOf(sw, engine.fib.trie.parentOf(node));
    const afterFailover = this.failover();
    const lost = samples.filter((prefix, index) => {
      const node = engine.fib.trie.covering(prefix);
      let sw = serving[index % serving.length].sw;
      let action = engine.fib.hops.action(sw, hopOf(sw, node));
      for (let hops = 0; action.kind === "via" && hops < serving.length; hops++) {
        sw = action.switch;
        action = engine.fib.hops.action(sw, hopOf(sw, node));
      }
      const isDelivered = "exit" in action && this.works(afterFailover(action.exit, prefix));
      if (isDelivered) unreachable.delete(index);
      else if (!this.isDeliverable(prefix)) unreachable.add(index);
      return !isDelivered && !unreachable.has(index);
    });
    this.lossSeconds += lost.length > 0 ? seconds : 0;
    this.lostTrafficSeconds += (seconds * lost.length) / Math.max(1, samples.length);
  }

  private hasCarrier(exit: number): boolean {
    const { fib, rollout } = this.engine;
    return (
      !this.outages.exits.has(statedExit(fib.topology, exit)) && rollout.inService[fib.topology.exits[exit].switch]
    );
  }

  private works(exit: number): boolean {
    return this.hasCarrier(exit) && !this.outages.sessions.has(statedExit(this.engine.fib.topology, exit));
  }

  /** The exit that takes what entries send to another. */
  private failover(): (exit: number, prefix: Prefix) => number {
    const { fib, design, graph, upstreams, rollout } = this.engine;
    const backups = chooseBackups(fib.topology, upstreams, graph, (exit) => this.hasCarrier(exit));
    return (exit, { family }) => {
      const sw = fib.topology.exits[exit].switch;
      const isProtected =
        design.protectsExits && rollout.inService[sw] && !isFlat(design.switches[sw].abilities.tables ?? USUAL_TABLES);
      const hasFailed = !this.hasCarrier(exit) || upstreams.withdrawn[family].includes(exit);
      return (isProtected && hasFailed ? backups[family].get(exit) : undefined) ?? exit;
    };
  }

  private isDeliverable(prefix: Prefix): boolean {
    const { rib, selector } = this.engine.routes;
    for (const route of rib.covering(firstAddress(prefix))) {
      const targets =
        route.prefix.length > prefix.length
          ? []
          : route.paths.flatMap((path) => selector.resolve(path, route.prefix) ?? []);
      if (targets.some((target) => target < 0)) return false;
      if (targets.some((target) => this.works(target))) return true;
    }
    return false;
  }
}
