/**
 * Chooses aggregation points for known traffic. A share's price at an ingress is the stretch of its packets by way of the
 * nearest point, weighted by the volume for each of its own exits. So a share is held near where its traffic leaves, and
 * a busy share gets more points than a quiet one.
 */
import { minBy, sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { atMost } from "../../topology/graph.js";
import type { SwitchId } from "../../topology/topology.js";
import { type Capacity, room, type Usage } from "../capacity.js";
import type { Assignment } from "./assignment.js";
import { type Detours, onwardCosts } from "./detours.js";

/** Of more ingresses, only about so many are priced, evenly spread. */
const MOST_INGRESSES = 128;
/** Prices of one ingress, where all the traffic on shortest paths costs 1. */
const PAST_THE_BOUND = 1e3;
const STRANDED = 1e6;
/** What a point that a share already has saves counts for this much more. */
const INCUMBENCY = 1.5;

/** What one share costs at each ingress by way of each point. */
export class SharePrices {
  /** By point and then by ingress. */
  private readonly prices: Float32Array;
  /** What it would cost on shortest paths. */
  private least = 0;

  /** `volumes` has, by the switch of the exit, its part of all the traffic. */
  constructor(
    private readonly siting: Siting,
    readonly volumes: Float64Array,
  ) {
    const { detours, ingresses, maxDetour, distances } = siting;
    const { graph } = detours;
    const count = ingresses.length;
    const prices = new Float32Array(graph.size * count);
    const weights = new Float64Array(count);
    const toPoint = new Float64Array(count);
    volumes.forEach((volume, exit) => {
      if (volume === 0) return;
      const toExit = graph.distancesTo(exit);
      // A packet that enters at its exit's own switch has no ratio, and is priced like one from a mean distance.
      const mean = sum(ingresses.map((sw) => (toExit[sw] < Infinity ? toExit[sw] : 0))) / count || 1;
      for (let index = 0; index < count; index++) {
        weights[index] = volume / count / (toExit[ingresses[index]] || mean);
        toPoint[index] += weights[index];
        if (weights[index] > 0) this.least += weights[index] * toExit[ingresses[index]];
      }
      const costs = onwardCosts(graph, exit);
      for (const point of detours.ingresses) {
        const onward = costs[point] < Infinity ? costs[point] : 0;
        for (let index = 0; index < count; index++) prices[point * count + index] += weights[index] * onward;
      }
    });
    for (const point of detours.ingresses) {
      for (let index = 0, cell = point * count; index < count; index++, cell++) {
        if (distances[cell] === Infinity) prices[cell] = STRANDED;
        else if (!atMost(detours.worst[point][ingresses[index]], maxDetour)) prices[cell] = PAST_THE_BOUND;
        else prices[cell] += toPoint[index] * distances[cell];
      }
    }
    this.prices = prices;
  }

  /** What the share adds to the weighted mean stretch, if it has these points. */
  excessWith(points: readonly SwitchId[]): number {
    return sum(this.served(points).price) - this.least;
  }

  /** By switch: how much it would lower the price by joining some points. */
  gains(points: readonly SwitchId[]): Float64Array {
    const { prices } = this;
    const { detours, distances } = this.siting;
    const { nearest, price } = this.served(points);
    const gains = new Float64Array(detours.graph.size);
    for (const point of detours.ingresses) {
      for (let index = 0, cell = point * price.length; index < price.length; index++, cell++)
        if (distances[cell] < nearest[index] || (distances[cell] === nearest[index] && prices[cell] > price[index]))
          gains[point] += price[index] - prices[cell];
    }
    return gains;
  }

  /** By ingress: the distance to the nearest of some points, and the price by way of it. Of equals, the dearest may be taken. */
  private served(points: readonly SwitchId[]): { nearest: Float64Array; price: Float64Array } {
    const { ingresses, distances } = this.siting;
    const nearest = new Float64Array(ingresses.length).fill(Infinity);
    const price = new Float64Array(ingresses.length).fill(STRANDED);
    for (const point of points) {
      for (let index = 0, cell = point * price.length; index < price.length; index++, cell++) {
        if (
          distances[cell] > nearest[index] ||
          (distances[cell] === nearest[index] && this.prices[cell] < price[index])
        )
          continue;
        nearest[index] = distances[cell];
        price[index] = this.prices[cell];
      }
    }
    return { nearest, price };
  }
}

export class Siting {
  readonly ingresses: readonly SwitchId[];
  /** By point and then by ingress. */
  readonly distances: Float64Array;

  constructor(
    readonly detours: Detours,
    readonly maxDetour: number,
  ) {
    const { graph } = detours;
    const every = Math.ceil(detours.ingresses.length / MOST_INGRESSES);
    const ingresses = detours.ingresses.filter((_, index) => index % every === 0);
    this.ingresses = ingresses;
    this.distances = new Float64Array(graph.size * ingresses.length);
    for (const point of detours.ingresses) {
      const toPoint = graph.distancesTo(point);
      this.distances.set(
        ingresses.map((sw) => toPoint[sw]),
        point * ingresses.length,
      );
    }
  }

  /**
   * Gives every share a point, the busiest first. It is one that the share already has if it can be, so that the move is
   * make-before-break. Then the point that saves the most for its entries is added, for as long as there is room.
   */
  *assign(
    shares: readonly Assignment[],
    prices: readonly SharePrices[],
    capacities: readonly Capacity[],
    base: readonly Usage[],
  ): Work {
    const usage = base.map((own) => ({ ...own }));
    const open = shares.map((share, index) => ({
      share,
      prices: prices[index],
      earlier: share.points.splice(0),
      gains: [] as ArrayLike<number>,
      best: undefined as SwitchId | undefined,
      /** What its best new point saves for each entry. */
      worth: 0,
    }));
    type Open = (typeof open)[number];
    const hasRoom = ({ share }: Open, sw: SwitchId): boolean =>
      room(capacities[sw], usage[sw], share.family) >= share.weight;
    const offer = (own: Open, among = this.detours.points): void => {
      const gain = (sw: SwitchId): number => own.gains[sw] * (own.earlier.includes(sw) ? INCUMBENCY : 1);
      own.best = minBy(
        among.filter((sw) => own.gains[sw] > 0 && hasRoom(own, sw)),
        (sw) => -gain(sw),
      );
      own.worth = own.best === undefined ? 0 : gain(own.best) / own.share.weight;
    };
    const take = (own: Open): void => {
      const { share, best } = own;
      if (best === undefined || !hasRoom(own, best)) return;
      share.points.push(best);
      usage[best][share.family === 4 ? "ipv4" : "ipv6"] += share.weight;
      own.gains = own.prices.gains(share.points);
    };

    const density = (own: Open): number => sum(own.prices.volumes) / own.share.weight;
    // A share with few earlier points has little choice among them, and so chooses first.
    for (const own of open.sort((a, b) => a.earlier.length - b.earlier.length || density(b) - density(a))) {
      own.gains = own.prices.gains([]);
      offer(own, own.earlier);
      if (own.best === undefined) offer(own);
      take(own);
      yield offer(own);
    }
    for (let own = minBy(open, ({ worth }) => -worth); own?.worth; own = minBy(open, ({ worth }) => -worth)) {
      take(own);
      yield offer(own);
    }
  }
}
