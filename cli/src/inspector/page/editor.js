// The dialogs that create, edit, delete and dismiss. Only the fields that were touched are sent.

import { el, fill, part, select } from "./dom.js";
import { go } from "./route.js";
import { call } from "./server.js";

/** @import {Collection, Field, Stored} from "./server.js" */

const EXAMPLES = { time: "2026-12-20T14:30:00Z", vector: "[0.1, 0.2]", links: "[1, 2]", link: "an id", json: "JSON" };

/**
 * Shows a form until `submit` succeeds.
 * @type {(title: string, body: unknown, button: Node, submit: () => Promise<void>) => void}
 */
function ask(title, body, button, submit) {
  const dialog = part("editor");
  const error = el("pre.error", { hidden: true, role: "alert" });
  const onsubmit = async (event) => {
    event.preventDefault();
    button.disabled = true;
    try {
      await submit();
      dialog.close();
      dispatchEvent(new Event("edited"));
    } catch (failure) {
      Object.assign(error, { textContent: failure.message, hidden: false });
    }
    button.disabled = false;
  };
  const cancel = el("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const tools = el("div.tools", {}, cancel, button);
  fill(dialog, el("form", { onsubmit }, el("h2", {}, title), el("div.scroll", {}, body), error, tools));
  dialog.showModal();
}

/** @type {(file: File) => Promise<string>} */
const asBase64 = (file) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(`base64:${reader.result.split(",").at(-1)}`);
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });

/** @type {(field: Field, text: string) => HTMLElement} */
function control(field, text) {
  if (field.family === "bytes") return el("input", { type: "file" });
  if (field.choices) return select(field.optional ? ["", ...field.choices] : field.choices, text, () => {});
  const placeholder = field.type.includes("Duration") ? "seconds" : (EXAMPLES[field.family] ?? "");
  const tag = ["text", "json", "vector"].includes(field.family) ? "textarea" : "input";
  return el(tag, { value: text, placeholder, spellcheck: false });
}

/** Edits an object, or creates one. @type {(collection: Collection, object?: Stored) => void} */
export function edit(collection, object) {
  const touched = new Map();
  const row = (field, at) => {
    const text = (object ? object.values[field.name]?.text : field.default) ?? null;
    const input = Object.assign(control(field, text ?? ""), { name: field.name, id: `field-${at}` });
    const none = el("input", { type: "checkbox", checked: text === null, ariaLabel: `${field.name} is null` });
    const read = () => {
      if (none.checked) return null;
      if (field.family !== "bytes") return input.value;
      return input.files.length ? asBase64(input.files[0]) : undefined;
    };
    none.oninput = () => touched.set(field.name, read);
    input.oninput = () => {
      none.checked = false;
      touched.set(field.name, read);
    };
    return el("div.field", {},
      el("label", { htmlFor: input.id }, field.name, el("small", {}, field.type)),
      input,
      field.optional && el("label.muted", {}, none, "null"));
  };
  const title = object ? `Edit ${collection.name} ${object.id}` : `New object in ${collection.name}`;
  ask(title, collection.fields.map(row), el("button.primary", {}, "Save"), async () => {
    const values = await Promise.all([...touched].map(async ([name, read]) => [name, await read()]));
    const body = JSON.stringify(Object.fromEntries(values));
    const { id } = await call("object", { collection: collection.name, id: object?.id }, { method: "POST", body });
    if (!object) go({ open: id, in: "" });
  });
}

/** @type {(collection: Collection, id: string) => void} */
export function remove(collection, id) {
  const warning = el("p", {}, "This cannot be undone. References to it are cleared or cascade, as the schema says.");
  ask(`Delete ${collection.name} ${id}?`, warning, el("button.danger", {}, "Delete"), async () => {
    await call("object", { collection: collection.name, id }, { method: "DELETE" });
    go({ open: "", in: "" });
  });
}

/** @type {(id: string) => void} */
export function dismiss(id) {
  const warning = el("p", {}, "The store forgets what the transaction had written. This cannot be undone.");
  ask(`Dismiss rejection ${id}?`, warning, el("button.danger", {}, "Dismiss"), async () => {
    await call("rejection", { id }, { method: "DELETE" });
  });
}
