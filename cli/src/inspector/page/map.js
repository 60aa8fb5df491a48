// The 2-D map of a vector field: drag to pan, scroll to zoom, point to preview, click to open.

import { count, counted, el, fill, select } from "./dom.js";
import { go } from "./route.js";
import { call } from "./server.js";
import { captions, portrait } from "./values.js";

/** @typedef {{id: string, x: number, y: number, label: ?string, amount: ?number, colour?: string}} Point */

const PALETTE = [
  "#4f6bed", "#f08c2e", "#2fa866", "#e0475b", "#9a5fe0", "#18aec4", "#e868b4", "#b5b021", "#96633f", "#5f8f96",
  "#8fd14f", "#f5c542",
];
const GREY = "#9aa0ae";
const COLOURING = ["text", "choice", "link", "number", "time"];
/** How near the pointer must be to a point, in pixels. */
const REACH = 12;

/** Pan and zoom, kept while the same map is drawn again. */
let camera = {};

/** Colours the points, and returns the legend. @type {(points: Point[], focus: Function) => Node[]} */
function paint(points, focus) {
  const tally = new Map();
  for (const { label } of points) tally.set(label, (tally.get(label) ?? 0) + 1);
  const measured = points.filter(({ amount }) => amount !== null).sort((a, b) => a.amount - b.amount);
  const swatch = (colour) => {
    const element = el("i");
    element.style.background = colour;
    return element;
  };
  if (tally.size > PALETTE.length && measured.length) {
    const ramp = (share) => `hsl(${260 - 220 * share} 70% ${45 + 10 * share}%)`;
    const [least, span] = [measured[0].amount, measured.at(-1).amount - measured[0].amount || 1];
    for (const point of measured) point.colour = ramp((point.amount - least) / span);
    const steps = [0, 0.25, 0.5, 0.75, 1].map((share) => measured[Math.round(share * (measured.length - 1))]);
    return steps.map((point) => el("li", {}, swatch(point.colour), el("span", {}, point.label)));
  }
  const common = [...tally].filter(([label]) => label !== null).sort((a, b) => b[1] - a[1]).slice(0, PALETTE.length);
  common.sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
  const colours = new Map(common.map(([label], at) => [label, PALETTE[at]]));
  for (const point of points) point.colour = colours.get(point.label) ?? (colours.size ? GREY : PALETTE[0]);
  const item = (label, colour, number) =>
    el("li", { onpointerenter: () => focus(colour), onpointerleave: () => focus(null) },
      swatch(colour), el("span", {}, label), el("small", {}, count(number)));
  const others = points.filter(({ colour }) => colour === GREY).length;
  const items = common.map(([label, number]) => item(label, colours.get(label), number));
  return [...items, others > 0 && item("other", GREY, others)];
}

/** @type {(points: Point[], preview: (point: Point) => Promise<Node[]>) => Node[]} */
function plot(points, preview) {
  const canvas = el("canvas", { role: "img", ariaLabel: "Map of the vectors" });
  const tip = el("div.tip", { hidden: true });
  const extent = (axis) => [Math.min, Math.max].map((pick) => pick(...points.map((point) => point[axis])));
  const [[left, right], [top, bottom]] = [extent("x"), extent("y")];
  let [hovered, focused, dragged] = [null, null, 0];

  const projection = () => {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const scale = 0.9 * camera.zoom * Math.min(width / (right - left || 1), height / (bottom - top || 1));
    return ({ x, y }) => [
      width / 2 + camera.x + (x - (left + right) / 2) * scale,
      height / 2 + camera.y + (y - (top + bottom) / 2) * scale,
    ];
  };
  const draw = () => {
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const [pen, place] = [canvas.getContext("2d"), projection()];
    const radius = (points.length < 300 ? 5 : 3) * camera.zoom ** 0.25;
    pen.scale(devicePixelRatio, devicePixelRatio);
    for (const point of points) {
      pen.globalAlpha = focused && point.colour !== focused ? 0.08 : 0.85;
      pen.fillStyle = point.colour ?? GREY;
      pen.beginPath();
      pen.arc(...place(point), point === hovered ? radius * 2 : radius, 0, 2 * Math.PI);
      pen.fill();
    }
  };
  const hover = async ({ offsetX, offsetY }) => {
    const place = projection();
    const distance = (point) => Math.hypot(place(point)[0] - offsetX, place(point)[1] - offsetY);
    const nearest = points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
    const point = distance(nearest) < REACH ? nearest : null;
    if (point === hovered) return;
    [hovered, tip.hidden] = [point, true];
    canvas.classList.toggle("pointing", Boolean(point));
    draw();
    const content = point && (await preview(point));
    if (!point || point !== hovered) return;
    fill(tip, content);
    const beside = (at, room, length) => `${at + length + 16 > room ? at - length - 16 : at + 16}px`;
    tip.hidden = false;
    tip.style.left = beside(offsetX, canvas.clientWidth, tip.offsetWidth);
    tip.style.top = beside(offsetY, canvas.clientHeight, tip.offsetHeight);
  };

  canvas.onpointerdown = () => (dragged = 0);
  canvas.onpointerleave = () => hover({ offsetX: -Infinity, offsetY: -Infinity });
  canvas.onpointermove = (event) => {
    if (!event.buttons) return void hover(event);
    dragged += Math.abs(event.movementX) + Math.abs(event.movementY);
    Object.assign(camera, { x: camera.x + event.movementX, y: camera.y + event.movementY });
    draw();
  };
  canvas.onclick = () => {
    if (hovered && dragged < 4) go({ open: hovered.id, in: "" });
  };
  canvas.ondblclick = () => draw(Object.assign(camera, { x: 0, y: 0, zoom: 1 }));
  canvas.onwheel = (event) => {
    event.preventDefault();
    const zoom = Math.min(200, Math.max(0.5, camera.zoom * Math.exp(-event.deltaY / 400)));
    const around = (pointer, shift) => pointer + ((shift - pointer) * zoom) / camera.zoom;
    const [x, y] = [event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2];
    Object.assign(camera, { x: around(x, camera.x), y: around(y, camera.y), zoom });
    draw();
  };
  const legend = paint(points, (colour) => {
    focused = colour;
    draw();
  });
  new ResizeObserver(draw).observe(canvas);
  return [el("div.plot", {}, canvas, tip), el("ul.legend", {}, legend)];
}

/** @type {import("./objects.js").View} */
export async function map(collection, route) {
  const names = (fields) => fields.map(({ name }) => name);
  const vectors = names(collection.fields.filter(({ vector }) => vector));
  // A field with an ordinary index is the likeliest to be a category.
  const rank = ({ family, indexes }) => COLOURING.indexOf(family) + (indexes === "index" ? 0 : indexes ? 20 : 10);
  const plain = collection.fields.filter(({ family }) => COLOURING.includes(family));
  const colours = names(plain.sort((a, b) => rank(a) - rank(b)));
  const field = vectors.includes(route.field) ? route.field : vectors[0];
  const colour = colours.includes(route.colour) ? route.colour : colours[0];
  const { points, total } = await call("map", { collection: collection.name, field, colour, where: route.where });
  const key = JSON.stringify([collection.name, field, route.where]);
  if (camera.key !== key) camera = { key, x: 0, y: 0, zoom: 1 };

  const preview = async ({ id }) => {
    const object = await call("object", { collection: collection.name, id }).catch(() => ({ values: {} }));
    const lines = captions(collection, object).map((text) => el("span", {}, text.slice(0, 200)));
    return [portrait(collection, object), lines, el("span.muted", {}, `#${id}`)];
  };
  const choice = (label, options, value, name) =>
    el("label", {}, label, select(options, value, (next) => go({ [name]: next })));
  const sample = points.length < total ? `A sample of ${count(points.length)} from ` : "";
  return [
    points.length ? el("div.map", {}, plot(points, preview)) : el("p.nothing.scroll", {}, "No match has a vector."),
    el("footer", {},
      el("span.total", {}, sample + counted(total, "vector")),
      el("span.muted", {}, "Drag to pan, scroll to zoom, click to open"),
      el("span.pager", {},
        vectors.length > 1 && choice("Field", vectors, field, "field"),
        colours.length > 0 && choice("Colour by", colours, colour, "colour"))),
  ];
}
