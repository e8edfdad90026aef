// Every action changes the draft, and every change sends all of the draft to the server, which lays out the
// fields and the answer. Only the newest request counts, and an answer to any other is marked as out of date.

import { MOST_DESIGNS, showDesigns } from "./designs.js";
import * as drafts from "./drafts.js";
import { all, element, fields, fill, fitSlider, one, show, showHints, showProblems, textOf, unfold } from "./fields.js";

const TYPING_PAUSE = 350;
// The simulated size and wrong guesses take longer than a plan, so they wait until a slider is at rest.
const REST = 250;
const RETRY = 1000;
const TOO_MANY_TABS = 1013;
// The fields of a pilot or a published table, as against those of the study.
const OF_A_SOURCE = /^(pilot|summary)\./;

const { draft } = drafts;
let socket, timer;
let newest = { id: 0, done: true };
// Requests up to this one were for another draft than the page has now.
let outdated = 0;
// The current answer's figures, for keeping it as a design.
let figures = null;
let moreIsDue = false;
// Files that were asked for, in their order.
let downloads = [];
// The name of the field, or of the place, whose problem keeps the plan from being found.
let blamed = null;

const state = () => document.body.dataset.state;

// Requests

function connect() {
  socket = new WebSocket(`ws://${location.host}/live`);
  socket.onopen = () => update();
  socket.onmessage = (event) => receive(JSON.parse(event.data));
  socket.onclose = (event) => {
    newest.done = true;
    markOutdated();
    const cause = event.code === TOO_MANY_TABS ? "Too many tabs are open. Close one." : "Is rpgcm-cvx app still running?";
    setState("failed", `No connection. ${cause}${drafts.isKept ? " What you typed is kept." : ""}`);
    setTimeout(connect, RETRY);
  };
}

function ask(kind, details = {}) {
  clearTimeout(timer);
  if (socket.readyState !== WebSocket.OPEN) return;
  newest = { id: newest.id + 1, kind, details, done: false, start: performance.now() };
  socket.send(JSON.stringify({ id: newest.id, kind, draft: { ...draft(), designs: undefined }, ...details }));
}

function later(action, delay) {
  clearTimeout(timer);
  timer = setTimeout(action, delay);
}

function update({ delay = 0, ...details } = {}) {
  markOutdated();
  showDraft();
  if (delay) later(() => ask("update", details), delay);
  else ask("update", details);
}

function markOutdated() {
  outdated = newest.id;
  moreIsDue = false;
  if (downloads.length) one("#download-problem").textContent = "Your change cancelled the download. Ask for it again.";
  downloads = [];
  for (const part of all("#guesses, #further")) part.classList.add("stale");
  one("#progress").replaceChildren();
  if (socket.readyState === WebSocket.OPEN) setState("working", newest.id ? "Updating…" : "Starting…");
}

// Replies

function receive(reply) {
  if (reply.id !== newest.id || reply.id <= outdated) {
    // While a slider is dragged, the plans on its way are worth seeing. They stay marked.
    if (reply.parts?.plan && state() === "working") for (const id of ["plan", "size"]) show(id, reply.parts[id], {});
    return;
  }
  if (reply.lacks) {
    const contents = Object.fromEntries(reply.lacks.map((id) => [id, drafts.contentOf(id)]));
    return ask(newest.kind, { ...newest.details, contents });
  }
  if (reply.draft) drafts.settle(reply.draft);
  for (const [id, html] of Object.entries(reply.parts ?? {})) {
    show(id, html, draft().texts);
    one(`#${id}`).classList.remove("stale");
  }
  if (reply.draft) showDraft();
  if (reply.hints) showHints(reply.hints);
  if (reply.problems) showProblems(reply.problems);
  if (reply.failure) fail(reply.failure);
  if (reply.progress) {
    one("#progress").innerHTML = reply.progress;
    if (state() !== "searching") setState("searching", "Searching…");
  }
  if (reply.brief) {
    one("#progress").replaceChildren();
    figures = reply.figures;
    for (const button of all("[data-download]")) button.hidden = !reply.downloads.includes(button.dataset.download);
    setState("current", "Up to date.", reply.brief);
    moreIsDue = true;
  }
  if (reply.file) save(reply.file);
  if (reply.done) finish();
}

function fail({ text, name = null, is_source: isSource = false, is_missing: isMissing = false }) {
  if (newest.kind === "download" && state() === "current") {
    one("#download-problem").textContent = text;
    if (name !== null) goTo(name);
  } else if (newest.kind === "more" && state() === "current") {
    show("guesses", element("p", `The rest could not be found. ${text}`).outerHTML, {});
  } else {
    one("#progress").replaceChildren();
    setState("failed", text);
    one("#status").classList.toggle("unfilled", isMissing);
    blamed = name;
    one("#to-problem").hidden = name === null;
    one("#go-on").hidden = !isSource;
  }
}

function finish() {
  newest.done = true;
  showSeconds();
  if (newest.kind === "download") downloads.shift();
  if (newest.kind === "more") moreIsDue = false;
  askWhatIsDue();
}

function askWhatIsDue() {
  if (state() !== "current") return;
  one("#state").textContent = downloads.length ? "Preparing the download…" : "Up to date.";
  if (!newest.done && !(newest.kind === "more" && downloads.length)) return;
  if (downloads.length) ask("download", { name: downloads[0] });
  else if (moreIsDue) later(() => ask("more"), REST);
}

function save({ name, text }) {
  const link = element("a", "", { download: name });
  link.href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// What the page shows of its own

function setState(next, message, brief = "") {
  const stale = next !== "current" && one("#plan").hasChildNodes();
  document.body.dataset.state = next;
  one("#state").textContent = stale && next !== "searching" ? `${message} The plan shown is out of date.` : message;
  one("#brief").textContent = brief;
  one("#status").classList.remove("unfilled");
  one("#results").classList.toggle("stale", stale);
  // A button that goes away hands the keyboard's focus on.
  if (document.activeElement.matches("#status button")) one("#answer").focus({ preventScroll: true });
  one("#stop").hidden = next !== "searching";
  one("#to-problem").hidden = one("#go-on").hidden = true;
  for (const button of all("[data-download]")) button.setAttribute("aria-disabled", next !== "current");
  if (next !== "current") figures = null;
  showKept();
}

function showKept() {
  one("#keep").setAttribute("aria-disabled", figures === null);
  const { designs } = draft();
  one("#keep").textContent = designs.length < MOST_DESIGNS ? "Keep to compare" : `Keep in place of ${designs[0].name}`;
  showDesigns(designs, figures);
}

function showDraft() {
  for (const field of fields()) fill(field, draft().texts);
  one("#undo").setAttribute("aria-disabled", !drafts.canUndo());
  one("#redo").setAttribute("aria-disabled", !drafts.canRedo());
  one("#not-kept").hidden = drafts.isKept;
}

// A long wait is counted, so that it is not taken for a frozen page.
function showSeconds() {
  const seconds = Math.floor((performance.now() - newest.start) / 1000);
  one("#seconds").textContent = !newest.done && newest.kind !== "more" && seconds > 1 ? `${seconds} s` : "";
}

function showWay(way = one("[name=way]:checked").value) {
  one(`[name=way][value=${way}]`).checked = true;
  for (const panel of all("[data-way]")) panel.hidden = panel.dataset.way !== way;
  const others = drafts.otherDrafts();
  one("[name=way][value=draft]").parentElement.hidden = others.length === 0 && way !== "draft";
  one("#drafts").replaceChildren(...others.map(draftEntry));
}

// The panel of what the draft was started from.
function showItsWay() {
  const kind = draft().follows ?? draft().source.kind;
  showWay(["pilot", "summary", "study"].includes(kind) ? kind : "recipe");
}

function draftEntry({ id, saved, draft: { texts, source } }) {
  const title = texts["extra.title"] || source.title || "A draft";
  const entry = element("li", `${title}, changed ${new Date(saved).toLocaleString()} `);
  const open = () => {
    drafts.switchTo(id);
    update();
  };
  for (const [label, action] of [["Open", open], ["Forget", () => drafts.forget(id)]]) {
    const onclick = () => {
      action();
      showWay();
      one("[name=way]:checked").focus();
    };
    entry.append(element("button", label, { type: "button", onclick }), " ");
  }
  return entry;
}

function goTo(name) {
  const target = fields().find((field) => field.name === name) ?? all("[data-problem]").find((x) => x.dataset.problem === name);
  const way = target.closest("[data-way]");
  if (way) showWay(way.dataset.way);
  unfold(target);
  target.focus();
}

// What the user does

function setTexts(texts, group = null) {
  const names = Object.keys(texts);
  const isSource = names.some((name) => OF_A_SOURCE.test(name));
  drafts.change((changed) => {
    Object.assign(changed.texts, texts);
    changed.own = [...new Set([...changed.own, ...names])];
    changed.fresh = [...new Set([...changed.fresh, ...names])];
  }, group);
  if (isSource) one(`#${names[0].split(".")[0]}-fit`).classList.add("stale");
}

function typed(event) {
  const isSlider = event.target.type === "range";
  const field = isSlider ? one("[name]", event.target.parentElement) : event.target;
  if (field.dataset.default === undefined) return;
  if (isSlider) field.value = event.target.value;
  else fitSlider(field);
  const isText = ["text", "textarea"].includes(field.type);
  setTexts({ [field.name]: textOf(field) }, isText ? field.name : null);
  update({ delay: isText && !isSlider ? TYPING_PAUSE : 0 });
}

function begin(edit) {
  drafts.change((changed) => edit(Object.assign(changed, { fresh: [] })));
  update();
}

function follow(changed, source) {
  Object.assign(changed, { follows: source, source: { ...changed.source, used: null } });
}

// The browser reads the file. The server gets its bytes, and never a path.
function chosen(input) {
  const [file] = input.files;
  const kind = input.dataset.file;
  if (!file) return;
  const refuse = (text) => Object.assign(one(`[data-problem=${kind}]`), { textContent: text }).removeAttribute("data-shown");
  const limit = Number(input.dataset.limit);
  if (file.size > limit) return refuse(`The file is larger than the limit of ${limit.toLocaleString("en")} bytes. Use a smaller one.`);
  const reader = new FileReader();
  reader.onerror = () => refuse("The browser could not read the file. Choose it again.");
  reader.onload = () => {
    // Else choosing the same file again, after mending it, would not count as a change.
    input.value = "";
    if (kind === "pilot") one("#pilot-fit").classList.add("stale");
    begin((changed) => {
      changed.files[kind] = drafts.addFile(kind, file.name, reader.result.split(",")[1] ?? "");
      if (kind === "study") Object.assign(changed, { start: { kind }, follows: null });
      if (kind === "pilot") follow(changed, kind);
    });
  };
  reader.readAsDataURL(new Blob([file]));
}

function removeFile(kind) {
  if (kind === "pilot") drafts.releasePilot();
  begin((changed) => delete changed.files[kind]);
}

function keepDesign() {
  drafts.change((changed) => {
    const { designs, ...rest } = changed;
    const staying = designs.slice(1 - MOST_DESIGNS);
    const name = ["A", "B"].find((letter) => staying.every((design) => design.name !== letter));
    changed.designs = [...staying, { name, figures, draft: structuredClone(rest) }];
  });
  showDraft();
  showKept();
  one("#designs").scrollIntoView({ block: "nearest" });
}

function useDesign({ design: name, action }) {
  one("#keep").focus({ preventScroll: true });
  begin((changed) => {
    if (action === "Open") Object.assign(changed, structuredClone(changed.designs.find((x) => x.name === name).draft));
    else changed.designs = changed.designs.filter((x) => x.name !== name);
  });
}

function travel(isPossible, move) {
  if (!isPossible) return;
  move();
  update();
}

const BUTTONS = {
  undo: () => travel(drafts.canUndo(), drafts.undo),
  redo: () => travel(drafts.canRedo(), drafts.redo),
  forget: () => {
    travel(true, drafts.forget);
    showWay("recipe");
  },
  keep: keepDesign,
  stop: () => socket.send(JSON.stringify({ kind: "stop" })),
  "search-again": () => update({ again: true }),
  "go-on": () => begin((changed) => (changed.follows = null)),
  "to-problem": () => goTo(blamed),
};

function clicked(event) {
  const button = event.target.closest("button");
  if (!button || button.getAttribute("aria-disabled") === "true") return;
  const data = button.dataset;
  if (Object.hasOwn(BUTTONS, button.id)) BUTTONS[button.id]();
  else if (data.start) begin((changed) => Object.assign(changed, { start: JSON.parse(data.start), follows: null }));
  else if (data.follow) begin((changed) => follow(changed, data.follow));
  else if (data.remove) removeFile(data.remove);
  else if (data.design) useDesign(data);
  else if (data.set && state() !== "working") {
    const field = button.closest(".field");
    (field ? one("[name]", field) : button.closest("[tabindex]"))?.focus({ preventScroll: true });
    setTexts(JSON.parse(data.set));
    update();
  } else if (data.download) {
    one("#download-problem").textContent = "";
    if (!downloads.includes(data.download)) downloads.push(data.download);
    askWhatIsDue();
  }
}

function pressed(event) {
  const key = event.key?.toLowerCase();
  if (!(event.ctrlKey || event.metaKey) || event.altKey || !["z", "y"].includes(key)) return;
  event.preventDefault();
  BUTTONS[key === "y" || event.shiftKey ? "redo" : "undo"]();
}

document.addEventListener("input", typed);
document.addEventListener("click", clicked);
document.addEventListener("keydown", pressed);
document.addEventListener("change", ({ target }) => {
  if (target.type === "file") chosen(target);
  else if (target.name === "way") showWay();
  else drafts.endGroup();
});
drafts.open(document.body.dataset.fromFile);
showItsWay();
if (draft().start?.kind === "opening" && document.body.dataset.fromFile) showWay("study");
setInterval(showSeconds, 500);
setState("working", "Starting…");
connect();
