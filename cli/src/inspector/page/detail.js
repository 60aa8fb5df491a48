// The side panel: one object in full.

import { count, el } from "./dom.js";
import { edit, remove } from "./editor.js";
import { link, linkTo } from "./route.js";
import { address, call } from "./server.js";
import { value } from "./values.js";

/** @import {Collection, Field, Stored} from "./server.js" */

/** Longer text and JSON is folded away. */
const FOLDED_FROM = 2000;

/** @type {(collection: Collection, object: Stored, field: Field) => Node[]} */
function entry(collection, object, field) {
  const text = object.values[field.name]?.text;
  const folded = (summary) => el("details", {}, el("summary", {}, summary), text);
  const isLong = text?.length > FOLDED_FROM && ["text", "json"].includes(field.family);
  return [
    el("dt", {}, field.name, el("small", {}, field.type)),
    el(`dd.${field.family}`, {},
      isLong ? folded(`${text.slice(0, 200)}…`) : value(collection, object, field),
      text && field.vector && folded(`${count(field.vector.dims)} numbers`)),
  ];
}

/** @type {(collection: Collection, id: string, writable: boolean) => Promise<Node[]>} */
export async function detail(collection, id, writable) {
  const close = el("a.button.close", { ...linkTo({ open: "", in: "" }), title: "Esc", ariaLabel: "Close" }, "×");
  const header = el("header", {}, el("h2", {}, `${collection.name} ${id}`), close);
  let object;
  try {
    object = await call("object", { collection: collection.name, id });
  } catch (failure) {
    return [header, el("p.nothing", {}, failure.message)];
  }
  const backlinks = object.backlinks.filter((from) => from.count > 0).map(({ collection, where, ...from }) =>
    el("a.chip", { href: link({ collection, where }) }, `${collection}.${from.field}: ${count(from.count)}`));
  const href = address("download", { collection: collection.name, where: `id = ${object.id}` });
  return [
    header,
    el("div.tools", {},
      writable && el("button.primary", { onclick: () => edit(collection, object) }, "Edit"),
      el("a.button", { href, download: `${collection.name}-${id}.json` }, "JSON"),
      writable && el("button.danger", { onclick: () => remove(collection, id) }, "Delete")),
    el("dl", {},
      collection.fields.map((field) => entry(collection, object, field)),
      backlinks.length > 0 && [el("dt", {}, "Referred to by"), el("dd", {}, backlinks)]),
  ];
}
