import type { OverflowSummary } from "../fib/overflow/loss.js";
import type { Forecast } from "../planning/forecasts.js";
import { grouped, percent } from "../support/format.js";
import { table } from "./output.js";

const share = (part: number, routes: number): string =>
  `${percent(part)} (${grouped(routes)} ${routes === 1 ? "route" : "routes"})`;

export function describeOverflow(summary: OverflowSummary): string {
  const { bestExitShare, divertedShare, divertedRoutes, droppedShare, droppedRoutes } = summary;
  const dropped = droppedRoutes > 0 ? `${share(droppedShare, droppedRoutes)} is DROPPED` : "nothing is dropped";
  return `${percent(bestExitShare)} of the traffic leaves by its best exit, ${share(divertedShare, divertedRoutes)} is diverted, and ${dropped}`;
}

export function describeForecasts(forecasts: readonly Forecast[]): string[] {
  if (forecasts.length === 0) return [];
  const rows = forecasts.map((own) => [
    own.change ?? "as it is",
    percent(own.bestExitShare),
    share(own.divertedShare, own.divertedRoutes),
    share(own.droppedShare, own.droppedRoutes),
    own.fits ? "yes" : "no",
  ]);
  return ["", table([["A running controller", "By the best exit", "Diverted", "Dropped", "Fits"], ...rows])];
}
