// Turns the topology into pixels: where each router, link and name goes.

import { fit, layOut } from "./layout.js";
import { byName, shorten } from "./words.js";

/** @typedef {import("./layout.js").Point} Point */
/** @typedef {{nodes: string[], links: {name: string, ends: import("./layout.js").Edge}[]}} Graph */
/**
 * Finds room for lines of text beside one of a geometry's nodes or links, clear of
 * those that it placed before, and returns their middle.
 * @typedef {(owner: Point, lines: string[]) => Point} Labeller
 */
/**
 * @typedef {object} Geometry
 * @property {number} radius of a router
 * @property {number} font the size of its name
 * @property {(Point & {name: string, text: string, label: Point})[]} nodes
 * @property {(Point & {name: string, d: string, at: (t: number) => Point, length: number})[]} links with their middles
 * @property {() => Labeller} labeller starts a drawing
 */

/** @param {import("./feed.js").Feed} feed @returns {Graph} */
export function graphOf(feed) {
  const nodes = [...feed.table("nodes").keys()].sort().sort(byName);
  const index = new Map(nodes.map((name, i) => [name, i]));
  const links = feed.rows("links").filter((link) => !link.retired).map((link) => link.name).sort().map((name) => {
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

/** The distance between lines of text, in font sizes. */
export const leading = 1.1;

const clamp = (least, value, most) => Math.max(least, Math.min(most, value));

function measure(graph, layout, width, height) {
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const room = Math.sqrt((width * height) / Math.max(1, layout.length));
  const radius = clamp(5, room / 13, 1.25 * rem), font = clamp(9, room / 9.5, 1.2 * rem);
  const points = fit(layout, width, height, { x: radius + 4.5 * font, y: 1.6 * radius + 2.4 * font }, 20 * rem);
  const links = curves(graph, points, radius);
  const pen = document.createElement("canvas").getContext("2d");
  pen.font = `600 ${font}px ${getComputedStyle(document.body).fontFamily}`;

  const nodes = graph.nodes.map((name, i) => ({ ...points[i], name, text: shorten(name, 20) }));

  // What a text should keep off, and how much that matters to others and to its owner.
  const obstacles = nodes.map((owner) => ({ x: owner.x, y: owner.y, w: radius * 1.3, h: radius * 1.3, owner, cost: 20, ownCost: 0 }));
  for (const owner of links) {
    const step = font / owner.length, w = radius / 2;
    for (let t = step; t < 1; t += step) obstacles.push({ ...owner.at(t), w, h: w, owner, cost: 1, ownCost: 0.25 });
  }
  const placeAmong = (taken) => (owner, lines) => {
    const w = Math.max(...lines.map((line) => pen.measureText(line).width)) / 2, h = (font * (lines.length * leading + 0.1)) / 2;
    const box = freest(owner, radius * 1.6, w, h, taken, { width, height });
    taken.push({ ...box, owner, cost: 20, ownCost: 0 });
    return { x: box.x, y: box.y };
  };
  for (const node of nodes) node.label = placeAmong(obstacles)(node, [node.text]);
  return { radius, font, nodes, links, labeller: () => placeAmong([...obstacles]) };
}

/** Links between the same two routers bow apart, far enough for each to bear a mark. */
function curves(graph, points, radius) {
  const bundles = new Map();
  for (const link of graph.links) bundles.set(`${link.ends}`, [...(bundles.get(`${link.ends}`) ?? []), link]);
  return [...bundles.values()].flatMap((bundle) =>
    bundle.map(({ name, ends }, i) => {
      const [a, z] = ends.map((end) => points[end]);
      const length = Math.hypot(z.x - a.x, z.y - a.y) || 1, bow = ((i - (bundle.length - 1) / 2) * 2.6 * radius) / length;
      const dx = (a.y - z.y) * bow, dy = (z.x - a.x) * bow;
      const x = (a.x + z.x) / 2 + dx, y = (a.y + z.y) / 2 + dy;
      const along = (from, to, out, t) => from + (to - from) * t + 4 * t * (1 - t) * out;
      const at = (t) => ({ x: along(a.x, z.x, dx, t), y: along(a.y, z.y, dy, t) });
      return { name, x, y, at, length, d: `M${a.x} ${a.y}Q${x + dx} ${y + dy} ${z.x} ${z.y}` };
    }),
  );
}

const compass = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];

/** Finds the place beside a point where a box, of half-width w and half-height h, covers least. */
function freest(point, gap, w, h, obstacles, { width, height }) {
  let best;
  for (const [dx, dy] of compass) {
    const away = gap / Math.hypot(dx, dy);
    const x = point.x + dx * (away + w), y = point.y + dy * (away + h);
    let cost = x < w || x > width - w || y < h || y > height - h ? 100 : 0;
    for (const o of obstacles) {
      if (Math.abs(o.x - x) < o.w + w && Math.abs(o.y - y) < o.h + h) cost += o.owner === point ? o.ownCost : o.cost;
    }
    if (!best || cost < best.cost) best = { x, y, w, h, cost };
  }
  return best;
}
