// The live view: wires the connection to the panels.

import { onChoice } from "./choices.js";
import { find } from "./dom.js";
import { connect, live } from "./frame.js";
import { showPhasors, showUnbalance } from "./phasors.js";
import { pickFor, pickedPositions, seriesOf, showPicker } from "./picker.js";
import { kind, limitClass, showSpectra } from "./spectra.js";
import { showEvents, showLastOfSupply, showStatus } from "./status.js";
import { showLevels, showPower } from "./tables.js";
import { renewTrend } from "./trend.js";
import { showWaveforms, wantedCycles } from "./waveforms.js";

let held = false;
let followed = null;

const link = connect({ wish, onAnswer, onTick: (connected) => showStatus(live, connected, held) });

function wish() {
  return {
    positions: pickedPositions(),
    limit_class: limitClass.value,
    waveform_cycles: document.hidden ? 0 : wantedCycles(),
    hold: held,
  };
}

function onAnswer(answer) {
  if (answer.daemon !== followed) {
    pickFor((followed = answer.daemon));
    renewTrend();
  }
  if (answer.events) showEvents(answer.events);
  if (showLastOfSupply(live.last_of_supply)) renewTrend();
  if (!document.hidden && ("window" in answer || "waveform" in answer)) showMeasurement();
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
  showUnbalance(record);
  showWaveforms(live.waveform, shown);
}

find("#hold").hidden = false;
find("#hold").addEventListener("click", ({ target }) => {
  held = !held;
  target.ariaPressed = String(held);
  link.ask();
});
onChoice(() => {
  showMeasurement();
  link.ask();
});
showMeasurement();
