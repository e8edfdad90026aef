// Designs that were kept, side by side: their answers, and the fields in which they differ.

import { element, one } from "./fields.js";

export const MOST_DESIGNS = 2;
const NOTHING = "–";

// `figures` has the rows of a column: `answers` and `fields`, each by its name with a label and a text.
export function showDesigns(designs, current) {
  one("#designs").hidden = designs.length === 0;
  const columns = designs.map((design) => [`Design ${design.name}`, design.figures]);
  const isKept = designs.some((design) => JSON.stringify(design.figures) === JSON.stringify(current));
  if (current && !isKept) columns.push(["Now", current]);
  const [head, body, foot] = ["thead", "tbody", "tfoot"].map((tag) => element(tag));
  head.insertRow().append(element("td"), ...columns.map(([title]) => element("th", title, { scope: "col" })));
  for (const part of ["answers", "fields"]) {
    const rows = Object.assign({}, ...columns.map(([, figures]) => figures[part]));
    for (const [name, [label]] of Object.entries(rows)) {
      const texts = columns.map(([, figures]) => figures[part][name]?.[1] || NOTHING);
      if (part === "fields" && new Set(texts).size === 1) continue;
      const row = Object.assign(body.insertRow(), { className: part });
      row.append(element("th", label, { scope: "row" }), ...texts.map((text) => element("td", text)));
    }
  }
  const buttons = foot.insertRow();
  buttons.insertCell();
  for (const { name } of designs) {
    const cell = buttons.insertCell();
    for (const action of ["Open", "Drop"]) {
      const button = element("button", `${action} ${name}`, { type: "button" });
      Object.assign(button.dataset, { design: name, action });
      cell.append(button, " ");
    }
  }
  one("#designs table").replaceChildren(head, body, foot);
}
