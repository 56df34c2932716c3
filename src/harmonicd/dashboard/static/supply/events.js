// The period's events, as a list and on the ITIC curve.

import { addressWith, go, inAddress, onAddress } from "../address.js";
import { linearAxis, multiples } from "../axes.js";
import { element, find, resize, setData, setText } from "../dom.js";
import { exactly, fixed, moment, quantity, round, sentence } from "../format.js";
import { Plot } from "../plot.js";
import { colour } from "../theme.js";
import { isSevere } from "../timeline.js";

const SHORTEST_S = 1e-3;
const plot = new Plot(find("#itic .plot"), "ITIC");
let events = [];
let curves = [];

const lasting = (seconds) => (seconds >= 120 ? exactly(seconds) : quantity(seconds, "s", 3));

export function setCurves(itic) {
  curves = itic;
  showCurves();
}

export function showEventList(trend) {
  events = trend.events ?? [];
  const known = trend.points?.length && !trend.problem;
  let note = "The level is the lowest or highest half-cycle RMS, in % of the reference voltage.";
  if (!events.length) note = known ? "No event in this period." : "Nothing is known of this period.";
  if (trend.more_events) note = "Not all events are listed. Choose a shorter period.";
  setText(find("#event-list .note"), note);
  show();
}

function show() {
  const cells = () => Array.from({ length: 4 }, () => element("td"));
  const make = () => element("tr", {}, element("th", { scope: "row" }, element("a")), ...cells());
  resize(find("#event-list tbody"), events.length, make).forEach((row, index) => {
    const event = events.at(-1 - index);
    const [heading, ...rest] = row.children;
    const texts = [
      sentence(event.kind.replace("_", " ")),
      fixed(event.extreme_percent, 1, "%"),
      lasting(event.duration_s),
      event.detail,
    ];
    rest.forEach((cell, column) => setText(cell, texts[column]));
    setText(heading.firstChild, moment(event.time_s));
    heading.firstChild.href = addressWith({ event: event.name });
    setData(row, "chosen", String(event.name === inAddress("event")));
  });
  showCurves();
}

function showCurves() {
  const dots = events
    .filter((event) => isSevere(event) && event.duration_s > 0 && event.extreme_percent != null)
    .toSorted((a, b) => a.duration_s - b.duration_s);
  const stops = dots.map(({ duration_s }) => Math.max(duration_s, SHORTEST_S));
  const heights = dots.map(({ extreme_percent }) => extreme_percent);
  const top = Math.ceil(Math.log10(Math.max(50, ...stops)) + 0.1);
  const ticks = (room) =>
    multiples(room < top + 3 ? 2 : 1, -3, top).map((power) => [10 ** power, round(10 ** power, "s")]);
  plot.show({
    x: { low: SHORTEST_S, high: 10 ** top, log: true, ticks, title: "Duration" },
    y: linearAxis(-6, Math.max(200, ...heights) + 6, "Level", "%"),
    stops,
    heights,
    paint(context, { toX, toY }) {
      context.strokeStyle = colour("muted");
      context.lineWidth = 1.5;
      for (const curve of curves) {
        context.beginPath();
        for (const [seconds, percent] of curve) context.lineTo(toX(seconds), toY(percent));
        context.stroke();
      }
      context.fillStyle = colour("warn");
      dots.forEach(({ name }, at) => {
        context.beginPath();
        context.arc(toX(stops[at]), toY(heights[at]), name === inAddress("event") ? 7 : 4, 0, 7);
        context.fill();
      });
    },
    read: (at) => ({ title: `${moment(dots[at].time_s)}\n${dots[at].detail}`, rows: [] }),
    pick: (at) => go({ event: dots[at].name }),
  });
}

find("#event-list tbody").addEventListener("click", ({ target }) => {
  if (!target.closest("a")) target.closest("tr")?.querySelector("a").click();
});
onAddress(show);
