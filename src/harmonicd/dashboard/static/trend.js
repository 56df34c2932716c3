// One quantity over time: its mean as a line, its range as a band, and flagged steps hatched.

import { linearAxis, timeAxis } from "./axes.js";
import { Choice } from "./choices.js";
import { find, setText } from "./dom.js";
import { UNKNOWN, clock, count, day, duration, quantity } from "./format.js";
import { clockS } from "./link.js";
import { seriesOf } from "./picker.js";
import { Plot } from "./plot.js";
import { colour, seriesColour } from "./theme.js";

const COLOURS = 6;
const TIMEOUT_MS = 10000;
// Steps further apart than this had no windows between them, and are not joined.
const BREAK_S = 0.7;
const SUBJECTS = {
  frequency: { name: "Frequency", field: "frequency_hz", unit: "Hz", digits: 6 },
  voltage: { name: "Voltage", field: "rms", unit: "V", of: "V", digits: 5 },
  current: { name: "Current", field: "rms", unit: "A", of: "A", digits: 5 },
  voltageThd: { name: "Voltage THD", field: "thd_percent", unit: "%", of: "V" },
  currentThd: { name: "Current THD", field: "thd_percent", unit: "%", of: "A" },
  power: { name: "Active power", field: "active_w", unit: "W", of: "phases", digits: 5 },
  powerFactor: { name: "Power factor", field: "power_factor", unit: "", of: "phases" },
};

const controls = find("#trend .controls");
const names = Object.entries(SUBJECTS).map(([key, { name }]) => [key, name]);
const subject = new Choice(controls, "trend", "Trend quantity", names, { menu: true });
const span = new Choice(controls, "span", "Span", [
  [120, "2 min"],
  [600, "10 min"],
  [3600, "1 h"],
  [21600, "6 h"],
  [86400, "24 h"],
  [604800, "7 d"],
  [2592000, "30 d"],
]);
const plot = new Plot(find("#trend .plot"), "Trend");
const note = find("#trend .note");

let daemon = null;
let lines = null;
/** The latest answer, or a sentence that says why there is none. */
let trend = "No data";
let asked = { query: "", dueS: 0 };

export function followTrend(name) {
  daemon = name;
  refresh();
}

/** Tells which channels and phases to draw. Only a window knows their units. */
export function setTrendSubjects(record, shown) {
  const phases = (record?.power ?? []).filter(({ position }) => position !== null);
  const next =
    record &&
    [
      ...shown.map(({ name, unit, series }) => ({ name, series, of: unit })),
      ...phases.map(({ name, position }) => ({ name, series: seriesOf(position), of: "phases" })),
    ].filter(({ series }) => series !== null);
  if (JSON.stringify(next) !== JSON.stringify(lines)) {
    lines = next;
    show();
  }
}

async function refresh() {
  const wanted = { daemon, quantity: SUBJECTS[subject.value].field, span_s: span.value };
  const query = new URLSearchParams(wanted).toString();
  const renewal = query === asked.query;
  if (daemon === null || document.hidden || (renewal && (clockS() < asked.dueS || !plot.visible)))
    return;
  const mine = (asked = { query, dueS: Infinity });
  if (!renewal) {
    trend = "Loading";
    show();
  }
  const answer = await fetch(`page/trend?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => null);
  mine.dueS = clockS() + Math.min(answer?.step_s ?? 1, 30) - 0.5;
  if (mine !== asked) return;
  trend = answer ?? "The dashboard does not answer";
  show();
}

function show() {
  if (typeof trend === "string") return plot.show(trend);
  const { name, unit, of, digits } = SUBJECTS[subject.value];
  const points = trend.points.map((point) => ({ ...point, values: new Map(point.values) }));
  const known = [...new Set(points.flatMap(({ values }) => [...values.keys()]))];
  const drawn =
    of && lines
      ? lines.filter((line) => line.of === of)
      : known.slice(0, COLOURS).map((key, series) => ({ name: key, series }));
  // Without a window, voltages cannot be told from currents.
  const mixed = !lines && (of === "V" || of === "A");
  const [shownName, shownUnit] = !mixed
    ? [name, unit]
    : unit === "%"
      ? ["THD", unit]
      : ["RMS, V or A", ""];

  const origin = trend.has_history
    ? ""
    : " Without --history, trends begin when the dashboard starts.";
  setText(
    note,
    trend.problem
      ? `The history cannot be shown: ${trend.problem}`
      : `Mean and range in steps of ${duration(trend.step_s)}; hatched where flagged.${origin}`,
  );
  if (!points.length) return plot.show("Nothing was measured in this span");

  const values = points.flatMap((point) =>
    drawn.flatMap((line) => point.values.get(line.name) ?? []),
  );
  const stops = points.map(({ start_s, end_s }) => (start_s + end_s) / 2);
  plot.show({
    x: timeAxis(trend.since_s, trend.until_s),
    y: linearAxis(...padded(values.filter(Number.isFinite)), shownName, shownUnit),
    stops,
    paint(context, frame) {
      paintFlags(context, frame, points);
      for (const line of drawn) paintLine(context, frame, points, line);
    },
    read: (index) =>
      readout(points[index], drawn, shownName, (value) => quantity(value, shownUnit, digits)),
  });
}

/** A scale with room around the values, and wide enough that rounding does not look like change. */
function padded(values) {
  if (!values.length) return [0, 1];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = Math.max((high - low) * 0.12, Math.max(-low, high) * 1e-4) || 1;
  return [low >= 0 ? Math.max(low - room, 0) : low - room, high + room];
}

function readout({ start_s, windows, flagged_windows, values }, drawn, name, text) {
  const rows = drawn.map((line) => {
    const [low, mean, high] = values.get(line.name) ?? [];
    const range = mean == null ? UNKNOWN : `${text(low)} to ${text(high)}`;
    return { cells: [line.name || name, text(mean), range], series: line.series };
  });
  const flagged = flagged_windows
    ? ` · ${count(flagged_windows)} of ${count(windows)} windows flagged`
    : "";
  return { title: `${day(start_s)} ${clock(start_s)}${flagged}`, rows };
}

function paintFlags(context, { left, right, top, bottom, toX }, points) {
  const flagged = points.filter((point) => point.flagged_windows);
  if (!flagged.length) return;
  context.save();
  context.beginPath();
  for (const { start_s, end_s } of flagged) {
    context.rect(toX(start_s) - 1, top, toX(end_s) - toX(start_s) + 2, bottom - top);
  }
  context.clip();
  context.fillStyle = colour("warn-fill");
  context.fill();
  context.beginPath();
  for (let x = left - bottom; x < right; x += 9) {
    context.moveTo(x, bottom);
    context.lineTo(x + bottom, 0);
  }
  context.globalAlpha = 0.45;
  context.strokeStyle = colour("warn");
  context.stroke();
  context.restore();
}

/** The stretches of consecutive steps in which a line has values, as [time, low, mean, high]. */
function stretches(points, name) {
  const found = [];
  let endS = -Infinity;
  for (const { start_s, end_s, values } of points) {
    const value = values.get(name);
    if (value?.[1] == null) continue;
    if (start_s - endS > BREAK_S) found.push([[start_s, ...value]]);
    else found.at(-1).pop();
    found.at(-1).push([(start_s + end_s) / 2, ...value], [end_s, ...value]);
    endS = end_s;
  }
  return found;
}

function paintLine(context, { toX, toY }, points, { name, series }) {
  context.fillStyle = context.strokeStyle = seriesColour(series);
  context.lineWidth = 1.5;
  context.lineCap = "round";
  for (const stretch of stretches(points, name)) {
    context.beginPath();
    for (const [timeS, low] of stretch) context.lineTo(toX(timeS), toY(low));
    for (const [timeS, , , high] of stretch.toReversed()) context.lineTo(toX(timeS), toY(high));
    context.globalAlpha = 0.22;
    context.fill();
    context.globalAlpha = 1;
    context.beginPath();
    for (const [timeS, , mean] of stretch) context.lineTo(toX(timeS), toY(mean));
    context.stroke();
  }
}

controls.addEventListener("change", () => {
  refresh();
  show();
});
setInterval(refresh, 1000);
show();
