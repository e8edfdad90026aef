// The one study that the page holds, its history, and where the browser keeps them.
//
// A tab's own copy is in its session storage, so that a reload never brings another tab's study. The lasting
// storage has every draft that was changed, for the time after a tab is closed. app/draft.py describes a draft.

const DRAFT = "rpgcm-cvx draft ";
const FILE = "rpgcm-cvx file ";
const THIS_TAB = "rpgcm-cvx tab";
const MOST_UNDOS = 100;

// `past` and `future` hold drafts as text. `stamp` changes with each save, which shows another tab's.
let record;
// Changes of one group, such as the keys typed into one field, are undone together.
let lastGroup = null;
// What was last forgotten can be brought back until the next change. It is in no storage.
let forgotten = null;
// The files of this tab, in base 64 by their ids.
const contents = new Map();

export let isKept = true;
export const draft = () => record.draft;
export const canUndo = () => record.past.length > 0 || forgotten !== null;
export const canRedo = () => record.future.length > 0;
export const newId = () => crypto.getRandomValues(new Uint32Array(3)).join("-");

// Storage may be switched off or full, and the page works without it.
function attempt(action) {
  try {
    return action();
  } catch {
    return null;
  }
}

function stored(storage, key) {
  const found = attempt(() => JSON.parse(window[storage].getItem(key)));
  return found?.draft?.texts && found.past && found.future ? found : null;
}

function store(storage, key) {
  const put = (value) => attempt(() => window[storage].setItem(key, JSON.stringify(value)) ?? true);
  return put(record) ?? put({ ...record, past: [], future: [] }) ?? false;
}

function keysOf(storage, prefix) {
  return (attempt(() => Object.keys(window[storage])) ?? []).filter((key) => key.startsWith(prefix));
}

function newRecord(start) {
  const first = { texts: {}, own: [], fresh: [], files: {}, designs: [], follows: null, source: {}, start };
  return { id: newId(), stamp: null, draft: first, past: [], future: [] };
}

function save() {
  // Two tabs that went on from the same draft each keep their own.
  const other = stored("localStorage", DRAFT + record.id);
  if (other && other.stamp !== record.stamp) record.id = newId();
  Object.assign(record, { stamp: newId(), saved: Date.now() });
  isKept = store("localStorage", DRAFT + record.id);
  store("sessionStorage", THIS_TAB);
}

// The lasting drafts, the newest first.
function drafts() {
  const found = keysOf("localStorage", DRAFT).map((key) => stored("localStorage", key));
  return found.filter(Boolean).sort((a, b) => b.saved - a.saved);
}

export const otherDrafts = () => drafts().filter((each) => each.id !== record.id);

// `named` stands for the study file that the command was given, if any. A new tab then shows that file.
export function open(named) {
  const own = stored("sessionStorage", THIS_TAB);
  record = named ? (own?.named === named ? own : null) : (own ?? drafts()[0]);
  record ??= { ...newRecord({ kind: "opening" }), named };
  store("sessionStorage", THIS_TAB);
}

export function switchTo(id) {
  record = stored("localStorage", DRAFT + id) ?? record;
  lastGroup = forgotten = null;
  store("sessionStorage", THIS_TAB);
}

export function change(edit, group = null) {
  if (group === null || group !== lastGroup) {
    record.past = [...record.past, JSON.stringify(record.draft)].slice(-MOST_UNDOS);
  }
  [lastGroup, forgotten, record.future] = [group, null, []];
  edit(record.draft);
  save();
}

export function endGroup() {
  lastGroup = null;
}

// Take over what the server made of a change, such as a recipe's values. That is no step of its own.
export function settle(settled) {
  Object.assign(record.draft, settled);
  // Only a change of the user's may bring back a draft that another tab has forgotten.
  if (stored("localStorage", DRAFT + record.id)?.stamp === record.stamp) save();
  else store("sessionStorage", THIS_TAB);
}

function travel(from, to) {
  to.push(JSON.stringify(record.draft));
  record.draft = JSON.parse(from.pop());
}

export function undo() {
  if (forgotten) record = forgotten;
  else travel(record.past, record.future);
  lastGroup = forgotten = null;
  save();
  for (const [kind, file] of Object.entries(record.draft.files)) storeFile(kind, file.id);
}

export function redo() {
  travel(record.future, record.past);
  lastGroup = null;
  save();
  for (const [kind, file] of Object.entries(record.draft.files)) storeFile(kind, file.id);
}

export function forget(id = record.id) {
  attempt(() => localStorage.removeItem(DRAFT + id));
  if (id === record.id) {
    [forgotten, record, lastGroup] = [record, newRecord({ kind: "recipe", name: "" }), null];
    releasePilot();
    store("sessionStorage", THIS_TAB);
  }
  const remaining = JSON.stringify(drafts());
  for (const key of keysOf("localStorage", FILE)) {
    if (!remaining.includes(key.slice(FILE.length))) localStorage.removeItem(key);
  }
}

// A bank is part of its study. A pilot holds persons' data, so it stays only as long as the tab.
function storeFile(kind, id) {
  if (!contents.has(id) || kind === "study") return;
  const put = (storage) => attempt(() => storage.setItem(FILE + id, contents.get(id)) ?? true);
  if (kind === "bank") return void attempt(() => put(localStorage));
  releasePilot();
  attempt(() => put(sessionStorage));
}

// Its rows leave the tab's storage. Until a reload, an undo can still bring them back.
export function releasePilot() {
  for (const key of keysOf("sessionStorage", FILE)) {
    contents.set(key.slice(FILE.length), sessionStorage.getItem(key));
    sessionStorage.removeItem(key);
  }
}

export function addFile(kind, name, content) {
  const id = newId();
  contents.set(id, content);
  storeFile(kind, id);
  return { name, id };
}

export function contentOf(id) {
  return contents.get(id) ?? attempt(() => sessionStorage.getItem(FILE + id) ?? localStorage.getItem(FILE + id));
}
