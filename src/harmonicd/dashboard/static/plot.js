// A chart's frame: axes, grid, and a read-out that follows the pointer or the arrow keys.

import { element, fillTable, setText } from "./dom.js";
import { Surface, label } from "./surface.js";
import { colour } from "./theme.js";

const MARGIN = { left: 62, right: 10, top: 8, bottom: 34 };
const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -1e6, End: 1e6 };

function projection({ low, high, log }, from, to) {
  const warp = log ? (value) => Math.log10(Math.max(value, low)) : (value) => value;
  const origin = warp(low);
  const gain = (to - from) / (warp(high) - origin);
  return (value) => from + (warp(value) - origin) * gain;
}

export class Plot {
  #surface;
  #chart = "";
  #cursor = null;
  #toX = null;
  #title = element("p");
  #table = element("table");
  #readout = element("div", { className: "readout", hidden: true }, this.#title, this.#table);

  constructor(box, name) {
    this.#surface = new Surface(box, (context) => this.#paint(context));
    box.append(this.#readout);
    Object.assign(box, {
      tabIndex: 0,
      role: "group",
      ariaLabel: `${name} chart. The arrow keys read out its values.`,
      onpointermove: (event) => this.#point(event.offsetX),
      onpointerdown: (event) => this.#point(event.offsetX),
      onpointerleave: (event) => event.pointerType === "touch" || this.#moveTo(null),
      onblur: () => this.#moveTo(null),
      onkeydown: (event) => this.#press(event),
    });
  }

  get visible() {
    return this.#surface.visible;
  }

  /**
   * `chart` is a sentence that says why there is nothing to draw, or
   * {x, y, stops, paint(context, frame), read(index)}: two axes, the x values at which the cursor
   * may rest, the painter, and the read-out's {title, rows} at a stop.
   */
  show(chart) {
    this.#chart = chart;
    this.#surface.redraw();
  }

  #moveTo(cursor) {
    if (cursor === this.#cursor) return;
    this.#cursor = cursor;
    this.#surface.redraw();
  }

  #point(pixel) {
    if (!this.#chart.stops || !this.#toX) return;
    const distances = this.#chart.stops.map((stop) => Math.abs(this.#toX(stop) - pixel));
    this.#moveTo(distances.indexOf(Math.min(...distances)));
  }

  #press(event) {
    if (event.key === "Escape") this.#moveTo(null);
    const step = KEY_STEPS[event.key];
    if (!step || !this.#chart.stops) return;
    event.preventDefault();
    const wanted = (this.#cursor ?? -1) + step;
    this.#moveTo(Math.min(Math.max(wanted, 0), this.#chart.stops.length - 1));
  }

  #paint(context) {
    const { width, height } = this.#surface;
    const chart = this.#chart;
    const stop = chart.stops?.[this.#cursor];
    this.#readout.hidden = stop === undefined;
    if (typeof chart === "string") return label(context, chart, width / 2, height / 2);

    const { left, top } = MARGIN;
    const right = width - MARGIN.right;
    const bottom = height - MARGIN.bottom;
    const toX = (this.#toX = projection(chart.x, left, right));
    const frame = { left, right, top, bottom, toX, toY: projection(chart.y, bottom, top) };
    paintAxes(context, chart, frame);
    context.save();
    context.beginPath();
    context.rect(left, 0, right - left, bottom);
    context.clip();
    if (stop !== undefined) {
      context.fillStyle = colour("muted");
      context.fillRect(Math.round(toX(stop)), top, 1, bottom - top);
      this.#read(toX(stop), width);
    }
    chart.paint(context, frame);
    context.restore();
  }

  #read(pixel, width) {
    const { title, rows } = this.#chart.read(this.#cursor);
    setText(this.#title, title);
    fillTable(this.#table, [], rows);
    const onTheRight = pixel < width / 2;
    this.#readout.style.left = onTheRight ? `${pixel + 16}px` : "";
    this.#readout.style.right = onTheRight ? "" : `${width - pixel + 16}px`;
  }
}

function paintAxes(context, { x, y }, { left, right, top, bottom, toX, toY }) {
  for (const [value, text] of y.ticks((bottom - top) / 24)) {
    context.fillStyle = colour(value === 0 ? "edge" : "grid");
    context.fillRect(left, Math.round(toY(value)), right - left, 1);
    label(context, text, left - 6, toY(value), "right");
  }
  for (const [value, text] of x.ticks((right - left) / 58)) {
    const half = context.measureText(text).width / 2;
    label(context, text, Math.min(toX(value), right + MARGIN.right - half), bottom + 12);
    context.fillRect(Math.round(toX(value)), bottom, 1, 4);
  }
  context.fillStyle = colour("edge");
  context.fillRect(left, bottom, right - left, 1);
  label(context, x.title, (left + right) / 2, bottom + 27);
  context.save();
  context.rotate(-Math.PI / 2);
  label(context, y.title, -(top + bottom) / 2, 7);
  context.restore();
}
