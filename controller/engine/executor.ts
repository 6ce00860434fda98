/**
 * Carries out what has been decided about classes and hops, by putting all that it changes in line. A lone controller
 * and a leader decide for themselves, and a leader writes each decision down. A follower is handed them.
 */
import type { Fib } from "../fib/fib.js";
import { hasSameHops, isSameLayout, type Layout, routingWith } from "../fib/fitting/layout.js";
import type { Prefix } from "../ip/prefix.js";
import type { Work } from "../support/work.js";
import type { Graph } from "../topology/graph.js";
import type { SwitchId } from "../topology/topology.js";
import type { Adopter, AdopterParts } from "./adopter.js";
import type { Cause, Fitting, Network } from "./cluster/messages.js";
import type { Minutes } from "./cluster/minutes.js";
import { type Design, routingOn } from "./design.js";
import type { Notice } from "./events.js";
import { fullHealth, usableNetwork } from "./health.js";
import type { SetsBefore } from "./intake.js";
import type { Rerouting } from "./rerouting.js";
import type { Scheduler } from "./scheduler.js";
import type { SwitchState } from "./switch.js";

export interface EngineParts extends AdopterParts {
  readonly design: Design;
  readonly switches: readonly SwitchState[];
  readonly adopter: Adopter;
  readonly rerouting: Rerouting;
  readonly scheduler: Scheduler;
}

/** What a new state of the network has brought. */
export interface Rerouted extends ReturnType<typeof usableNetwork> {
  readonly hasServiceChanged: boolean;
  readonly returning: readonly SwitchState[];
  /** The hop sets as they were, if the graph is another. */
  readonly setsBefore: SetsBefore | undefined;
}

export class Executor {
  network: Network;
  /** The links that are routed over. */
  graph: Graph;
  /** Only for a leader. */
  minutes: Minutes | undefined;
  /** The version of the latest change of hops or of fallbacks. */
  rerouted = 0;
  /** It rises whenever so much has changed at once that switches had better follow it in passes. */
  upheavals = 0;
  private readonly fib: Fib;

  constructor(private readonly parts: EngineParts) {
    this.fib = parts.rollout.fib;
    this.network = { health: fullHealth(this.fib.topology), overdue: [] };
    this.graph = this.fib.classes.routing.graph;
  }

  /** Works out the hops for a state of the network. `reconcile` must follow, once there are tables. */
  *reroute(network: Network): Work<Rerouted> {
    const { rollout, switches, scheduler, design } = this.parts;
    const { inService } = network.health;
    this.minutes?.add({ type: "network", ...network });
    this.network = network;
    for (const { sw, table, channel, turn } of switches.filter((own) => !inService[own.sw])) {
      scheduler.overdue.delete(sw);
      channel.forget();
      table.outbox.clear();
      turn.reset();
    }
    const returning = switches.filter(({ sw }) => inService[sw] && !rollout.inService[sw]);
    const hasServiceChanged = inService.join() !== rollout.inService.join();
    rollout.inService = inService;
    const overdue = new Set<SwitchId>(network.overdue.filter((sw) => inService[sw]));
    const usable = usableNetwork(this.fib.topology, network.health, overdue, design.withoutMpls);
    const isSame = usable.graph.isSameAs(this.graph);
    if (!isSame) this.graph = usable.graph;
    return { ...usable, hasServiceChanged, returning, setsBefore: isSame ? undefined : yield* this.resolveHops() };
  }

  /** Takes up what has been read back, and the new hops if there are any. */
  *reconcile(rerouted: Rerouted | undefined, now: number, notices: Notice[]): Work {
    const { adopter, rollout, switches } = this.parts;
    const { returning = [], setsBefore } = rerouted ?? {};
    const serving = switches.filter(({ sw }) => rollout.inService[sw]);
    const copied = yield* adopter.takeReadBacks(serving, now, notices);
    if (copied.length > 0 || setsBefore) yield* adopter.reconcile(copied, returning, setsBefore, now, notices);
  }

  /** Puts the nodes in line that the FIB lists as having a new class. */
  *enterChanges(cause: Cause, now: number): Work {
    const { intake, rollout, policy, switches } = this.parts;
    const isUpheaval = cause === "overflow" || (cause === "wave" && policy.isOptimising);
    this.minutes?.addChanges(cause);
    // Edits that have not been sent aim at a state that has passed.
    if (isUpheaval) this.parts.rerouting.cancel();
    yield* cause === "routes" || cause === "wave" || isUpheaval
      ? intake.routes(now, isUpheaval)
      : intake.changedClasses(now);
    if (cause === "holes" || isUpheaval) for (const { table } of switches) policy.noteTable(table, false);
    if (cause === "moves" || cause === "overflow") rollout.allowPassing();
    if (!isUpheaval) return;
    this.parts.upkeep.restoreSoon();
    this.rerouted = this.fib.version;
    this.upheavals++;
  }

  putFirst(prefixes: readonly Prefix[]): Work {
    this.minutes?.add({ type: "urgent", prefixes });
    return this.parts.intake.urgent(prefixes);
  }

  /** Call it once the capacity planner has the new layout. */
  *takeLayout(fitting: Fitting, before: Layout): Work {
    const { upkeep, intake, rollout } = this.parts;
    this.minutes?.add({ type: "fitting", ...fitting });
    if (isSameLayout(fitting.layout, before)) return;
    upkeep.restoreSoon();
    if (!hasSameHops(fitting.layout, before))
      yield* rollout.enterRerouted(intake.changedHops(yield* this.resolveHops()));
  }

  resolveHops(): Work<SetsBefore> {
    const { rerouting, upkeep, capacity, design, rollout } = this.parts;
    this.upheavals++;
    rerouting.cancel();
    upkeep.restoreSoon();
    // It takes two versions, so that another member's urgent lanes need not wait for our bulk ones.
    this.fib.version += 2;
    this.rerouted = rollout.hopsVersion = this.fib.version;
    return this.fib.classes.reroute(routingWith(routingOn(design, this.graph), capacity.layout));
  }
}
