// Levels by channel and power by phase, of the latest window.

import { fillTable, find } from "./dom.js";
import { fixed, quantity } from "./format.js";
import { seriesOf } from "./picker.js";

// At most three decimals, so that drive mode's four columns of them keep apart.
const percent = (key) => (channel) =>
  channel[key] < 1 ? fixed(channel[key], 3, "%") : quantity(channel[key], "%");
const RMS = ["RMS", (channel) => quantity(channel.rms, channel.unit, 5)];
const FUNDAMENTAL = ["Fund.", (channel) => quantity(channel.harmonic[1], channel.unit, 5)];
const PEAK = ["Peak", (channel) => quantity(channel.peak, channel.unit)];
const GRID = [
  ["Crest", (channel) => fixed(channel.crest_factor, 3)],
  ["DC", (channel) => fixed(channel.dc, 3, channel.unit)],
];
const DRIVE = [
  ["TH&IHD", percent("thihd_percent")],
  ["LF", percent("thihd_lf_percent")],
  ["HF", percent("thihd_hf_percent")],
];
const DISTORTION = {
  harmonic: ["THD", percent("thd_percent")],
  group: ["THDG", percent("thdg_percent")],
  subgroup: ["THDS", percent("thds_percent")],
};

/** The distortion factor is that of `kind`, the grouping that the bars show. */
export function showLevels(record, kind) {
  const columns = [RMS, FUNDAMENTAL, PEAK];
  if (record?.mode === "drive") columns.push(DISTORTION[kind], ...DRIVE);
  else columns.push(...GRID, DISTORTION[kind]);
  const rows = (record?.channels ?? []).map((channel) => ({
    cells: [channel.name, ...columns.map(([, text]) => text(channel))],
    series: seriesOf(channel.position),
    tone: record.overloaded_channels.includes(channel.name) ? "warn" : "",
  }));
  const table = find("#levels table");
  const longest = Math.max(...rows.map(({ cells }) => cells[0].length), 0);
  table.style.setProperty("--name-width", `${Math.min(Math.max(24 + 8 * longest, 52), 160)}px`);
  table.style.setProperty("--columns", columns.length);
  fillTable(table, ["Channel", ...columns.map(([heading]) => heading)], rows);
}

export function showPower(record) {
  const phases = record?.power ?? [];
  find("#power").hidden = Boolean(record) && !phases.length;
  const rows = phases.map((phase) => ({
    cells: [
      phase.position === null ? "Total" : phase.name,
      quantity(phase.active_w, "W", 5),
      quantity(phase.apparent_va, "VA", 5),
      quantity(phase.reactive_var, "var"),
      fixed(phase.power_factor, 4),
      fixed(phase.displacement_factor, 4),
    ],
    series: phase.position === null ? undefined : seriesOf(phase.position),
  }));
  fillTable(find("#power table"), ["Phase", "Active", "Apparent", "Reactive", "PF", "cos φ"], rows);
}
