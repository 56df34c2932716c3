// A verdict in words, the links to its reports, and its values against their limits.

import { element, resize, setData, setText } from "./dom.js";
import { fixed, quantity, sentence } from "./format.js";

const FORMS = ["html", "pdf", "json", "csv"];
// The limit stands at two thirds of a bar.
const FULL_PERCENT = 150;
export const TONES = { pass: "good", exempt: "good", fail: "bad", invalid: "warn" };

export function bullets(heading, texts) {
  if (!texts.length) return [];
  const items = texts.map((text) => element("li", {}, text));
  return [element("h3", {}, heading), element("ul", {}, ...items)];
}

export function banner(verdict, text) {
  const node = element("p", { className: "verdict" }, element("strong", {}, sentence(verdict)), text);
  setData(node, "tone", TONES[verdict]);
  return node;
}

export function verdictParts(view) {
  const { title, verdict, marks, caveats, reasons, advice, notes, unchecked } = view;
  return [
    banner(verdict, title + marks),
    ...bullets("Why", reasons),
    ...bullets("Bear in mind", caveats),
    ...bullets("What to do", advice),
    ...bullets("Notes", notes),
    ...bullets("No source confirms", unchecked),
  ];
}

export function reportLinks(addressOf) {
  const link = (form) =>
    element("a", { href: addressOf(form), target: "_blank", className: "button" }, form.toUpperCase());
  return element("p", { className: "controls" }, "Report:", ...FORMS.map(link));
}

export function showMeters(list, meters) {
  const parts = () => [element("span"), element("b"), element("i"), element("small")];
  resize(list, meters.length, () => element("li", {}, ...parts())).forEach((item, index) => {
    const { name, value, limit, unit, verdict, peak_percent, relaxed } = meters[index];
    const [title, share, bar, detail] = item.children;
    const percent = value != null && limit ? (100 * value) / limit : null;
    const remarks = [`${quantity(value, unit, 3)} of ${quantity(limit, unit, 3)}`];
    if (verdict === "fail" && percent <= 100 && peak_percent)
      remarks.push(`at most ${fixed(peak_percent, 0, "%")}`);
    if (relaxed) remarks.push("relaxed");
    if (verdict !== "pass") remarks.push(verdict.replace("_", " "));
    setText(title, name);
    setText(share, fixed(percent, 0, "%"));
    setText(detail, remarks.join(" · "));
    bar.style.setProperty("--share", Math.min(percent / FULL_PERCENT, 1));
    setData(item, "tone", TONES[verdict]);
  });
}
