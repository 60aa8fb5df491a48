// What the store has yet to send, and what the hub has rejected. A transaction can span collections, so all are shown.

import { counted, el, size } from "./dom.js";
import { dismiss } from "./editor.js";
import { linkTo } from "./route.js";
import { call } from "./server.js";

/**
 * @typedef {{collection: string, kind: string, id: ?string, fields: Array<{name: string, text: ?string}>}} Edit
 * @typedef {{edits: Edit[], has_more: boolean}} EditList
 */

/** @type {(edit: Edit) => HTMLElement} */
function row({ collection, kind, id, fields }) {
  const object = id && kind !== "remove"
    ? el("a.chip", linkTo({ open: id, in: collection }), `${collection} ${id}`)
    : `${collection} ${id ?? ""}`;
  const field = ({ name, text }) =>
    el("div", {}, el("span.muted", {}, `${name}: `), text || el("span.null", {}, text === null ? "null" : "empty"));
  return el("tr", {}, el("td", {}, kind), el("td", {}, object), el("td", {}, fields.map(field)));
}

/** `command` lists them all. @type {(list: EditList, command: string) => Array<Node | false>} */
const edits = (list, command) => [
  list.edits.length > 0 && el("table.edits", {}, el("tbody", {}, list.edits.map(row))),
  list.has_more && el("p.muted", {}, `These are the first edits; “nearbox ${command}” lists more.`),
];

/** @type {(collection: unknown, route: unknown, writable: boolean) => Promise<Node[]>} */
export async function sync(_collection, _route, writable) {
  const { pending, rejected, rejections } = await call("outbox");
  const rejection = ({ id, reason, list }) =>
    el("article.rejection", {},
      el("header", {},
        el("strong", {}, `Rejection ${id}`),
        el("span.danger", {}, reason),
        writable && el("button", { onclick: () => dismiss(id) }, "Dismiss")),
      edits(list, "rejections"));
  return [
    el("div.scroll.outbox", {},
      el("section.rejected", {},
        el("h3", {}, `${counted(rejected, "transaction")} rejected`),
        rejections.map(rejection),
        rejected > rejections.length && el("p.muted", {}, "These are the oldest; “nearbox rejections” lists all.")),
      el("section.pending", {},
        el("h3", {}, `${counted(pending.transactions, "transaction")} pending, ${size(pending.bytes)}`),
        edits(pending.list, "pending"))),
  ];
}
