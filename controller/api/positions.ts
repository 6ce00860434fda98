import { forceCollide, forceLink, forceManyBody, forceSimulation, forceX, forceY } from "d3-force";
import type { Work } from "../support/work.js";
import type { Topology } from "../topology/topology.js";

const TICKS = 300;

/** Where to draw each switch: on its own coordinates if all have some that differ, and otherwise by a force layout. */
export function* positionsOf({ switches, links }: Topology): Work<{ x: number; y: number }[]> {
  const places = new Set(switches.map(({ position }) => position?.join()));
  if (!places.has(undefined) && places.size > 1)
    return switches.map(({ position = [0, 0] }) => ({ x: position[0], y: -position[1] }));
  const nodes = switches.map((): { x?: number; y?: number } => ({}));
  const springs = links.map(([a, b]) => ({ source: a.switch, target: b.switch }));
  // Pulling harder on one axis makes the picture wider than it is tall, like the panel that shows it.
  const simulation = forceSimulation(nodes)
    .stop()
    .force("link", forceLink(springs))
    .force("charge", forceManyBody().strength(-120));
  simulation.force("x", forceX().strength(0.05)).force("y", forceY().strength(0.14)).force("apart", forceCollide(14));
  for (let tick = 0; tick < TICKS; tick++) yield void simulation.tick();
  return nodes.map(({ x = 0, y = 0 }) => ({ x, y }));
}
