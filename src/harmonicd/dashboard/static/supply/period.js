// The chosen period. The URL gives it as the last `span` seconds, or as `from` and `to`.

import { go, inAddress } from "../address.js";
import { element, find, setText } from "../dom.js";
import { clock, day, secondsOf } from "../format.js";
import { SPANS } from "../timeline.js";

const USUAL_SPAN_S = 86400;
const SHORTEST_S = 2;
const LONGEST_DAYS = 400;
const form = find("#period");
const nowS = () => Math.ceil(Date.now() / 1000);

/** The period as query parameters: {span_s} or {since_s, until_s}. */
export function period() {
  const [since_s, until_s] = [secondsOf(inAddress("from")), secondsOf(inAddress("to"))];
  if (since_s < until_s) return { since_s, until_s };
  const wanted = Number(inAddress("span"));
  return { span_s: SPANS.some(([spanS]) => spanS === wanted) ? wanted : USUAL_SPAN_S };
}

export function bounds() {
  const { span_s, ...fixed } = period();
  const until_s = nowS();
  return span_s ? { since_s: until_s - span_s, until_s } : fixed;
}

export function zoom(sinceS, untilS) {
  const lengthS = Math.min(Math.max(untilS - sinceS, SHORTEST_S), LONGEST_DAYS * 86400);
  const endS = Math.ceil((sinceS + untilS + lengthS) / 2);
  const text = (timeS) => new Date(timeS * 1000).toISOString().replace(".000", "");
  go({ span: null, from: text(Math.max(endS - Math.ceil(lengthS), 0)), to: text(endS) });
}

export function showPeriod() {
  const { since_s, until_s } = bounds();
  form.from.value = `${day(since_s)}T${clock(since_s)}`;
  form.to.value = `${day(until_s)}T${clock(until_s)}`;
  setText(find("#period-problem"), "");
  for (const input of form.span) input.checked = Number(input.value) === period().span_s;
}

for (const [value, text] of SPANS) {
  const onchange = () => go({ span: value, from: null, to: null });
  const input = element("input", { type: "radio", name: "span", value, onchange });
  find("#spans").append(element("label", {}, input, text));
}

form.addEventListener("submit", () => {
  const [sinceS, untilS] = [secondsOf(form.from.value), secondsOf(form.to.value)];
  if (sinceS >= 0 && sinceS < untilS && untilS - sinceS <= LONGEST_DAYS * 86400)
    return zoom(sinceS, untilS);
  setText(find("#period-problem"), `The end must be after the start, and within ${LONGEST_DAYS} days.`);
});

form.addEventListener("click", ({ target: { dataset } }) => {
  if (!dataset.shift && !dataset.widen) return;
  const { since_s, until_s } = bounds();
  const lengthS = until_s - since_s;
  const halfS = (lengthS * (dataset.widen ?? 1)) / 2;
  const middleS = since_s + lengthS * (0.5 + Number(dataset.shift ?? 0));
  const endS = Math.min(middleS + halfS, Math.max(nowS(), until_s));
  zoom(endS - 2 * halfS, endS);
});
