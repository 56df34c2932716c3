// The verdict of EN 50160 or IEEE 519 on the period shown.

import { element, find } from "../dom.js";
import { dayAndClock, sentence } from "../format.js";
import { get, route } from "../requests.js";
import { reportLinks, verdictParts } from "../verdict.js";
import { bounds } from "./period.js";

const TIMEOUT_MS = 1800000;
const form = find("#report form");
const outcome = find("#report .outcome");
let asked = null;

export function forgetReport() {
  asked = null;
  outcome.replaceChildren();
}

form.addEventListener("input", () => {
  forgetReport();
  for (const label of form.querySelectorAll("[data-for]"))
    label.hidden = label.control.disabled = label.dataset.for !== form.standard.value;
});

form.addEventListener("submit", async () => {
  const query = (asked = { ...Object.fromEntries(new FormData(form)), ...bounds() });
  outcome.replaceChildren("Reading the history …");
  const answer = await get("report", query, TIMEOUT_MS);
  if (query !== asked) return;
  if (answer.problem)
    return outcome.replaceChildren(element("p", { className: "problem" }, sentence(answer.problem)));
  const ends = [query.since_s, query.until_s].map(dayAndClock);
  outcome.replaceChildren(
    element("p", { className: "note" }, ends.join(" to ")),
    ...verdictParts(answer),
    reportLinks((kind) => route("report", { ...query, form: kind })),
  );
});
