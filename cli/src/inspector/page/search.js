// The hits of a search by words, which is a hybrid one if it also names an object to be like.

import { counted, duration, el, select } from "./dom.js";
import { digits, row } from "./objects.js";
import { go, linkTo } from "./route.js";
import { call } from "./server.js";

/** @import {Collection} from "./server.js" */

const PAGE = 50;
const MATCHES = ["any", "all", "phrase"];

/** The names of the fields that have a full-text index. @type {(collection: Collection) => string[]} */
export const searchable = ({ fields }) => fields.filter(({ full_text }) => full_text).map(({ name }) => name);

/** @type {import("./objects.js").View} */
export async function search(collection, route) {
  const { words, where, like, after } = route;
  const texts = searchable(collection);
  const text = texts.includes(route.text) ? route.text : texts[0];
  const match = MATCHES.includes(route.match) ? route.match : MATCHES[0];
  const vectors = collection.fields.filter(({ vector }) => vector).map(({ name }) => name);
  const field = vectors.includes(route.field) ? route.field : vectors[0];
  const query = { collection: collection.name, words, text, match, where, like, field, after, limit: PAGE };
  const found = await call("search", query);

  const measures = like ? ["score", "word_score", "distance"] : ["score"];
  const figure = (number) => el("td.number.measure", {}, number !== null && digits(number));
  const rows = found.objects.map((hit) => row(collection, hit, measures.map((name) => figure(hit[name]))));
  const heading = ({ name, type, family }) => el(`th.${family}`, {}, el("span", {}, name), el("small", {}, type));
  const headings = el("tr", {},
    heading({ name: "id", type: "Id", family: "number" }),
    measures.map((name) => el("th.number.measure", {}, name.replace("_", " "))),
    collection.fields.map(heading));
  const table = el("table.objects", {}, el("thead", {}, headings), el("tbody", {}, rows));
  const nothing = el("p.nothing", {}, where ? "No match has these words." : "No object has these words.");

  const choice = (label, key, options, value) =>
    Object.assign(select(options, value, (chosen) => go({ [key]: chosen, after: "" })), { ariaLabel: label });
  const turn = (sign, to, title, disabled) =>
    el("button", { title, ariaLabel: title, disabled, onclick: () => go({ after: to }) }, sign);
  const summary = `${counted(rows.length, after ? "more hit" : "hit")} in ${text}`;
  return [
    el("div.scroll", {}, rows.length ? table : nothing),
    el("footer", {},
      el("span.total", {}, like ? `${summary} or near #${like}` : summary),
      like && el("a.chip", linkTo({ like: "", after: "" }), "Words only"),
      el("span.muted", {}, duration(found.seconds)),
      el("span.pager", {},
        texts.length > 1 && [el("span.muted", {}, "Search in"), choice("Search in", "text", texts, text)],
        el("span.muted", {}, "Match"),
        choice("Match", "match", MATCHES, match),
        turn("«", "", "First page", !after),
        turn("›", found.next, "Next page", !found.next))),
  ];
}
