// What is shown is kept in the address, so links, reloading and the back button all work.

/**
 * @typedef {Partial<Record<
 *   "collection" | "view" | "where" | "order" | "page" | "like" | "field" | "colour" | "open" | "in" |
 *   "words" | "match" | "text" | "after", string
 * >>} Route `open` is the id of the object in the side panel, and `in` its collection if that is another. `text` is the
 *   field that `words` are looked for in, and `after` the last hit of the page before.
 */

/** @type {() => Route} */
export const current = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** @type {(values: Record<string, unknown>) => string} */
export const encode = (values) => String(new URLSearchParams(Object.entries(values).filter(([, value]) => value)));

/** @type {(route: Route) => string} */
export const link = (route) => `#${encode(route)}`;

/** A link to what is shown, with some changes. An empty value removes its key. @type {(changes: Route) => string} */
export const changed = (changes) => link({ ...current(), ...changes });

/** @type {(changes: Route) => void} */
export function go(changes) {
  location.hash = changed(changes);
}

/** A link that applies its changes to whatever is shown when it is used. @type {(changes: Route) => object} */
export function linkTo(changes) {
  const update = (event) => (event.currentTarget.href = changed(changes));
  return { href: changed(changes), onpointerdown: update, onclick: update };
}
