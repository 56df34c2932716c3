// The form for a new test. A field is named as the flag of `harmonicd judge` that it stands for.

import { recall, remember } from "../choices.js";
import { find, setText } from "../dom.js";

export const form = find("#new form");
const all = (selector) => [...form.querySelectorAll(selector)];
const flags = all(".fields [name]");
const details = all("[data-detail]");
const inputs = all("input, select");
const isTick = ({ type }) => type === "checkbox" || type === "radio";
const keyOf = (input) => input.dataset.detail ?? input.name + (isTick(input) ? input.value : "");
const standards = () => all("[name=standard]:checked").map(({ value }) => value);
let takes = {};

/** By standard, the flags that it takes. Other fields are put away. */
export function setTakes(byStandard) {
  takes = byStandard;
  showFields();
}

/** The first Yes decides. Null until there is one, or all are answered. */
function equipmentClass() {
  let found = null;
  let open = false;
  for (const question of all(".question")) {
    question.hidden = found !== null;
    for (const input of question.querySelectorAll("input")) input.disabled = question.hidden;
    const answer = question.querySelector(":checked")?.value;
    open ||= !question.hidden && !answer;
    if (answer === "yes") found ??= question.dataset.class;
  }
  return open ? null : (found ?? "A");
}

function showFields() {
  const taken = new Set(standards().flatMap((name) => takes[name] ?? []));
  const found = equipmentClass();
  for (const input of flags) {
    const label = input.parentElement;
    input.disabled = label.hidden = !taken.has(input.name) || (label.dataset.class ?? found) !== found;
  }
  for (const part of all(".fields:has([name]), details")) part.hidden = !taken.size;
  find("#questions").hidden = find("#questions").disabled = !taken.has("class");
  setText(find("#class"), found ? `It is Class ${found}.` : "");
}

function valueOf({ type, checked, value, dataset }) {
  if (type === "checkbox") return checked || null;
  if (!value.trim()) return null;
  if ("list" in dataset) return value.split(",").map((name) => name.trim());
  return type === "number" || "number" in dataset ? Number(value) : value.trim();
}

export function filled() {
  const given = (fields, key) =>
    Object.fromEntries(
      fields.map((input) => [key(input), valueOf(input)]).filter(([, value]) => value !== null),
    );
  const enabled = flags.filter(({ disabled }) => !disabled);
  const chosen = find("#questions").disabled ? {} : { class: equipmentClass() };
  return {
    standards: standards(),
    options: { ...chosen, ...given(enabled, ({ name }) => name) },
    details: given(details, keyOf),
  };
}

/** A message that names a flag, with the field's label in its place. */
export function inFormWords(text) {
  return text.replace(/`?--([a-z]+(?:-[a-z]+)*)`?/g, (whole, name) => {
    const label = flags.find((input) => input.name === name)?.parentElement.querySelector("span");
    return label ? `“${label.textContent.split(",")[0]}”` : whole;
  });
}

// The entries outlive a reload and a test, since the next test is most often of the same product.
const draft = recall("test") ?? { "standardiec61000-3-2": true };
for (const input of inputs) {
  if (isTick(input)) input.checked = draft[keyOf(input)] === true;
  else input.value = draft[keyOf(input)] ?? "";
}
// Nothing that bears on a verdict may be in force unseen.
find("#new details").open = all("details [name]").some((input) => valueOf(input) !== null);

form.addEventListener("input", () => {
  showFields();
  const entries = inputs.map((input) => [keyOf(input), isTick(input) ? input.checked : input.value]);
  remember("test", Object.fromEntries(entries));
});
form.addEventListener("invalid", ({ target }) => target.closest("details")?.setAttribute("open", ""), true);
