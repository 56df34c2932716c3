// Small DOM helpers. Text only ever enters the page as text nodes, never as markup.

export const find = (selector) => document.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Writes only what changed, so that steady figures cost no layout. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setData(node, key, value = "") {
  if (node.dataset[key] !== value) node.dataset[key] = value;
}

/** Gives `parent` exactly `count` children, keeping those that it has. */
export function resize(parent, count, make) {
  while (parent.children.length > count) parent.lastElementChild.remove();
  while (parent.children.length < count) parent.append(make(parent.children.length));
  return [...parent.children];
}

/** `series` is the number of a series colour, null for a blank swatch, undefined for none. */
export function setSwatch(node, series) {
  node.classList.toggle("swatch", series !== undefined);
  node.style.setProperty("--swatch", series == null ? "" : `var(--series-${series})`);
}

/** Rows are {cells, series, tone}; a row's first cell is its heading. */
export function fillTable(table, headings, rows) {
  if (headings.length) {
    const head = table.tHead?.rows[0] ?? table.createTHead().insertRow();
    resize(head, headings.length, () => element("th", { scope: "col" })).forEach((cell, column) =>
      setText(cell, headings[column]),
    );
  }
  const body = table.tBodies[0] ?? table.createTBody();
  resize(body, rows.length, () => element("tr")).forEach((line, index) => {
    const { cells, series, tone } = rows[index];
    const make = (column) => (column ? element("td") : element("th", { scope: "row" }));
    resize(line, cells.length, make).forEach((cell, column) => setText(cell, cells[column]));
    const heading = line.firstElementChild;
    if (heading.title !== cells[0]) heading.title = cells[0];
    setSwatch(heading, series);
    setData(line, "tone", tone);
  });
}
