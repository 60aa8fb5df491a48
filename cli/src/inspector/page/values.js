// How one value is shown.

import { el } from "./dom.js";
import { current, linkTo } from "./route.js";
import { address } from "./server.js";

/** @import {Collection, Field, Stored} from "./server.js" */

/** Pictures up to this wide are enlarged without blurring. */
const PIXEL_ART = 64;

/** @type {(collection: Collection, object: Stored, field: Field) => string} */
export function bytesAddress(collection, object, field) {
  const { stamp } = object.values[field.name];
  return address("bytes", { collection: collection.name, id: object.id, field: field.name, stamp });
}

/** @type {(collection: Collection, object: Stored, field: Field) => HTMLElement} */
function picture(collection, object, field) {
  const onload = ({ target }) => target.classList.toggle("pixels", target.naturalWidth <= PIXEL_ART);
  const alt = object.values[field.name].text;
  return el("img.picture", { loading: "lazy", src: bytesAddress(collection, object, field), alt, onload });
}

/** The object's first picture, if it has one. @type {(collection: Collection, object: Stored) => ?HTMLElement} */
export function portrait(collection, object) {
  const field = collection.fields.find(({ name }) => object.values[name]?.picture);
  return field ? picture(collection, object, field) : null;
}

/** The first few values that say what an object is. @type {(collection: Collection, object: Stored) => string[]} */
export function captions(collection, object) {
  const of = (...families) => collection.fields.filter(({ family }) => families.includes(family));
  const texts = of("text").map(({ name }) => object.values[name]?.text);
  const others = of("choice", "number", "time").map(
    ({ name }) => object.values[name] && `${name} ${object.values[name].text}`,
  );
  return [...texts, ...others].filter(Boolean).slice(0, 2);
}

/** @type {(elements: number[]) => HTMLElement} */
function bars(elements) {
  const [step, height] = [4, 36];
  const canvas = el("canvas.bars", { width: elements.length * step, height });
  const [top, bottom] = [Math.max(0, ...elements), Math.min(0, ...elements)];
  const scale = (height - 2) / (top - bottom || 1);
  const pen = canvas.getContext("2d");
  elements.forEach((element, at) => {
    pen.fillStyle = element < 0 ? "#e8834a" : "#6a76e8";
    pen.fillRect(at * step, 1 + (top - Math.max(element, 0)) * scale, step - 1, Math.abs(element) * scale + 1);
  });
  return canvas;
}

/** @type {(collection: Collection, object: Stored, field: Field) => Array<Node | string | false>} */
export function value(collection, object, field) {
  const cell = object.values[field.name];
  if (!cell) return [el("span.null", {}, "null")];
  if (cell.picture) return [picture(collection, object, field)];
  if (cell.links) {
    const link = (id) => el("a.chip", linkTo({ open: id, in: field.target }), `${field.target} ${id}`);
    return [...cell.links.map(link), cell.more > 0 && el("span.muted", {}, `and ${cell.more} more`)];
  }
  if (cell.bars?.length) {
    const similar = linkTo({ ...similarTo(collection, object), field: field.name });
    return [bars(cell.bars), el("a.chip", similar, "Find similar")];
  }
  if (field.family === "bytes") {
    const download = `${collection.name}-${object.id}-${field.name}`;
    return [el("a", { href: bytesAddress(collection, object, field), download }, cell.text)];
  }
  return [cell.text || el("span.null", {}, "empty")];
}

/** @type {(collection: Collection, object: Stored) => import("./route.js").Route} */
export function similarTo(collection, object) {
  const elsewhere = current().collection !== collection.name;
  const forgotten = elsewhere ? { where: "", order: "", colour: "" } : {};
  const closed = { page: "", open: "", in: "", words: "", after: "" };
  return { collection: collection.name, view: "similar", like: object.id, ...closed, ...forgotten };
}
