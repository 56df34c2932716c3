// A canvas that follows its box and the theme, and paints only while it is in view.

import { element } from "./dom.js";
import { colour } from "./theme.js";

export class Surface {
  visible = false;
  width = 0;
  height = 0;
  #canvas = element("canvas");
  #paint;
  #scheduled = false;

  /** `paint(context)` draws in CSS pixels. */
  constructor(box, paint) {
    this.#paint = paint;
    box.append(this.#canvas);
    new ResizeObserver(([{ contentRect }]) => {
      ({ width: this.width, height: this.height } = contentRect);
      this.redraw();
    }).observe(box);
    new IntersectionObserver(
      (entries) => {
        this.visible = entries.at(-1).isIntersecting;
        this.redraw();
      },
      { rootMargin: "100px" },
    ).observe(box);
    addEventListener("themechange", () => this.redraw());
  }

  redraw() {
    if (this.#scheduled || !this.visible) return;
    this.#scheduled = true;
    requestAnimationFrame(() => {
      this.#scheduled = false;
      if (this.width && this.height) this.#paint(this.#cleared());
    });
  }

  #cleared() {
    const canvas = this.#canvas;
    const width = Math.round(this.width * devicePixelRatio);
    const height = Math.round(this.height * devicePixelRatio);
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    const context = canvas.getContext("2d");
    context.setTransform(width / this.width, 0, 0, height / this.height, 0, 0);
    context.clearRect(0, 0, this.width, this.height);
    context.font = '11px system-ui, "Segoe UI", "Liberation Sans", sans-serif';
    context.textBaseline = "middle";
    context.lineJoin = "bevel";
    return context;
  }
}

export function label(context, text, x, y, align = "center") {
  context.fillStyle = colour("muted");
  context.textAlign = align;
  context.fillText(text, x, y);
}
