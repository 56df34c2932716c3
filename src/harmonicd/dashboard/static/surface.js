// A canvas that follows its box's size and the theme, and is rarely repainted while out of view.

import { element } from "./dom.js";
import { colour } from "./theme.js";

// Charts out of view are still painted, or a print or screenshot would show them blank or old.
const OUT_OF_VIEW_MS = 1000;

export class Surface {
  visible = false;
  width = 0;
  height = 0;
  #canvas = element("canvas");
  #paint;
  #frame = null;
  #timer = null;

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
    addEventListener("beforeprint", () => this.#paintNow());
  }

  redraw() {
    if (this.visible) this.#frame ??= requestAnimationFrame(() => this.#paintNow());
    else this.#timer ??= setTimeout(() => this.#paintNow(), OUT_OF_VIEW_MS);
  }

  #paintNow() {
    cancelAnimationFrame(this.#frame);
    clearTimeout(this.#timer);
    this.#frame = this.#timer = null;
    if (this.width && this.height) this.#paint(this.#cleared());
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
