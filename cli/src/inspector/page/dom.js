// Building elements. Strings always become text nodes, so nothing that is stored is ever read as HTML.

/**
 * @param {string} name a tag and its classes, as in "a.button.primary"
 * @param {Record<string, unknown>} [properties]
 * @param {...(Node | string | false | null | undefined | Array<Node | string | false>)} children
 * @returns {HTMLElement}
 */
export function el(name, properties = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  fill(element, ...children);
  return Object.assign(element, properties);
}

/** @type {(parent: Element, ...children: unknown[]) => void} */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.flat(2).filter(Boolean));
}

/** @type {(id: string) => HTMLElement} */
export const part = (id) => document.getElementById(id);

/** @type {(options: string[], value: string, choose: (value: string) => void) => HTMLSelectElement} */
export function select(options, value, choose) {
  const items = options.map((option) => el("option", { value: option }, option));
  return el("select", { value, onchange: (event) => choose(event.target.value) }, items);
}

/** @type {(number: number) => string} */
export const count = (number) => number.toLocaleString("en");

/** @type {(number: number, noun: string) => string} */
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** @type {(bytes: number) => string} */
export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return power ? `${(bytes / 1000 ** power).toFixed(1)} ${"kMGT"[power - 1]}B` : `${bytes} B`;
}

/** @type {(seconds: number) => string} */
export const duration = (seconds) => `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
