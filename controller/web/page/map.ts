import type { SwitchView, TopologyView } from "../../core/views.js";
import { byId, SWITCH_TONES, setAttributes, svg } from "./dom.js";

const MARGIN = 56;
/** With more switches than this in view, only those in use are named. */
const MOST_NAMES = 40;
const ARROWS: Record<string, [number, number]> = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
};

interface Dot {
  readonly name: string;
  readonly x: number;
  readonly y: number;
  readonly element: SVGGElement;
}

/** The network as a drawing that can be panned, zoomed and walked by keyboard. */
export class NetworkMap {
  private readonly root = byId<SVGSVGElement>("map");
  private readonly pathLine = svg("polyline");
  private dots = new Map<string, Dot>();
  private wires: { from: string; to: string; offset: number; element: SVGLineElement }[] = [];
  private path: readonly string[] = [];
  /** The point in the middle of the view, and the magnification over a whole view. */
  private view = { x: 0, y: 0, zoom: 1 };
  private extent = { width: 1, height: 1 };

  constructor(private readonly onPick: (name: string) => void) {
    new ResizeObserver(() => this.place()).observe(this.root);
    byId("zoom-in").onclick = () => this.zoomBy(1.6);
    byId("zoom-out").onclick = () => this.zoomBy(1 / 1.6);
    byId("zoom-fit").onclick = () => this.fit();
    this.root.onpointermove = ({ buttons, movementX, movementY }) => {
      if (buttons !== 1) return;
      this.view.x -= movementX / this.scale();
      this.view.y -= movementY / this.scale();
      this.place();
    };
  }

  draw({ switches, links }: TopologyView): void {
    const isSame = switches.length === this.dots.size && switches.every(({ name, x }) => this.dots.get(name)?.x === x);
    if (!isSame)
      this.dots = new Map(
        switches.map((own, index) => [own.name, { ...own, element: this.dotFor(own.name, index === 0) }]),
      );
    for (const { element } of this.wires) element.remove();
    const parallels = new Map<string, number>();
    this.wires = links.map(({ name, from, to, state, drained, cost }) => {
      const element = svg("line", svg("title", `${name}: ${state}${drained ? ", drained" : ""}, cost ${cost}`));
      element.classList.add(state !== "up" ? "down" : drained ? "drained" : "up");
      const pair = [from, to].sort().join("\n");
      parallels.set(pair, (parallels.get(pair) ?? -1) + 1);
      return { from, to, element, offset: 4 * (parallels.get(pair) ?? 0) };
    });
    if (!isSame) this.root.replaceChildren(this.pathLine, ...[...this.dots.values()].map(({ element }) => element));
    this.root.prepend(...this.wires.map(({ element }) => element));
    if (isSame) this.place();
    else this.fit();
  }

  showStates(switches: readonly SwitchView[]): void {
    for (const { name, state, drained, shedBlocks } of switches) {
      const element = this.dots.get(name)?.element;
      // Updating is a switch's normal life, and would make the whole map flicker.
      const tone = shedBlocks > 0 ? "bad" : drained ? "warn" : SWITCH_TONES[state === "updating" ? "synced" : state];
      element?.firstElementChild?.setAttribute("class", tone);
    }
  }

  showPath(names: readonly string[]): void {
    this.path = names;
    for (const { name, element } of this.dots.values()) element.classList.toggle("on-path", names.includes(name));
    this.place();
  }

  private dotFor(name: string, isFirst: boolean): SVGGElement {
    const element = svg("g", svg("circle"), svg("text", name));
    setAttributes(element, { role: "button", "aria-label": name, tabindex: isFirst ? 0 : -1 });
    element.onclick = () => this.onPick(name);
    element.onkeydown = (event) => {
      if (event.key === "Enter" || event.key === " ") this.onPick(name);
      else if (event.key in ARROWS) this.step(name, ARROWS[event.key]);
      else return;
      event.preventDefault();
    };
    return element;
  }

  /** Moves the focus to the nearest switch in a direction. */
  private step(name: string, [towardX, towardY]: [number, number]): void {
    const from = this.dots.get(name) as Dot;
    const ahead = ({ x, y }: Dot): number => (x - from.x) * towardX + (y - from.y) * towardY;
    const effort = (dot: Dot): number => 3 * Math.hypot(dot.x - from.x, dot.y - from.y) - 2 * ahead(dot);
    const [next] = [...this.dots.values()].filter((dot) => ahead(dot) > 0).sort((a, b) => effort(a) - effort(b));
    if (!next) return;
    from.element.tabIndex = -1;
    next.element.tabIndex = 0;
    next.element.focus();
    if (this.view.zoom > 1) this.view = { ...this.view, x: next.x, y: next.y };
    this.place();
  }

  private fit(): void {
    const [xs, ys] = (["x", "y"] as const).map((axis) => [...this.dots.values()].map((dot) => dot[axis]));
    const [left, right, top, bottom] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
    this.extent = { width: right - left || 1, height: bottom - top || 1 };
    this.view = { x: (left + right) / 2, y: (top + bottom) / 2, zoom: 1 };
    this.place();
  }

  private zoomBy(factor: number): void {
    this.view.zoom = Math.max(1, this.view.zoom * factor);
    this.place();
  }

  private scale(): number {
    const { clientWidth, clientHeight } = this.root;
    return (
      this.view.zoom *
      Math.min((clientWidth - 2 * MARGIN) / this.extent.width, (clientHeight - MARGIN) / this.extent.height)
    );
  }

  private place(): void {
    const { root, view, dots } = this;
    const [scale, middleX, middleY] = [this.scale(), root.clientWidth / 2, root.clientHeight / 2];
    const at = (name: string): [number, number] => {
      const { x, y } = dots.get(name) ?? view;
      return [middleX + (x - view.x) * scale, middleY + (y - view.y) * scale];
    };
    const isCrowded = dots.size / view.zoom ** 2 > MOST_NAMES;
    const places = [...dots.keys()].map(at);
    root.classList.toggle("crowded", isCrowded);
    root.style.setProperty("--stroke", isCrowded ? "0.6" : "1.6");
    for (const { name, element } of dots.values()) {
      element.setAttribute("transform", `translate(${at(name)})`);
      element.firstElementChild?.setAttribute("r", isCrowded ? "4" : "7");
      const [x, y] = at(name);
      const isJustAbove = ([otherX, otherY]: [number, number]): boolean =>
        Math.abs(otherX - x) < 50 && y - otherY > 0 && y - otherY < 32;
      element.lastElementChild?.setAttribute("y", !isCrowded && places.some(isJustAbove) ? "21" : "-12");
    }
    for (const { from, to, offset, element } of this.wires) {
      const [[x1, y1], [x2, y2]] = [at(from), at(to)];
      setAttributes(element, { x1: x1 + offset, y1: y1 + offset, x2: x2 + offset, y2: y2 + offset });
    }
    this.pathLine.setAttribute("points", this.path.map(at).join(" "));
  }
}
