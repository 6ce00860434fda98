import uPlot from "uplot";
import type { StatusView } from "../../core/views.js";
import { grouped } from "../../support/format.js";
import { byId } from "./dom.js";

const SECONDS_SHOWN = 120;
const MEAN_OVER = 5;
const HEIGHT = 140;
const AXIS = { stroke: "#7c8aa0", grid: { stroke: "#7c8aa028", width: 1 }, ticks: { show: false } };
const COMPACT = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });

/** Our flow-mods beside those of plain tables. The gap between the lines is the churn saved. */
export class ChurnChart {
  private samples: { time: number; status: StatusView }[] = [];
  /** When the viewer made a change. */
  private marks: number[] = [];
  private readonly plot: uPlot;

  constructor() {
    const frame = byId("chart");
    const line = (label: string, stroke: string): uPlot.Series => ({
      label,
      stroke,
      fill: `${stroke}24`,
      width: 2,
      points: { show: false },
      value: (plot, value, series) => grouped(value ?? plot.data[series].at(-1) ?? 0),
    });
    const options: uPlot.Options = {
      width: frame.clientWidth,
      height: HEIGHT,
      cursor: { drag: { x: false } },
      scales: {
        x: { time: false, range: (_, earliest) => [Math.min(-10, earliest ?? 0), 0] },
        y: { range: (_, __, highest) => [0, Math.max(10, 1.1 * highest)] },
      },
      axes: [
        { ...AXIS, size: 28, values: (_, ticks) => ticks.map((tick) => (tick === 0 ? "now" : `${tick} s`)) },
        { ...AXIS, values: (_, ticks) => ticks.map((tick) => COMPACT.format(tick)) },
      ],
      hooks: { draw: [(plot) => this.drawMarks(plot)] },
      series: [
        { label: "Time", value: (_, value) => (value ? `${value.toFixed(0)} s` : "now") },
        line("Without aggregation", "#d97706"),
        line("nsfib", "#3b82f6"),
      ],
    };
    this.plot = new uPlot(options, [[], [], []], frame);
    new ResizeObserver(() => this.plot.setSize({ width: frame.clientWidth, height: HEIGHT })).observe(frame);
  }

  mark(time: number): void {
    this.marks = [...this.marks.filter((mark) => mark > time - SECONDS_SHOWN), time];
  }

  add(status: StatusView, time: number): void {
    const isSameRun = (sample: { status: StatusView }): boolean => sample.status.startedAt === status.startedAt;
    this.samples = [
      ...this.samples.filter(isSameRun).slice(-SECONDS_SHOWN),
      { time, status: { ...status, switches: [] } },
    ];
    const shown = this.samples.slice(1);
    const rates = (key: "flowMods" | "unaggregatedFlowMods"): number[] =>
      shown.map((sample, index) => {
        const earlier = this.samples[Math.max(0, index + 1 - MEAN_OVER)];
        return (sample.status[key] - earlier.status[key]) / Math.max(1, sample.time - earlier.time);
      });
    this.plot.setData([shown.map((sample) => sample.time - time), rates("unaggregatedFlowMods"), rates("flowMods")]);
  }

  private drawMarks(plot: uPlot): void {
    const { ctx, bbox } = plot;
    const now = this.samples.at(-1)?.time ?? 0;
    ctx.save();
    ctx.fillStyle = AXIS.stroke;
    for (const mark of this.marks) {
      const x = plot.valToPos(mark - now, "x", true);
      if (x >= bbox.left && mark <= now) ctx.fillRect(x, bbox.top, devicePixelRatio, bbox.height);
    }
    ctx.restore();
  }
}
