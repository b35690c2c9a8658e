// Turns the topology into pixels: where each router, link and name goes.

import { fit, layOut } from "./layout.js";
import { byName, shorten } from "./words.js";

/** @typedef {import("./layout.js").Point} Point */
/** @typedef {{nodes: string[], links: {name: string, ends: import("./layout.js").Edge}[]}} Graph */
/**
 * @typedef {object} Geometry
 * @property {number} radius of a router
 * @property {number} font the size of its name
 * @property {(Point & {name: string, text: string, label: Point})[]} nodes
 * @property {(Point & {name: string, d: string})[]} links with their middles
 * @property {(point: Point, text: string) => Point} beside finds room for one more text
 */

/** @param {import("./feed.js").Feed} feed @returns {Graph} */
export function graphOf(feed) {
  const nodes = [...feed.table("nodes").keys()].sort().sort(byName);
  const index = new Map(nodes.map((name, i) => [name, i]));
  const links = [...feed.table("links").keys()].sort().map((name) => {
    const { a, z } = feed.table("links").get(name);
    return { name, ends: [index.get(a?.node), index.get(z?.node)].sort((i, j) => i - j) };
  });
  return { nodes, links: links.filter(({ ends }) => !ends.includes(undefined)) };
}

let laidOut = {};
let drawn = {};

/** @param {Graph} graph @param {number} width @param {number} height @returns {Geometry} */
export function geometryOf(graph, width, height) {
  const key = JSON.stringify(graph);
  if (laidOut.key !== key) laidOut = { key, points: layOut(graph.nodes.length, graph.links.map((link) => link.ends)) };
  if (drawn.key !== key || drawn.width !== width || drawn.height !== height) {
    drawn = { key, width, height, geometry: measure(graph, laidOut.points, width, height) };
  }
  return drawn.geometry;
}

const clamp = (least, value, most) => Math.max(least, Math.min(most, value));

function measure(graph, layout, width, height) {
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const room = Math.sqrt((width * height) / Math.max(1, layout.length));
  const radius = clamp(5, room / 13, 1.25 * rem), font = clamp(9, room / 9.5, 1.2 * rem);
  const points = fit(layout, width, height, { x: radius + 4.5 * font, y: 1.6 * radius + 2.4 * font }, 20 * rem);
  const links = curves(graph, points, radius);
  const pen = document.createElement("canvas").getContext("2d");
  pen.font = `600 ${font}px ${getComputedStyle(document.body).fontFamily}`;

  // What a name should keep off, and how much that matters.
  const obstacles = points.map((p) => ({ ...p, w: radius * 1.3, h: radius * 1.3, cost: 20 }));
  for (const [a, z] of graph.links.map(({ ends }) => ends.map((i) => points[i]))) {
    const step = font / (Math.hypot(z.x - a.x, z.y - a.y) || 1), w = radius / 2;
    for (let t = step; t < 1; t += step) obstacles.push({ x: a.x + (z.x - a.x) * t, y: a.y + (z.y - a.y) * t, w, h: w, cost: 1 });
  }
  const place = (point, text) => freest(point, radius * 1.6, pen.measureText(text).width / 2, font * 0.6, obstacles, width);
  const nodes = graph.nodes.map((name, i) => {
    const text = shorten(name, 20);
    const box = place(points[i], text);
    obstacles.push({ ...box, cost: 20 });
    return { ...points[i], name, text, label: { x: box.x, y: box.y } };
  });
  return { radius, font, nodes, links, beside: place };
}

/** Links between the same two routers bow apart. */
function curves(graph, points, radius) {
  const bundles = new Map();
  for (const link of graph.links) bundles.set(`${link.ends}`, [...(bundles.get(`${link.ends}`) ?? []), link]);
  return [...bundles.values()].flatMap((bundle) =>
    bundle.map(({ name, ends }, i) => {
      const [a, z] = ends.map((end) => points[end]);
      const bow = ((i - (bundle.length - 1) / 2) * 2 * radius) / (Math.hypot(z.x - a.x, z.y - a.y) || 1);
      const dx = (a.y - z.y) * bow, dy = (z.x - a.x) * bow;
      const x = (a.x + z.x) / 2 + dx, y = (a.y + z.y) / 2 + dy;
      return { name, x, y, d: `M${a.x} ${a.y}Q${x + dx} ${y + dy} ${z.x} ${z.y}` };
    }),
  );
}

const compass = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];

/** Finds the place beside a point where a box, of half-width w and half-height h, covers least. */
function freest(point, gap, w, h, obstacles, width) {
  let best;
  for (const [dx, dy] of compass) {
    const away = gap / Math.hypot(dx, dy);
    const x = point.x + dx * (away + w), y = point.y + dy * (away + h);
    let cost = x < w || x > width - w ? 100 : 0;
    for (const o of obstacles) if (Math.abs(o.x - x) < o.w + w && Math.abs(o.y - y) < o.h + h) cost += o.cost;
    if (!best || cost < best.cost) best = { x, y, w, h, cost };
  }
  return best;
}
