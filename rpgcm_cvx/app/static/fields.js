// The fields as views of the draft's texts. The server lays them out, and its HTML holds none of the texts.

export const one = (selector, within = document) => within.querySelector(selector);
export const all = (selector, within = document) => [...within.querySelectorAll(selector)];
export const fields = () => all(".field [data-default]");

const shownHtml = new Map();

export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

// Replace a part of the page, keeping its open folds, the focus and the caret.
export function show(id, html, texts) {
  if (shownHtml.get(id) === html) return;
  shownHtml.set(id, html);
  const part = document.getElementById(id);
  const title = (fold) => `${fold.closest("fieldset")?.firstChild.textContent} ${fold.firstElementChild.textContent}`;
  const open = all("details[open]", part).map(title);
  const active = part.contains(document.activeElement) ? document.activeElement : null;
  const caret = [active?.selectionStart, active?.selectionEnd];
  part.innerHTML = html;
  for (const fold of all("details", part)) fold.open ||= open.includes(title(fold));
  for (const field of all("[data-default]", part)) fill(field, texts, true);
  if (!active) return;
  const successor = document.getElementById(active.id) ?? part.closest("[tabindex]");
  if (successor) unfold(successor);
  successor?.focus({ preventScroll: true });
  if (typeof caret[0] === "number") successor?.setSelectionRange?.(...caret);
}

export function textOf(field) {
  return field.type === "checkbox" ? (field.checked ? "on" : "") : field.value;
}

export function fill(field, texts, isNew = false) {
  let text = Object.hasOwn(texts, field.name) ? texts[field.name] : field.dataset.default;
  if (text === "" && field.options && ![...field.options].some(({ value }) => value === "")) text = field.dataset.default;
  if (field.type === "radio") return void (field.checked = field.value === text);
  if (!isNew && textOf(field) === text) return;
  if (field.type === "checkbox") field.checked = text !== "";
  else field.value = text;
  fitSlider(field);
  // What counts is never hidden in a fold.
  if (text !== field.dataset.default) unfold(field);
}

function numberIn(text) {
  const logarithm = /^log\((.*)\)$/.exec(text);
  if (logarithm) return Math.log(Number(logarithm[1]));
  return text.trim().endsWith("%") ? parseFloat(text) / 100 : Number(text);
}

// Put a field's slider on its value, on a scale that has room around it.
export function fitSlider(field) {
  const slider = document.getElementById(`${field.id}-slider`);
  const value = numberIn(field.value);
  if (!slider || !Number.isFinite(value)) return;
  const size = Math.abs(value) || 1;
  const step = Number(slider.dataset.step ?? (10 ** Math.floor(Math.log10(size / 20))).toPrecision(1));
  const reach = Number((3 * size).toPrecision(1));
  slider.step = step;
  slider.min = slider.dataset.low ?? (value > 0 || field.value === "" ? step : -reach);
  slider.max = slider.dataset.high ?? Math.max(reach, 20 * step);
  slider.value = value;
}

export function unfold(field) {
  for (let fold = field; (fold = fold.parentElement.closest("details")); ) fold.open = true;
}

const placeOf = (field, selector) => one(selector, field.closest(".field"));

export function showHints(hints) {
  for (const field of fields()) {
    placeOf(field, ".hint").textContent = Object.hasOwn(hints, field.name) ? hints[field.name] : "";
  }
}

function showProblem(place, problem) {
  const key = JSON.stringify(problem ?? null);
  if (place.dataset.shown === key) return;
  place.dataset.shown = key;
  place.textContent = problem?.text ?? "";
  for (const { label, texts } of problem?.remedies ?? []) {
    const button = element("button", label, { type: "button" });
    button.dataset.set = JSON.stringify(texts);
    place.append(" ", button);
  }
}

// Each problem goes beside its field, or into the place of that name. Gives the first field that has one.
export function showProblems(problems) {
  const about = (name) => (Object.hasOwn(problems, name) ? problems[name] : null);
  for (const place of all("[data-problem]")) showProblem(place, about(place.dataset.problem));
  for (const field of fields()) {
    const problem = about(field.name);
    showProblem(placeOf(field, ".problem"), problem);
    field.closest(".field").classList.toggle("unfilled", problem?.is_missing ?? false);
    field.setAttribute("aria-invalid", problem !== null);
    if (problem) unfold(field);
  }
}
