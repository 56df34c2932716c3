// Wires the connection to the panels.

import { onChoice } from "./choices.js";
import { showCondition } from "./condition.js";
import { find } from "./dom.js";
import { Link } from "./link.js";
import { showPhasors } from "./phasors.js";
import { pickFor, pickedPositions, seriesOf, showPicker } from "./picker.js";
import { kind, showSpectra, wantedLimits } from "./spectra.js";
import { showDaemons, showEvents, showStatus } from "./status.js";
import { showLevels, showPower } from "./tables.js";
import { followTrend, setTrendSubjects } from "./trend.js";
import { showWaveforms, wantedCycles, watchWaveforms } from "./waveforms.js";

const TICK_MS = 250;
const NOTHING = {
  daemon: null,
  daemons: [],
  health: null,
  status: null,
  recent_flags: [],
  window: null,
  waveform: null,
};

/** Every answer so far, the later over the earlier. */
const live = { ...NOTHING };
let held = false;

const daemon = new URLSearchParams(location.search).get("daemon") ?? "";
const url = new URL(`page/live?${new URLSearchParams({ daemon })}`, location.href);
url.protocol = url.protocol.replace("http", "ws");
const link = new Link(url, wish, accept);

function wish() {
  return {
    positions: pickedPositions(),
    limit_class: wantedLimits(),
    waveform_cycles: wantedCycles(),
    hold: held,
  };
}

function accept(answer) {
  // The dashboard has been upgraded under a page that was left open.
  if (answer.build !== (live.build ?? answer.build)) return location.reload();
  if (daemon && answer.daemon !== daemon) {
    const reason = `this dashboard has no daemon named ${daemon}; choose one of those listed`;
    answer = { ...NOTHING, daemons: answer.daemons, reason };
  }
  if (answer.daemon !== live.daemon) {
    pickFor(answer.daemon);
    followTrend(answer.daemon);
  }
  Object.assign(live, answer);
  showState();
  if (answer.events) showEvents(answer.events);
  if ("window" in answer || "waveform" in answer) showMeasurement();
}

function showState() {
  showCondition(live, link.connected, held);
  showStatus(live, link.connected, held);
  showDaemons(live, link.connected);
}

function showMeasurement() {
  const record = live.window;
  showPicker(record?.channels ?? []);
  const shown = (record?.channels ?? [])
    .map((channel) => ({ ...channel, series: seriesOf(channel.position) }))
    .filter((channel) => channel.series !== null && !channel.brief);
  showLevels(record, kind.value);
  showPower(record);
  showSpectra(record, shown);
  showPhasors(shown);
  showWaveforms(live.waveform, shown);
  setTrendSubjects(record, shown);
}

find("#hold").addEventListener("click", ({ target }) => {
  held = !held;
  target.ariaPressed = String(held);
  link.ask();
});
onChoice(() => {
  showMeasurement();
  link.ask();
});
watchWaveforms(() => link.ask());
document.addEventListener("visibilitychange", () => {
  showState();
  link.ask();
});
setInterval(() => document.hidden || showState(), TICK_MS);
showMeasurement();
