// The fundamentals as arrows: 0° points right, and a lagging phasor lies clockwise of it.

import { multiples } from "./axes.js";
import { fillTable, find, setText } from "./dom.js";
import { fixed, quantity, sentence } from "./format.js";
import { Surface, label } from "./surface.js";
import { colour, seriesColour } from "./theme.js";

const REACH = { V: 1, A: 2 / 3 };
let arrows = [];
const surface = new Surface(find("#phasors .plot"), paint);

export function showPhasors(shown) {
  arrows = shown.map((c) => ({ ...c, rms: c.harmonic[1], angleDeg: c.phase_deg[1] }));
  surface.redraw();
  const rows = arrows.map(({ name, unit, series, rms, angleDeg }) => ({
    cells: [name, quantity(rms, unit), fixed(angleDeg, 1, "°")],
    series,
  }));
  fillTable(find("#phasors table"), ["Channel", "RMS", "Angle"], rows);
}

export function showUnbalance(record) {
  const parts = ["voltage", "current"].flatMap((name) => {
    const { negative_percent, zero_percent } = record?.unbalance?.[name] ?? {};
    if (negative_percent == null) return [];
    const zero = zero_percent == null ? "" : `, ${fixed(zero_percent, 2, "%")} zero`;
    return [`${name} unbalance: ${fixed(negative_percent, 2, "%")} negative${zero} sequence`];
  });
  if (record?.phase_order) parts.push(record.phase_order);
  setText(find("#unbalance"), parts.map(sentence).join("\n"));
}

function paint(context) {
  const radius = Math.min(surface.width / 2 - 36, surface.height / 2 - 18);
  if (radius <= 0) return;
  context.translate(surface.width / 2, surface.height / 2);
  paintDial(context, radius);
  for (const arrow of arrows) {
    const sameUnit = arrows.filter(({ unit }) => unit === arrow.unit);
    const longest = Math.max(...sameUnit.map(({ rms }) => rms ?? 0));
    if (arrow.rms && arrow.angleDeg != null) {
      paintArrow(context, arrow, (radius * REACH[arrow.unit] * arrow.rms) / longest);
    }
  }
}

function paintDial(context, radius) {
  context.strokeStyle = colour("edge");
  for (const part of [1 / 3, 2 / 3, 1]) {
    context.beginPath();
    context.arc(0, 0, radius * part, 0, 2 * Math.PI);
    context.stroke();
  }
  context.strokeStyle = colour("grid");
  for (const angleDeg of multiples(30, -150, 180)) {
    const x = Math.cos((angleDeg * Math.PI) / 180);
    const y = -Math.sin((angleDeg * Math.PI) / 180);
    context.stroke(new Path2D(`M0 0 L${x * radius} ${y * radius}`));
    if (angleDeg % 60 === 0)
      label(context, fixed(angleDeg, 0, "°"), x * (radius + 20), y * (radius + 16));
  }
}

function paintArrow(context, { unit, series, angleDeg }, length) {
  const head = Math.min(10, length);
  context.save();
  context.rotate((-angleDeg * Math.PI) / 180);
  context.strokeStyle = context.fillStyle = seriesColour(series);
  context.lineWidth = unit === "A" ? 3 : 2;
  context.setLineDash(unit === "A" ? [5, 3] : []);
  context.stroke(new Path2D(`M0 0 H${length - head}`));
  context.fill(new Path2D(`M${length} 0 l${-head} ${head / 2} v${-head} z`));
  context.restore();
}
