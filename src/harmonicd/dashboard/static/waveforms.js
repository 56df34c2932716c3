// The latest window's voltages and currents over time.

import { SteadyTop, linearAxis } from "./axes.js";
import { Choice } from "./choices.js";
import { find } from "./dom.js";
import { KIND_NAMES } from "./format.js";
import { Plot } from "./plot.js";
import { traceChart } from "./traces.js";

const WHOLE_WINDOW = 1000;
const LENGTHS = [
  [1, "1 cycle"],
  [2, "2 cycles"],
  [WHOLE_WINDOW, "Window"],
];
const cycles = new Choice(find("#waveforms .controls"), "cycles", "Length", LENGTHS, { initial: 2 });

const panes = Object.entries(KIND_NAMES).map(([unit, name]) => {
  const box = find(`#waveforms [data-unit="${unit}"]`);
  return { unit, name, box, plot: new Plot(box, name), top: new SteadyTop() };
});

/** Waveforms are expensive for the daemon, so none are requested while they are out of view. */
export const wantedCycles = () => (panes.some(({ plot }) => plot.visible) ? cycles.value : 0);

export function showWaveforms(waveform, shown) {
  for (const { unit, name, box, plot, top } of panes) {
    const channels = shown.filter((channel) => channel.unit === unit);
    box.hidden = shown.length ? !channels.length : unit === "A";
    const traces = channels.flatMap((channel) => {
      const trace = waveform?.traces.find((candidate) => candidate.name === channel.name);
      return trace ? [{ ...trace, times_s: waveform.times_s, series: channel.series }] : [];
    });
    if (!traces.length) {
      plot.show(shown.length ? "No waveform for this window" : "No data");
      continue;
    }
    const peak = Math.max(...traces.map(({ low, high }) => Math.max(-Math.min(...low), ...high)));
    const reach = top.follow(peak, traces.map((trace) => trace.name).join());
    const x = linearAxis(0, waveform.duration_s, "Time in the window", "s");
    plot.show(traceChart(x, linearAxis(-reach, reach, name, unit), traces, unit));
  }
}
