// A collection's sizes, fields and indexes.

import { count, el, size } from "./dom.js";
import { link } from "./route.js";

/** @type {import("./objects.js").View} */
export async function schema(collection) {
  const figure = (label, text) => el("div", {}, el("strong", {}, text), el("span.muted", {}, label));
  const row = ({ name, type, target, indexes, default: initial }) =>
    el("tr", {},
      el("td", {}, name),
      el("td.json", {}, target ? el("a", { href: link({ collection: target, view: "schema" }) }, type) : type),
      el("td", {}, indexes && el("span.badge", {}, name === collection.identity ? `${indexes}; identity` : indexes)),
      el("td.json.muted", {}, initial));
  const recalls = collection.fields
    .filter(({ vector }) => typeof vector?.measured_recall === "number")
    .map(({ name, vector }) => figure(`measured recall of ${name}`, vector.measured_recall.toFixed(3)));
  const headings = ["Field", "Type", "Indexes", "Default"].map((text) => el("th", {}, text));
  return [
    el("div.scroll", {},
      el("div.figures", {},
        figure("objects", count(collection.objects)),
        figure("data", size(collection.object_bytes)),
        figure("indexes", size(collection.index_bytes)),
        figure("vector indexes", size(collection.vector_index_bytes)),
        collection.fields.some(({ full_text }) => full_text) &&
          figure("full-text indexes", size(collection.text_index_bytes)),
        // They are in the inspector's own memory, once it has searched under a filter.
        collection.filter_column_bytes > 0 && figure("filter columns", size(collection.filter_column_bytes)),
        recalls),
      el("table", {}, el("thead", {}, el("tr", {}, headings)), el("tbody", {}, collection.fields.map(row)))),
  ];
}
