import type { ExitView, SwitchView, TopologyView } from "../../core/views.js";
import { memo, minBy } from "../../support/arrays.js";
import { byId, SWITCH_TONES, setAttributes, svg } from "./dom.js";
import { type Box, placeLabels } from "./labels.js";
import { type Point, Viewport } from "./viewport.js";

/** With less room than this for each switch, in square pixels, the map is drawn finer and exits are left out. */
const ROOMY = 6000;
/** The room for each name that is not needed. Any more of them would hide the links. */
const ROOM_FOR_NAME = 9000;
const MOST_EXIT_MARKS = 8;
/** A click picks what is this near, since a finger is no finer. */
const NEAR = { switch: 14, link: 12 };
const ARROWS: Record<string, [number, number]> = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
};

interface Dot {
  readonly name: string;
  readonly element: SVGGElement;
  readonly label: SVGTextElement;
  readonly labelWidth: number;
  at: Point;
  links: number;
  isInTrouble: boolean;
}

interface Wire {
  readonly name: string;
  readonly ends: readonly Dot[];
  /** Parallel links are drawn side by side. */
  readonly offset: number;
  readonly element: SVGLineElement;
}

function distanceToLine(point: Point, [a, b]: readonly Point[]): number {
  const [across, down] = [b.x - a.x, b.y - a.y];
  const along = ((point.x - a.x) * across + (point.y - a.y) * down) / (across ** 2 + down ** 2 || 1);
  const share = Math.max(0, Math.min(1, along));
  return Math.hypot(point.x - a.x - share * across, point.y - a.y - share * down);
}

/** Small squares round a switch, the faulty first. */
function exitMarks(exits: readonly ExitView[]): SVGRectElement[] {
  const shown = exits.toSorted((a, b) => Number(!a.fault) - Number(!b.fault)).slice(0, MOST_EXIT_MARKS);
  return shown.map(({ name, fault }, index) => {
    const mark = svg("rect", svg("title", `exit ${name}${fault ? ` ${fault}` : ""}`));
    const transform = `rotate(${(360 * index) / MOST_EXIT_MARKS - 45})`;
    setAttributes(mark, { class: fault ? "exit bad" : "exit", x: 8, y: -2, width: 4, height: 4, transform });
    return mark;
  });
}

/** The network as a drawing that can be panned, zoomed and walked by keyboard. */
export class NetworkMap {
  private readonly root = byId<SVGSVGElement>("map");
  private readonly layers = { wires: svg("g"), path: svg("polyline"), dots: svg("g"), labels: svg("g") };
  private readonly view = new Viewport(this.root, () => this.place());
  private readonly ruler = document.createElement("canvas").getContext("2d") as CanvasRenderingContext2D;
  private readonly dots = new Map<string, Dot>();
  private wires: Wire[] = [];
  private path: readonly string[] = [];
  private chosenLink: string | undefined;
  /** The switch under the pointer, or else the one with the focus. */
  private pointedAt: Dot | undefined;

  constructor(private readonly picked: { switch(name: string): void; link(name: string): void }) {
    this.root.append(...Object.values(this.layers));
    this.layers.labels.ariaHidden = "true";
    const { fontSize, fontFamily } = getComputedStyle(this.root);
    this.ruler.font = `${fontSize} ${fontFamily}`;
    this.root.onclick = (click) => this.pickNear(click);
  }

  /** Switches that stay keep their elements, and so the focus. */
  draw({ switches, links, exits }: TopologyView): void {
    const { dots } = this;
    const names = new Set(switches.map(({ name }) => name));
    for (const { name, element, label } of dots.values()) {
      if (names.has(name)) continue;
      element.remove();
      label.remove();
      dots.delete(name);
    }
    for (const { name, x, y } of switches) {
      const dot = memo(dots, name, () => this.addDot(name));
      Object.assign(dot, { at: { x, y }, links: 0 });
      dot.element.classList.remove("at-fault");
      dot.element.lastElementChild?.replaceChildren(...exitMarks(exits.filter((exit) => exit.switch === name)));
    }
    const all = [...dots.values()];
    if (all.length > 0 && all.every(({ element }) => element.tabIndex < 0)) all[0].element.tabIndex = 0;
    const parallels = new Map<string, number>();
    this.wires = links.map(({ name, from, to, state, drained, cost }) => {
      const element = svg("line", svg("title", `${name}: ${state}${drained ? ", drained" : ""}, cost ${cost}`));
      element.classList.add(state !== "up" ? "down" : drained ? "drained" : "up");
      const pair = [from, to].sort().join("\n");
      parallels.set(pair, (parallels.get(pair) ?? -1) + 1);
      const ends = [from, to].map((end) => dots.get(end) as Dot);
      for (const end of ends) {
        end.links++;
        // On a large map a short link is hidden by its own switches, so they show its fault too.
        if (state !== "up") end.element.classList.add("at-fault");
      }
      return { name, ends, element, offset: 4 * (parallels.get(pair) ?? 0) };
    });
    // Faults are drawn last, over the links that work.
    const isUp = ({ element }: Wire): number => Number(element.classList.contains("up"));
    this.layers.wires.replaceChildren(...this.wires.toSorted((a, b) => isUp(b) - isUp(a)).map((own) => own.element));
    if (!this.path.every((name) => names.has(name))) this.path = [];
    byId("map-empty").hidden = dots.size > 0;
    this.view.enclose(all.map(({ at }) => at));
  }

  showStates(switches: readonly SwitchView[]): void {
    let isNews = false;
    for (const { name, state, drained, shedBlocks } of switches) {
      const dot = this.dots.get(name);
      if (!dot) continue;
      // Updating is a switch's normal life, and would make the whole map flicker.
      const tone = shedBlocks > 0 ? "bad" : drained ? "warn" : SWITCH_TONES[state === "updating" ? "synced" : state];
      dot.element.firstElementChild?.setAttribute("class", tone);
      const isInTrouble = tone === "bad" || tone === "warn";
      isNews ||= isInTrouble !== dot.isInTrouble;
      dot.isInTrouble = isInTrouble;
    }
    if (isNews) this.placeNames();
  }

  showPath(names: readonly string[]): void {
    if (names.join("\n") === this.path.join("\n")) return;
    this.path = names.every((name) => this.dots.has(name)) ? names : [];
    this.place();
  }

  showChosen(link: string | undefined): void {
    this.chosenLink = link;
    this.place();
  }

  private get isCrowded(): boolean {
    const { frame, zoom } = this.view;
    return (frame.width * frame.height * zoom ** 2) / this.dots.size < ROOMY;
  }

  private addDot(name: string): Dot {
    const [element, label] = [svg("g", svg("circle"), svg("g")), svg("text", name)];
    const labelWidth = this.ruler.measureText(name).width;
    const dot = { name, element, label, labelWidth, at: { x: 0, y: 0 }, links: 0, isInTrouble: false };
    setAttributes(element, { role: "button", "aria-label": name, tabindex: -1 });
    element.onkeydown = (event) => {
      if (event.key === "Enter" || event.key === " ") this.picked.switch(name);
      else if (event.key in ARROWS) this.step(dot, ARROWS[event.key]);
      else return;
      event.preventDefault();
    };
    const point = (at?: Dot) => (): void => {
      this.pointedAt = at ?? [...this.dots.values()].find((own) => own.element === document.activeElement);
      this.placeNames();
    };
    for (const type of ["pointerenter", "focus"]) element.addEventListener(type, point(dot));
    for (const type of ["pointerleave", "blur"]) element.addEventListener(type, point());
    this.layers.dots.append(element);
    this.layers.labels.append(label);
    return dot;
  }

  private pickNear({ clientX, clientY, target }: MouseEvent): void {
    if (this.view.hasDragged) return;
    const { left, top } = this.root.getBoundingClientRect();
    const point = { x: clientX - left, y: clientY - top };
    const toDot = ({ at, element }: Dot): number =>
      element.contains(target as Node)
        ? 0
        : distanceToLine(
            point,
            [at, at].map((own) => this.view.toScreen(own)),
          );
    const toWire = (wire: Wire): number => distanceToLine(point, this.endsOf(wire));
    const [dot, wire] = [minBy(this.dots.values(), toDot), minBy(this.wires, toWire)];
    if (dot && toDot(dot) < NEAR.switch) this.picked.switch(dot.name);
    else if (wire && toWire(wire) < NEAR.link) this.picked.link(wire.name);
  }

  /** Moves the focus to the nearest switch in a direction. */
  private step(from: Dot, [towardX, towardY]: [number, number]): void {
    const ahead = ({ at }: Dot): number => (at.x - from.at.x) * towardX + (at.y - from.at.y) * towardY;
    const effort = (dot: Dot): number => 3 * Math.hypot(dot.at.x - from.at.x, dot.at.y - from.at.y) - 2 * ahead(dot);
    const next = minBy(
      [...this.dots.values()].filter((dot) => ahead(dot) > 0),
      effort,
    );
    if (!next) return;
    for (const dot of this.dots.values()) dot.element.tabIndex = dot === next ? 0 : -1;
    this.view.centre(next.at);
    next.element.focus();
  }

  private endsOf({ ends, offset }: Wire): Point[] {
    const [a, b] = ends.map(({ at }) => this.view.toScreen(at));
    const isSteep = Math.abs(b.y - a.y) > Math.abs(b.x - a.x);
    return [a, b].map(({ x, y }) => (isSteep ? { x: x + offset, y } : { x, y: y + offset }));
  }

  private place(): void {
    const { root, view, dots, isCrowded } = this;
    root.classList.toggle("crowded", isCrowded);
    for (const { name, element, at } of dots.values()) {
      const { x, y } = view.toScreen(at);
      element.setAttribute("transform", `translate(${x} ${y})`);
      element.classList.toggle("on-path", this.path.includes(name));
      element.firstElementChild?.setAttribute("r", isCrowded ? "3.5" : "7");
    }
    for (const wire of this.wires) {
      const [a, b] = this.endsOf(wire);
      setAttributes(wire.element, { x1: a.x, y1: a.y, x2: b.x, y2: b.y });
      wire.element.classList.toggle("chosen", wire.name === this.chosenLink);
    }
    const points = this.path.map((name) => view.toScreen((dots.get(name) as Dot).at));
    this.layers.path.setAttribute("points", points.map(({ x, y }) => `${x},${y}`).join(" "));
    this.placeNames();
  }

  /** Names go first to the path's ends, then to the rest of it, to switches in trouble, and to hubs. */
  private placeNames(): void {
    const { view, path, isCrowded, pointedAt } = this;
    const { frame } = view;
    const rankOf = ({ name, isInTrouble, element }: Dot): number => {
      if (path.includes(name)) return name === path[0] || name === path.at(-1) ? 0 : 1;
      return isInTrouble || element.classList.contains("at-fault") ? 2 : 3;
    };
    const most = isCrowded ? (frame.width * frame.height) / ROOM_FOR_NAME : Infinity;
    const boxesOf = (dots: Dot[], first?: Dot): Map<Dot, Box | undefined> => {
      const labels = dots.map((dot) => ({
        ...view.toScreen(dot.at),
        reach: isCrowded ? 4 : 10,
        width: dot.labelWidth,
        isNeeded: dot === first || path.includes(dot.name),
      }));
      return new Map(placeLabels(labels, frame, most).map((box, index) => [dots[index], box]));
    };
    const ranked = [...this.dots.values()].sort((a, b) => rankOf(a) - rankOf(b) || b.links - a.links);
    let boxes = boxesOf(ranked);
    // The switch that is pointed at is always named, but moves the others only if it must.
    if (pointedAt && boxes.has(pointedAt) && !boxes.get(pointedAt))
      boxes = boxesOf([pointedAt, ...ranked.filter((dot) => dot !== pointedAt)], pointedAt);
    for (const [{ label }, box] of boxes) {
      label.classList.toggle("unplaced", !box);
      if (box) setAttributes(label, { x: box.left, y: box.top + box.height / 2 });
    }
  }
}
