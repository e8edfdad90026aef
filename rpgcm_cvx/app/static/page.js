// The page holds what the user typed, and sends all of it with each request. The server lays out the fields
// and the answer. Only the newest request counts, and an answer to any other is marked as out of date.

const TYPING_PAUSE = 350;
// Wrong guesses take longer than a plan, so they wait until a slider is at rest.
const REST = 250;
const RETRY = 2000;
const TOO_MANY_TABS = 1013;
const STARTS = ["opening", "recipe", "study", "pilot", "summary"];
// A new fit to the same pilot replaces these steps' values, and keeps what the user has set in the others.
const FITTED_STEPS = "#step-curve, #step-persons";

const one = (selector, within = document) => within.querySelector(selector);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];

// By form: the texts by field. A field that is not shown keeps its text.
const texts = { solve: null, pilot: {}, summary: {} };
const shownHtml = new Map();
let socket, timer, pilotFile, failedField;
let newest = { id: 0, done: true };
// Requests up to this one were for other texts than the form has now.
let outdated = 0;
let guessesAreDue = false;
// The pilot's fields have changed since its last fit, so a plan must wait for a new one.
let fitIsDue = false;
// Files that were asked for, in their order.
let downloads = [];
// What the user has set since the pilot was chosen.
let ownTexts = {};

// Requests

function connect() {
  socket = new WebSocket(`ws://${location.host}/live`);
  socket.onopen = () => (fitIsDue ? fitPilot() : texts.solve ? solve() : ask("opening"));
  socket.onmessage = (event) => receive(JSON.parse(event.data));
  socket.onclose = (event) => {
    newest.done = true;
    markOutdated();
    const cause = event.code === TOO_MANY_TABS ? "Too many tabs are open. Close one." : "Is rpgcm-cvx app still running?";
    setState("failed", `No connection. ${cause} What you typed is kept.`);
    setTimeout(connect, RETRY);
  };
}

function ask(kind, details = {}) {
  clearTimeout(timer);
  if (STARTS.includes(kind)) fitIsDue = kind === "pilot";
  if (socket.readyState !== WebSocket.OPEN) return;
  if (STARTS.includes(kind)) markOutdated(kind === "opening" ? "Starting…" : "Reading…");
  newest = { id: newest.id + 1, kind, done: false, start: performance.now() };
  socket.send(JSON.stringify({ id: newest.id, kind, ...details }));
}

function later(action, delay) {
  clearTimeout(timer);
  timer = setTimeout(action, delay);
}

function solve() {
  markOutdated();
  ask("solve", { texts: texts.solve });
  remember();
}

// Reloading a tab loses nothing. The browser forgets this when the tab is closed.
function remember() {
  try {
    sessionStorage.setItem(document.body.dataset.run, JSON.stringify([texts.solve, shownHtml.get("source")]));
  } catch {
    // Storage is off or full, and the page works without it.
  }
}

function recall() {
  try {
    const [solveTexts, source] = JSON.parse(sessionStorage.getItem(document.body.dataset.run));
    texts.solve = solveTexts;
    show("source", source);
  } catch {
    // This tab is new.
  }
}

function fitPilot() {
  one("#pilot-fit").classList.add("stale");
  ask("pilot", { ...pilotFile, texts: texts.pilot });
}

function markOutdated(message = "Updating…") {
  outdated = newest.id;
  guessesAreDue = false;
  if (downloads.length) showProblem("download", "Your change cancelled the download. Ask for it again.");
  downloads = [];
  one("#guesses").classList.add("stale");
  one("#progress").replaceChildren();
  if (socket.readyState === WebSocket.OPEN) setState("working", message);
}

// Replies

function receive(reply) {
  const current = reply.id === newest.id && reply.id > outdated;
  if (!current) {
    // While a slider is dragged, the plans on its way are worth seeing. They stay marked.
    if (reply.parts?.plan && newest.kind === "solve") show("plan", reply.parts.plan);
    return;
  }
  if (reply.texts) {
    if (newest.kind !== "pilot") ownTexts = {};
    texts.solve = { ...reply.texts, ...ownTexts };
    newest.opened = true;
    for (const step of all("[data-form=solve]")) {
      step.replaceChildren();
      shownHtml.delete(step.id);
    }
    for (const way of STARTS) showProblem(way, "");
  }
  for (const [id, html] of Object.entries(reply.parts ?? {})) show(id, html);
  for (const id of ["pilot-fit", "summary-fit", "guesses"]) {
    if (reply.parts?.[id] !== undefined) one(`#${id}`).classList.remove("stale");
  }
  if (reply.hints) showHints(reply.hints);
  if (reply.errors) showErrors(reply.errors);
  if (reply.progress) {
    one("#progress").innerHTML = reply.progress;
    if (document.body.dataset.state !== "searching") setState("searching", "Searching…");
  }
  if (reply.brief) {
    one("#progress").replaceChildren();
    setState("current", "Up to date.", reply.brief);
    guessesAreDue = true;
  }
  if (reply.file) save(reply.file);
  if (reply.done) finish();
}

function finish() {
  newest.done = true;
  showSeconds();
  if (newest.kind === "pilot") fitIsDue = false;
  if (newest.opened) return solve();
  if (newest.kind === "download") downloads.shift();
  if (newest.kind === "guesses") guessesAreDue = false;
  askWhatIsDue();
}

function askWhatIsDue() {
  if (document.body.dataset.state !== "current") return;
  one("#state").textContent = downloads.length ? "Preparing the download…" : "Up to date.";
  if (!newest.done && !(newest.kind === "guesses" && downloads.length)) return;
  if (downloads.length) ask("download", { name: downloads[0], texts: texts.solve });
  else if (guessesAreDue) later(() => ask("guesses", { texts: texts.solve }), REST);
}

function setState(state, message, brief = "") {
  const stale = state !== "current" && one("#plan").hasChildNodes();
  document.body.dataset.state = state;
  one("#state").textContent = stale && state !== "searching" ? `${message} The plan shown is out of date.` : message;
  one("#brief").textContent = brief;
  one("#results").classList.toggle("stale", stale);
  one("#stop").hidden = state !== "searching";
  one("#to-problem").hidden = one("#resume").hidden = true;
  for (const button of all("[data-download]")) button.setAttribute("aria-disabled", state !== "current");
}

// A long wait is counted, so that it is not taken for a frozen page.
function showSeconds() {
  const seconds = Math.floor((performance.now() - newest.start) / 1000);
  one("#seconds").textContent = !newest.done && newest.kind !== "guesses" && seconds > 1 ? `${seconds} s` : "";
}

// Replace a part of the page, keeping its open folds, the focus and the caret.
function show(id, html) {
  if (shownHtml.get(id) === html) return;
  const isNew = !shownHtml.has(id);
  shownHtml.set(id, html);
  const part = document.getElementById(id);
  const title = (fold) => `${fold.closest("fieldset")?.firstChild.textContent} ${fold.firstElementChild.textContent}`;
  const open = all("details[open]", part).map(title);
  const active = part.contains(document.activeElement) ? document.activeElement : null;
  const caret = [active?.selectionStart, active?.selectionEnd];
  part.innerHTML = html;
  for (const fold of all("details", part)) fold.open = open.includes(title(fold));
  for (const field of all("[name]", part)) {
    fill(field, texts[part.dataset.form][field.name]);
    // What a loaded study sets is never hidden in a fold.
    if (isNew && field.value !== field.dataset.default) unfold(field);
  }
  const successor = active && document.getElementById(active.id);
  if (successor) unfold(successor);
  successor?.focus({ preventScroll: true });
  if (typeof caret[0] === "number") successor?.setSelectionRange(...caret);
}

function fill(field, text = field.dataset.default) {
  if (field.type === "checkbox") return void (field.checked = text !== "");
  field.value = text;
  if (field.selectedIndex === -1) field.value = field.dataset.default;
  fitSlider(field);
}

// Put a field's slider on its value, on a scale that has room around it.
function fitSlider(field) {
  const slider = document.getElementById(`${field.id}-slider`);
  if (!slider) return;
  const value = field.value.trim().endsWith("%") ? parseFloat(field.value) / 100 : Number(field.value);
  if (!Number.isFinite(value)) return;
  const size = Math.abs(value) || 1;
  const step = Number(slider.dataset.step ?? (10 ** Math.floor(Math.log10(size / 20))).toPrecision(1));
  const reach = Number((3 * size).toPrecision(1));
  slider.step = step;
  slider.min = slider.dataset.low ?? (value > 0 ? step : -reach);
  slider.max = slider.dataset.high ?? Math.max(reach, 20 * step);
  slider.value = value;
}

function unfold(field) {
  for (let fold = field; (fold = fold.parentElement.closest("details")); ) fold.open = true;
}

function showHints(hints) {
  for (const field of all("[data-form=solve] [name]")) {
    one(".hint", field.closest(".field")).textContent = hints[field.name] ?? "";
  }
}

function showProblem(kind, message) {
  const place = one(`[data-problem=${kind}]`);
  if (place) place.textContent = message;
  return place;
}

function showErrors(errors) {
  const kind = newest.kind;
  const sentence = (text) => text.replace(/^[a-z](?=[a-z]*[ ,])/, (letter) => letter.toUpperCase());
  failedField = null;
  for (const field of all(`[data-form=${kind}] [name]`)) {
    const message = Object.hasOwn(errors, field.name) ? errors[field.name] : "";
    one(".problem", field.closest(".field")).textContent = sentence(message);
    field.setAttribute("aria-invalid", message !== "");
    if (message) unfold(field);
    if (message) failedField ??= field;
  }
  const place = showProblem(kind, sentence(errors[""] ?? ""));
  const [first] = Object.values(errors);
  if (first === undefined || kind === "download") return;
  if (kind === "guesses") {
    shownHtml.delete("guesses");
    one("#guesses").textContent = `Wrong guesses could not be tried. ${first}`;
    return;
  }
  one("#progress").replaceChildren();
  const label = failedField?.labels[0].textContent.trim();
  setState("failed", label ? `Check “${label}”.` : place ? "That could not be read." : sentence(first));
  one("#to-problem").hidden = !failedField;
  one("#resume").hidden = !STARTS.includes(kind) || !texts.solve;
}

function save({ name, text }) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// What the user does

function changed(event) {
  const form = event.target.closest("[data-form]")?.dataset.form;
  if (!form) return;
  const isSlider = event.target.type === "range";
  const field = isSlider ? one("[name]", event.target.parentElement) : event.target;
  if (isSlider) field.value = event.target.value;
  else fitSlider(field);
  texts[form][field.name] = field.type === "checkbox" ? (field.checked ? "on" : "") : field.value;
  if (form === "summary") return one("#summary-fit").classList.add("stale");
  if (form === "solve" && (!field.closest(FITTED_STEPS) || field.name.startsWith("words."))) {
    ownTexts[field.name] = texts.solve[field.name];
  }
  fitIsDue ||= form === "pilot";
  const send = fitIsDue ? fitPilot : solve;
  const moreMayFollow = ["text", "textarea"].includes(event.target.type) || (isSlider && fitIsDue);
  if (!moreMayFollow) return send();
  markOutdated();
  later(send, TYPING_PAUSE);
}

// A button that fills in fields for the user.
function setTexts(event) {
  const changes = JSON.parse(event.target.dataset.set ?? "null");
  if (!changes || document.body.dataset.state !== "current") return;
  Object.assign(texts.solve, changes);
  Object.assign(ownTexts, changes);
  for (const field of all("[data-form=solve] [name]")) fill(field, texts.solve[field.name]);
  one("#answer").focus({ preventScroll: true });
  solve();
}

// The browser reads the file. The server gets its bytes, and never a path.
function whenChosen(kind, use) {
  const input = one(`#${kind}-file`);
  // Else choosing the same file again, after mending it, would not count as a change.
  input.addEventListener("click", () => (input.value = ""));
  input.addEventListener("change", () => {
    const [file] = input.files;
    if (!file) return;
    const limit = Number(input.dataset.limit);
    if (file.size > limit) {
      return showProblem(kind, `The file is larger than the limit of ${limit.toLocaleString("en")} bytes. Use a smaller one.`);
    }
    const reader = new FileReader();
    reader.onload = () => use({ name: file.name, content: reader.result.split(",")[1] ?? "" });
    reader.onerror = () => showProblem(kind, "The browser could not read the file. Choose it again.");
    reader.readAsDataURL(new Blob([file]));
  });
}

function showWay() {
  const way = one("[name=way]:checked").value;
  for (const panel of all("[data-way]")) panel.hidden = panel.dataset.way !== way;
}

one("#steps").addEventListener("input", changed);
one(".ways").addEventListener("change", showWay);
one("#use-summary").onclick = () => ask("summary", { texts: texts.summary });
one("#plan").onclick = setTexts;
one("#stop").onclick = () => socket.send(JSON.stringify({ kind: "stop" }));
one("#resume").onclick = () => {
  one("#answer").focus({ preventScroll: true });
  solve();
};
one("#to-problem").onclick = () => failedField.focus();
whenChosen("study", (file) => ask("study", file));
whenChosen("pilot", (file) => {
  [pilotFile, texts.pilot, ownTexts] = [file, {}, {}];
  for (const id of ["step-pilot", "pilot-fit"]) show(id, "");
  fitPilot();
});
for (const button of all("[data-recipe]")) button.onclick = () => ask("recipe", { name: button.dataset.recipe });
for (const button of all("[data-download]")) {
  button.onclick = () => {
    if (document.body.dataset.state !== "current") return;
    showProblem("download", "");
    if (!downloads.includes(button.dataset.download)) downloads.push(button.dataset.download);
    askWhatIsDue();
  };
}
showWay();
recall();
setInterval(showSeconds, 500);
setState("working", "Starting…");
connect();
