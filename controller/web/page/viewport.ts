import { byId } from "./dom.js";

export interface Point {
  readonly x: number;
  readonly y: number;
}

const MARGIN = 28;
/** One axis may be stretched this much more than the other, to make room for names. */
const MOST_DISTORTION = 2;
const ZOOM_STEP = 1.6;
/** A pointer that has moved further than this, in pixels, is dragging and not clicking. */
const DRAG = 5;

/** Which part of the map is in view. It follows the zoom buttons, dragging, and the size of the drawing. */
export class Viewport {
  /** The magnification over a whole view. */
  zoom = 1;
  /** Whether the latest press became a drag. */
  hasDragged = false;
  private middle: Point = { x: 0, y: 0 };
  private whole = { middle: this.middle, width: 0, height: 0 };
  private size = { width: 0, height: 0 };

  constructor(
    private readonly root: SVGSVGElement,
    private readonly onChange: () => void,
  ) {
    new ResizeObserver(() => {
      this.size = { width: root.clientWidth, height: root.clientHeight };
      onChange();
    }).observe(root);
    byId("zoom-in").onclick = () => this.zoomTo(this.zoom * ZOOM_STEP);
    byId("zoom-out").onclick = () => this.zoomTo(this.zoom / ZOOM_STEP);
    byId("zoom-fit").onclick = () => this.zoomTo(1);
    root.onpointerdown = (press) => this.followDrag(press);
  }

  get frame(): { left: number; top: number; width: number; height: number } {
    return { left: 0, top: 0, ...this.size };
  }

  /** Takes up what there is to see. A viewer who has zoomed in stays there, unless that is now off the map. */
  enclose(points: readonly Point[]): void {
    const [[left, right], [top, bottom]] = (["x", "y"] as const).map((axis) => {
      const values = points.map((point) => point[axis]);
      return values.length > 0 ? [Math.min(...values), Math.max(...values)] : [0, 0];
    });
    this.whole = {
      middle: { x: (left + right) / 2, y: (top + bottom) / 2 },
      width: right - left,
      height: bottom - top,
    };
    this.centre(this.middle);
  }

  centre({ x, y }: Point): void {
    const { middle, width, height } = this.whole;
    const within = (value: number, around: number, span: number): number =>
      this.zoom > 1 ? Math.max(around - span / 2, Math.min(value, around + span / 2)) : around;
    this.middle = { x: within(x, middle.x, width), y: within(y, middle.y, height) };
    this.onChange();
  }

  toScreen({ x, y }: Point): Point {
    const { scale, middle, size } = this;
    return { x: size.width / 2 + (x - middle.x) * scale.x, y: size.height / 2 + (y - middle.y) * scale.y };
  }

  private get scale(): Point {
    const [x, y] = (["width", "height"] as const).map(
      (side) => Math.max(1, this.size[side] - 2 * MARGIN) / this.whole[side],
    );
    // A single point has no size to fit.
    const most = Math.min(x, y) < Infinity ? MOST_DISTORTION * Math.min(x, y) : 1;
    return { x: this.zoom * Math.min(x, most), y: this.zoom * Math.min(y, most) };
  }

  private zoomTo(zoom: number): void {
    this.zoom = zoom < 1.01 ? 1 : zoom;
    // While the whole map is in view a finger scrolls the page, and only otherwise the map.
    this.root.classList.toggle("zoomed", this.zoom > 1);
    this.centre(this.middle);
  }

  private followDrag(press: PointerEvent): void {
    const from = this.middle;
    this.hasDragged = false;
    this.root.onpointermove = ({ buttons, clientX, clientY, pointerId }) => {
      if (buttons !== 1 || pointerId !== press.pointerId) return;
      const [across, down] = [clientX - press.clientX, clientY - press.clientY];
      this.hasDragged ||= Math.hypot(across, down) > DRAG;
      if (this.hasDragged) this.centre({ x: from.x - across / this.scale.x, y: from.y - down / this.scale.y });
    };
  }
}
