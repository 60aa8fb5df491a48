// Objects as a table, as a gallery, and by their distance from one of them.

import { count, counted, duration, el } from "./dom.js";
import { go, linkTo } from "./route.js";
import { call } from "./server.js";
import { captions, portrait, similarTo, value } from "./values.js";

/** @import {Collection, Stored} from "./server.js" */
/** @typedef {(collection: Collection, route: import("./route.js").Route) => Promise<Node[]>} View */

const PAGE = 50;
const NEIGHBOURS = 47;
const SORTABLE = ["text", "number", "choice", "time", "link"];

/** One page, drawn by `draw`, above its pager. @type {(draw: Function) => View} */
const paged = (draw) => async (collection, route) => {
  const page = Math.max(1, Math.floor(Number(route.page)) || 1);
  const { where, order } = route;
  const offset = (page - 1) * PAGE;
  const found = await call("objects", { collection: collection.name, where, order, offset, limit: PAGE });
  const pages = Math.max(1, Math.ceil(found.total / PAGE));
  if (page > pages) go({ page: pages });
  const nothing = el("p.nothing", {}, where ? "No object matches this filter." : "This collection is empty.");
  const turn = (text, to, title) => {
    const disabled = to < 1 || to > pages || to === page;
    return el("button", { title, ariaLabel: title, disabled, onclick: () => go({ page: to }) }, text);
  };
  const onchange = ({ target }) => go({ page: target.value });
  const shown = found.objects.length ? `${count(offset + 1)}–${count(offset + found.objects.length)} of ` : "";
  return [
    el("div.scroll", {}, found.objects.length ? draw(collection, found.objects, route) : nothing),
    el("footer", {},
      el("span.total", {}, shown + counted(found.total, "object")),
      el("span.muted", {}, duration(found.seconds)),
      el("span.pager", {},
        turn("«", 1, "First page"),
        turn("‹", page - 1, "Previous page"),
        el("input", { type: "number", min: 1, max: pages, value: page, ariaLabel: "Page", onchange }),
        el("span.muted", {}, `of ${count(pages)}`),
        turn("›", page + 1, "Next page"),
        turn("»", pages, "Last page"))),
  ];
};

/**
 * An object in a table, with `measures` between its id and its fields.
 * @type {(collection: Collection, object: Stored, measures?: Node[]) => HTMLElement}
 */
export function row(collection, object, measures = []) {
  const open = { open: object.id, in: "" };
  const onclick = ({ target }) => {
    if (!target.closest("a") && getSelection().isCollapsed) go(open);
  };
  const cells = collection.fields.map((field) => el(`td.${field.family}`, {}, value(collection, object, field)));
  const element = el("tr", { onclick }, el("td.number", {}, el("a", linkTo(open), object.id)), measures, cells);
  element.dataset.id = object.id;
  return element;
}

/** A score or a distance. @type {(figure: number) => string} */
export function digits(figure) {
  if (figure !== 0 && Math.abs(figure) < 0.0001) return figure.toExponential(2);
  return Math.abs(figure) < 1000 ? figure.toFixed(4) : figure.toPrecision(6);
}

/** @type {View} */
export const table = paged((collection, objects, { order }) => {
  const heading = ({ name, type, family }) => {
    const [up, down] = [`${name}:asc`, `${name}:desc`];
    const label = [el("span", {}, name, order === up && " ↑", order === down && " ↓"), el("small", {}, type)];
    const next = linkTo({ order: order === up ? down : order === down ? "" : up, page: "" });
    return el(`th.${family}`, {}, SORTABLE.includes(family) ? el("a", next, label) : label);
  };
  const rows = objects.map((object) => row(collection, object));
  const headings = [{ name: "id", type: "Id", family: "number" }, ...collection.fields].map(heading);
  return el("table.objects", {}, el("thead", {}, el("tr", {}, headings)), el("tbody", {}, rows));
});

/** @type {(collection: Collection, object: Stored, badge?: string) => HTMLElement} */
function card(collection, object, badge) {
  const [title, subtitle] = captions(collection, object);
  const picture = portrait(collection, object);
  const hasVector = collection.fields.some(({ name }) => object.values[name]?.bars?.length);
  const element = el(picture ? "article.card" : "article.card.wordy", {},
    el("a.face", linkTo({ open: object.id, in: "" }), picture, el("strong", {}, title), el("span.muted", {}, subtitle)),
    el("div.foot", {}, el("span.muted", {}, `#${object.id}`), badge && el("span.badge", {}, badge)),
    hasVector && el("a.chip.more", linkTo(similarTo(collection, object)), "Find similar"));
  element.dataset.id = object.id;
  return element;
}

/** @type {View} */
export const gallery = paged((collection, objects) => el("div.cards", {}, objects.map((one) => card(collection, one))));

/** @type {View} */
export async function similar(collection, route) {
  const vectors = collection.fields.filter(({ vector }) => vector);
  const field = vectors.find(({ name }) => name === route.field) ?? vectors[0];
  const query = { collection: collection.name, id: route.like, field: field?.name, where: route.where };
  const found = await call("similar", { ...query, limit: NEIGHBOURS });
  const origin = card(collection, found.origin, "query");
  origin.classList.add("origin");
  const hits = found.objects.map((hit) => card(collection, hit, digits(hit.distance)));
  const measure = `${field.vector.metric} distance of ${field.name}`;
  return [
    el("div.scroll", {}, el("div.cards", {}, origin, hits)),
    el("footer", {},
      el("span.total", {}, `The ${hits.length} nearest to #${route.like} by ${measure}`),
      el("span.muted", {}, duration(found.seconds))),
  ];
}
