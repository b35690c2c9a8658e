// @ts-check
// The map's marks on a link that loses, delays or drops packets: an arrow for each direction that does.

import { svg } from "./dom.js";
import { briefly, impairmentsOf, weight } from "./impairments.js";
import { shorten } from "./words.js";

/** @typedef {import("./impairments.js").Impairment} Impairment */
/** @typedef {import("./geometry.js").Geometry} Geometry */
/** @typedef {import("./layout.js").Point} Point */

/**
 * Gathers the incidents' figures by link.
 * @param {import("./feed.js").Row[]} incidents @returns {Map<string, Impairment[]>}
 */
export function impairmentsByLink(incidents) {
  /** @type {Map<string, Impairment[]>} */
  const byLink = new Map();
  for (const impairment of incidents.flatMap(impairmentsOf)) {
    if (impairment.link) byLink.set(impairment.link, [...(byLink.get(impairment.link) ?? []), impairment]);
  }
  return byLink;
}

/** A line of text for each. @param {Impairment[]} impairments */
export const captions = (impairments) =>
  impairments.map((one) => (one["round-trip"] ? `${briefly(one)}, round trip` : `${briefly(one)} to ${shorten(one.to ?? "?", 12)}`));

/**
 * Draws the arrows beside a link. Each keeps to the right of its way, as traffic does, and is
 * the wider and darker the more is lost. A round trip gets none, since its direction is not known.
 * @param {Geometry["links"][number]} link @param {Impairment[]} impairments @param {Geometry} geometry
 */
export function shades(link, impairments, { nodes, radius }) {
  return [...new Set(impairments.filter((one) => !one["round-trip"]).map(({ from }) => from))].map((from) => {
    const sender = nodes.find(({ name }) => name === from);
    if (!sender) return null;
    const depth = Math.max(...impairments.filter((one) => one.from === from).map(weight));
    const along = distance(sender, link.at(0)) < distance(sender, link.at(1)) ? link.at : (/** @type {number} */ t) => link.at(1 - t);
    const points = arrow(along, link.length, radius, radius * (0.3 + 0.4 * depth));
    return svg("polygon", {
      class: "shade", "data-from": from, "fill-opacity": (0.55 + 0.45 * depth).toFixed(2),
      points: points.map(({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" "),
    });
  });
}

/** @param {Point} a @param {Point} b */
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

/**
 * The outline of half an arrow, whose straight side lies along a curve.
 * @param {(t: number) => Point} along @param {number} length @param {number} radius @param {number} width
 */
function arrow(along, length, radius, width) {
  const pieces = 8, gap = radius * 0.2;
  const start = Math.min(0.2, (1.6 * radius) / length), tip = 1 - start, neck = tip - Math.min(0.25, (2.2 * radius) / length);
  /** @param {number} t @param {number} offset */
  const beside = (t, offset) => {
    const here = along(t), ahead = along(t + 0.01), scale = offset / (distance(here, ahead) || 1);
    return { x: here.x - (ahead.y - here.y) * scale, y: here.y + (ahead.x - here.x) * scale };
  };
  const shaft = Array.from({ length: pieces + 1 }, (_, i) => start + ((neck - start) * i) / pieces);
  return [
    ...shaft.map((t) => beside(t, gap)),
    beside(tip, gap),
    beside(neck, gap + width + radius * 0.6),
    ...shaft.toReversed().map((t) => beside(t, gap + width)),
  ];
}
