// Voltages and currents over time, from the least and greatest value of each narrow column.

import { SteadyTop, linearAxis } from "./axes.js";
import { Choice } from "./choices.js";
import { find } from "./dom.js";
import { UNKNOWN, quantity } from "./format.js";
import { Plot } from "./plot.js";
import { seriesColour } from "./theme.js";

const WHOLE_WINDOW = 1000;
const cycles = new Choice(
  find("#waveforms .controls"),
  "cycles",
  "Length",
  [
    [1, "1 cycle"],
    [2, "2 cycles"],
    [WHOLE_WINDOW, "Window"],
  ],
  { initial: 2 },
);

const panes = [
  ["V", "Voltage"],
  ["A", "Current"],
].map(([unit, name]) => {
  const box = find(`#waveforms [data-unit="${unit}"]`);
  return { unit, name, box, plot: new Plot(box, name), top: new SteadyTop() };
});

let inView = false;

export function watchWaveforms(onChange) {
  new IntersectionObserver(
    (entries) => {
      inView = entries.at(-1).isIntersecting;
      onChange();
    },
    { rootMargin: "100px" },
  ).observe(find("#waveforms"));
}

/** Waveforms are heavy for the daemon, so none are asked for while they are out of view. */
export const wantedCycles = () => (inView ? cycles.value : 0);

export function showWaveforms(waveform, shown) {
  for (const { unit, name, box, plot, top } of panes) {
    const channels = shown.filter((channel) => channel.unit === unit);
    box.hidden = shown.length ? !channels.length : unit === "A";
    const traces = channels.flatMap((channel) => {
      const trace = waveform?.traces.find((candidate) => candidate.name === channel.name);
      return trace ? [{ ...trace, series: channel.series }] : [];
    });
    if (!traces.length) {
      plot.show(shown.length ? "No waveform for this window" : "No data");
      continue;
    }
    const peak = Math.max(...traces.map(({ low, high }) => Math.max(-Math.min(...low), ...high)));
    const reach = top.follow(peak, traces.map((trace) => trace.name).join());
    const stops = waveform.times_s;
    plot.show({
      x: linearAxis(0, waveform.duration_s, "Time in the window", "s"),
      y: linearAxis(-reach, reach, name, unit),
      stops,
      paint: (context, frame) =>
        traces.forEach((trace) => paintTrace(context, frame, stops, trace)),
      read: (index) => ({
        title: quantity(stops[index], "s"),
        rows: traces.map((trace) => ({
          cells: [trace.name, span(trace, index, unit)],
          series: trace.series,
        })),
      }),
    });
  }
}

function span({ low, high }, index, unit) {
  if (low[index] === null) return UNKNOWN;
  return [...new Set([quantity(low[index], unit), quantity(high[index], unit)])].join(" to ");
}

/** One rectangle a column, stretched to meet the last: much cheaper than stroking a jagged path. */
function paintTrace(context, { toX, toY }, times, { low, high, series }) {
  const width = toX(times[1]) - toX(times[0]);
  context.fillStyle = seriesColour(series);
  times.forEach((time, index) => {
    if (low[index] === null) return;
    const top = toY(Math.max(high[index], low[index - 1] ?? -Infinity));
    const bottom = toY(Math.min(low[index], high[index - 1] ?? Infinity));
    context.fillRect(toX(time) - width / 2 - 0.2, top - 0.6, width + 0.4, bottom - top + 1.2);
  });
}
