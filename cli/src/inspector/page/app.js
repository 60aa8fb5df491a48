// The frame of the page. It draws what the address names, and again whenever the store has changed.

import { detail } from "./detail.js";
import { count, el, fill, part, size } from "./dom.js";
import { edit } from "./editor.js";
import { map } from "./map.js";
import { gallery, similar, table } from "./objects.js";
import { current, go, link, linkTo } from "./route.js";
import { schema } from "./schema.js";
import { search, searchable } from "./search.js";
import { address, call } from "./server.js";
import { sync } from "./sync.js";

/** @import {Collection, Store} from "./server.js" */
/** @import {Route} from "./route.js" */

const VIEWS = { table, gallery, search, similar, map, schema, sync };
const POLL_MS = 1000;
/** Following a busy store may take this share of the time, so that a slow view stays usable. */
const BUSY_SHARE = 0.2;

/** @type {Store} */
let store;

/** A part of the page that is redrawn only when what it shows has changed, and never by a stale answer. */
class Region {
  /** @param {HTMLElement} element */
  constructor(element) {
    Object.assign(this, { element, subject: null, version: null, turn: 0 });
  }

  /** @type {(subject: unknown[], draw: () => Promise<Node[]>, report?: (message: string) => void) => Promise<void>} */
  async show(subject, draw, report = () => {}) {
    const key = JSON.stringify(subject);
    if (key === this.subject && store.version === this.version) return;
    const [isNew, turn] = [key !== this.subject, ++this.turn];
    Object.assign(this, { subject: key, version: store.version });
    if (isNew) this.element.ariaBusy = "true";
    const { nodes = [], message = "" } = await draw().then((nodes) => ({ nodes }), (failure) => failure);
    if (turn !== this.turn) return;
    const scroller = () => this.element.querySelector(".scroll, dl") ?? {};
    const { scrollTop, scrollLeft } = scroller();
    const unfolded = [...this.element.querySelectorAll("details")].map(({ open }) => open);
    fill(this.element, nodes);
    Object.assign(scroller(), { scrollLeft }, !isNew && { scrollTop });
    if (!isNew) this.element.querySelectorAll("details").forEach((details, at) => (details.open = unfolded[at]));
    this.element.ariaBusy = "false";
    report(message);
  }
}

const [frame, main, panel] = ["tabs", "view", "detail"].map((id) => new Region(part(id)));

/** @type {(collection?: Collection) => void} */
function drawCollections(collection) {
  const name = store.path.split("/").at(-1);
  document.title = collection ? `${collection.name} · ${name}` : name;
  const facts = `${size(store.log_bytes + store.index_file_bytes)}, ${store.writable ? "editable" : "read-only"}`;
  fill(part("store"), el("strong", { title: store.path }, name), el("span.muted", {}, facts));
  fill(part("collections"), store.collections.map((each) =>
    el("a", { href: link({ collection: each.name }), ariaCurrent: String(each === collection) },
      el("span", {}, each.name), el("small", {}, count(each.objects)))));
}

/** A filter that fits the collection, to show the syntax. @type {(collection: Collection) => string} */
function exampleFilter({ fields }) {
  const test = (family, text) => {
    const name = fields.find((field) => field.family === family)?.name;
    return name && `${/^[a-z_]\w*$/i.test(name) ? name : `"${name}"`} ${text}`;
  };
  return [test("text", "ILIKE 's%'"), test("number", "> 5")].filter(Boolean).join(" AND ") || "id < 100";
}

/** @type {(collection: Collection, route: Route, view: string) => Node[]} */
function drawFrame(collection, { where, order, like, words }, view) {
  const href = address("download", { collection: collection.name, where, order });
  drawCollections(collection);
  fill(part("title"), collection.name);
  fill(part("actions"),
    el("a.button", { href, download: `${collection.name}.json` }, "Download JSON"),
    store.writable && el("button.primary", { onclick: () => edit(collection) }, "New object"));
  const showsObjects = view !== "schema" && view !== "sync";
  part("filter").hidden = !showsObjects;
  part("where").placeholder = exampleFilter(collection);
  const texts = searchable(collection);
  part("search").hidden = !showsObjects || !texts.length;
  part("words").placeholder = `Words in ${texts.join(" or ")}${view === "similar" ? `, together with #${like}` : ""}`;
  const hasVectors = collection.fields.some(({ vector }) => vector);
  const offered = { search: Boolean(words), similar: Boolean(like), map: hasVectors, sync: collection.synced };
  const tab = (name) => {
    // No other view is narrowed by words, so none shows them in the box.
    const changes = name === "search" ? { view: name } : { view: name, words: "", after: "" };
    return el("a", { ...linkTo(changes), ariaCurrent: String(name === view) }, name[0].toUpperCase() + name.slice(1));
  };
  return Object.keys(VIEWS).filter((name) => offered[name] ?? true).map(tab);
}

/** @type {() => Promise<void>} */
async function render() {
  const route = current();
  const named = (name) => store.collections.find((collection) => collection.name === name);
  const collection = named(route.collection);
  if (!store.collections.length) {
    drawCollections();
    part("filter").hidden = true;
    return main.show([], async () => [el("p.nothing", {}, "This store has no collections yet.")]);
  }
  if (!collection) return location.replace(link({ collection: store.collections[0].name }));

  const { open, in: owner, ...shown } = route;
  const view = Object.hasOwn(VIEWS, route.view) ? route.view : "table";
  const opened = named(owner) ?? collection;
  part("detail").hidden = !open;
  await Promise.all([
    frame.show([shown], async () => drawFrame(collection, route, view)),
    main.show([shown], () => VIEWS[view](collection, route, store.writable), (message) => {
      Object.assign(part("error"), { textContent: message, hidden: !message });
    }),
    panel.show([opened.name, open], async () => (open ? detail(opened, open, store.writable) : [])),
  ]);
  for (const element of part("view").querySelectorAll("[data-id]")) {
    element.classList.toggle("open", opened === collection && element.dataset.id === open);
  }
}

/** @type {() => Promise<void>} */
async function refresh() {
  const report = (state, text) => Object.assign(part("status"), { className: state, textContent: text });
  try {
    store = await call("store");
  } catch (failure) {
    return void report("lost", failure instanceof TypeError ? "The inspector has stopped" : failure.message);
  }
  report("live", "Live");
  await render();
}

/** Whether redrawing now would take something out of the user's hands. @type {() => boolean} */
const isInUse = () =>
  !getSelection().isCollapsed || Boolean(document.querySelector("body:active, #view input:focus, #view select:focus"));

/** @type {() => Promise<void>} */
async function follow() {
  const started = performance.now();
  if (!store || !(document.hidden || isInUse())) await refresh();
  setTimeout(follow, Math.max(POLL_MS, (performance.now() - started) / BUSY_SHARE));
}

/** What the address last said for each box, so that other changes of it leave what is being typed alone. */
const applied = { where: null, words: null };

/** @type {() => void} */
function navigate() {
  const route = current();
  for (const box of Object.keys(applied)) {
    const text = route[box] ?? "";
    if (applied[box] !== `${route.collection} ${text}`) part(box).value = text;
    applied[box] = `${route.collection} ${text}`;
  }
  if (store) render();
}

part("filter").onsubmit = (event) => {
  event.preventDefault();
  go({ where: part("where").value.trim(), page: "", after: "" });
};
part("search").onsubmit = (event) => {
  event.preventDefault();
  const words = part("words").value.trim();
  const route = current();
  // Words that are typed over similar objects add to that search.
  const like = ["similar", "search"].includes(route.view) ? route.like : "";
  const viewWithoutWords = like ? "similar" : "table";
  go({ view: words ? "search" : viewWithoutWords, words, like, page: "", after: "" });
};
addEventListener("keydown", (event) => {
  if (part("editor").open) return;
  if (event.key === "Escape") go({ open: "", in: "" });
  if (event.key === "/" && !event.target.matches("input, textarea")) {
    event.preventDefault();
    part("where").select();
  }
});
addEventListener("hashchange", navigate);
addEventListener("edited", refresh);
navigate();
follow();
