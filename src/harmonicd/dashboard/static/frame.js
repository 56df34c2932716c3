// The parts that all views share: the WebSocket to the dashboard, and the top bar.

import { daemon } from "./address.js";
import { showCondition } from "./condition.js";
import { element, find, resize, setData, setText } from "./dom.js";
import { Link } from "./link.js";
import "./theme.js";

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

/** All answers merged, so that each field has its latest value. */
export const live = { ...NOTHING };

/** `onAnswer` is called with each answer, and `onTick` whenever `live` may have become stale. */
export function connect({ wish = () => ({}), onAnswer = () => {}, onTick = () => {} } = {}) {
  const url = new URL(`page/live?${new URLSearchParams({ daemon })}`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const link = new Link(url, () => ({ ...wish(), hidden: document.hidden }), accept, tick);

  function tick() {
    showCondition(live, link.connected, wish().hold);
    showDaemons(link.connected);
    onTick(link.connected);
  }

  function accept(answer) {
    // The dashboard was upgraded while this page was open.
    if (answer.build !== (live.build ?? answer.build)) return location.reload();
    if (daemon && answer.daemon !== daemon) {
      const reason = `this dashboard has no daemon named ${daemon}; choose one of those listed`;
      answer = { ...NOTHING, daemons: answer.daemons, reason };
    }
    Object.assign(live, answer);
    tick();
    onAnswer(answer);
  }

  document.addEventListener("visibilitychange", () => {
    tick();
    link.ask();
  });
  setInterval(tick, TICK_MS);
  return link;
}

function showDaemons(connected) {
  const { daemons } = live;
  const nav = find("#daemons");
  nav.hidden = daemons.length === 0 || (daemons.length === 1 && live.daemon === "default");
  resize(nav, daemons.length, () => element("a")).forEach((link, index) => {
    const { name, health } = daemons[index];
    const search = `?${new URLSearchParams({ daemon: name })}`;
    if (link.search !== search) link.href = search;
    setText(link, name);
    setData(link, "health", (connected && health) || "unknown");
    link.title = link.dataset.health;
    link.ariaCurrent = name === live.daemon ? "page" : null;
  });
}

for (const link of find("#views").children) {
  if (link.pathname === location.pathname) link.ariaCurrent = "page";
  if (daemon) link.search = new URLSearchParams({ daemon });
}
