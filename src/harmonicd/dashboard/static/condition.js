// Shows whether the values on screen are live and valid: in the top bar, on each card and in the tab.

import { find, setData, setText } from "./dom.js";
import { clock, duration, flagNames, secondsOf, sentence } from "./format.js";
import { clockS } from "./link.js";

const LATE_S = 2;

/** Uses the page's clock, so that it becomes false even if no message arrives. */
export const isFresh = (live) => live.fresh_for_s > 0 && clockS() < live.clock_s + live.fresh_for_s;

function describe(live, connected, held) {
  const record = live.window;
  const cause = connected ? live.reason : "no connection to the dashboard; trying again";
  if (!record && connected && live.health === "starting")
    return ["starting", "Starting", "The daemon is getting ready to measure"];
  if (!record) return ["waiting", "No data", sentence(cause ?? "waiting for the daemon")];

  const flags = flagNames(record.flags);
  const when = record.time ? ` at ${clock(secondsOf(record.time))}` : "";
  const withFlags = (name) => (flags ? `${name}, flagged: ${flags}` : name);
  if (held) return ["held", withFlags("Held"), `Window ${record.seq}${when}, not live`];
  if (!connected || !isFresh(live)) {
    const age = duration(live.age_s + clockS() - live.clock_s);
    const detail = `The last window came ${age} ago${cause ? `: ${cause}` : ""}`;
    return ["stale", withFlags("Stale"), detail];
  }
  // A daemon that is catching up on a backlog sends windows quickly, but they are old.
  if (live.status?.latency_s > LATE_S) {
    const late = `The daemon is running ${duration(live.status.latency_s)} behind its source`;
    return ["flagged", withFlags("Delayed"), late];
  }
  if (flags) return ["flagged", `Flagged: ${flags}`, "These values are not a valid measurement"];
  const method = record.mode === "drive" ? "drive mode" : `IEC 61000-4-7 edition ${record.edition}`;
  const grouping = record.grouping && record.edition !== "1.0" ? "" : ", without grouping";
  return ["live", "Live", `Window ${record.seq}${when} · ${method}${grouping}`];
}

export function showCondition(live, connected, held) {
  const [condition, name, detail] = describe(live, connected, held);
  setData(document.body, "condition", condition);
  setText(find("#condition-name"), name);
  setText(find("#condition-detail"), detail);
  find("#condition").title = condition === "live" ? "" : detail;
  for (const stamp of document.querySelectorAll(".stamp")) {
    // A waveform may be a window behind the rest, and so have other flags.
    const flags = stamp.closest("#waveforms") && flagNames(live.waveform?.flags ?? []);
    setText(stamp, condition !== "live" ? name : flags ? `Flagged: ${flags}` : "");
  }
  const parts = [condition !== "live" && name, live.daemons.length > 1 && live.daemon, "harmonicd"];
  setText(find("title"), parts.filter(Boolean).join(" · "));
}
