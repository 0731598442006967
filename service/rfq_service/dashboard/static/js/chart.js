// A line chart that fills the width of its figure. uPlot does the drawing.

import { brief, clock, figure } from "./format.js";

// These read on both the light and the dark page.
export const COLOURS = {
  blue: "#2f7de1",
  orange: "#e07b14",
  green: "#1f9d61",
  red: "#e0443e",
  purple: "#9a62d6",
  teal: "#17a5b5",
  pink: "#db5fa5",
  brown: "#a9714b",
  olive: "#9a9a1c",
  grey: "#8593a2",
};
const AXIS = {
  stroke: "#778594",
  font: "11px system-ui, sans-serif",
  labelFont: "12px system-ui, sans-serif",
  grid: { stroke: "#8593a230", width: 1 },
  ticks: { show: false },
};
const FEW_POINTS = 20;

const ticks = (format) => (_, values) => values.map(format);
const readout = (format) => (_, value) => (value == null ? "" : format(value));

function timeTicks(_plot, values, _axis, _space, stepSeconds) {
  const length = stepSeconds < 60 ? "hh:mm:ss".length : "hh:mm".length;
  return values.map((at) => new Date(1000 * at).toLocaleTimeString("en-GB").slice(0, length));
}

const upFromZero = (_plot, _least, most) => [0, 1.1 * most || 1];

/** A point with a gap on both sides has no line to show it. */
function loneIndices(plot, series) {
  const values = plot.data[series];
  const alone = (at) => values[at - 1] == null && values[at + 1] == null;
  return [...values.keys()].filter((at) => values.length <= FEW_POINTS || alone(at));
}

export class Chart {
  #plot = null;
  #shape = null;

  /** Without `xLabel` the x axis is time, in epoch seconds, and the y axis starts at zero. */
  constructor(container, { height, xLabel, format = figure, tickFormat = brief }) {
    Object.assign(this, { container, height, xLabel, format, tickFormat });
    const fit = () => this.#plot?.setSize({ width: container.clientWidth, height });
    new ResizeObserver(() => requestAnimationFrame(fit)).observe(container);
  }

  /** Each line has a `label`, a `colour` and `values`, and may have a `dash`. */
  draw(xs, lines) {
    const data = [xs, ...lines.map((line) => line.values)];
    const shape = JSON.stringify(lines.map((line) => line.label));
    if (shape === this.#shape) return this.#plot.setData(data);
    this.clear();
    this.#shape = shape;
    this.#plot = new uPlot(this.#options(lines), data, this.container);
  }

  clear() {
    this.#plot?.destroy();
    this.#plot = this.#shape = null;
  }

  #options(lines) {
    const overTime = !this.xLabel;
    const x = overTime
      ? { values: timeTicks, size: 24 }
      : { values: ticks(brief), size: 24, label: this.xLabel, labelSize: 18 };
    return {
      width: this.container.clientWidth,
      height: this.height,
      padding: [10, 22, 0, 0],
      cursor: { y: false, drag: { x: false } },
      scales: { x: { time: overTime }, y: overTime ? { range: upFromZero } : {} },
      axes: [
        { ...AXIS, ...x, space: 70 },
        { ...AXIS, values: ticks(this.tickFormat), size: 48, space: 26 },
      ],
      series: [
        { value: readout(overTime ? (at) => clock(new Date(1000 * at)) : figure) },
        ...lines.map(({ label, colour, dash }) => ({
          label,
          stroke: colour,
          width: 1.6,
          dash,
          value: readout(this.format),
          points: { show: true, size: 5, fill: colour, filter: loneIndices },
        })),
      ],
    };
  }
}
