// Each multicast tree, drawn from its head on the left to its tails.

import { byId, html, svg, update } from "./dom.js";
import { linkStates, selector } from "./network.js";
import { badge, byName, counted, number, shorten, toneOf, when, worstFirst } from "./words.js";

/** @typedef {import("./feed.js").Row} Row */

/** Of a drawing's grid, in sixteenths of a rem. */
const column = 170, line = 34, margin = 60, radius = 10;
const mostTrees = 50;
const branchStyles = { up: "up", broken: "suspect", "cut-off": "unproven" };

const statusOf = (tail) => tail.state?.status ?? "starting";
const worstOf = (tree) => (tree.tails ?? []).map(statusOf).sort(worstFirst)[0];

/** @param {import("./network.js").Page} page */
export function drawTrees({ feed }) {
  const trees = feed.rows("trees").map((tree) => ({ tree, worst: worstOf(tree) }));
  trees.sort((a, b) => worstFirst(a.worst, b.worst) || byName(a.tree.name, b.tree.name));
  update(byId("trees-view"),
    trees.slice(0, mostTrees).map(({ tree }) => card(tree, feed.now(), linkStates(feed))),
    trees.length > mostTrees && html("p", { class: "empty" },
      `And ${counted(trees.length - mostTrees, "more tree")}, none worse than these. The session table has all their tails.`),
    trees.length === 0 && html("p", { class: "panel empty" }, "The intent has no multicast trees."));
}

/** @param {Row} tree @param {number} now @param {Map<string, string>} links */
function card(tree, now, links) {
  const tails = (tree.tails ?? []).toSorted((a, b) => worstFirst(statusOf(a), statusOf(b)) || byName(a.node, b.node));
  const up = tails.filter((tail) => statusOf(tail) === "up").length;
  const cells = (tag, ...values) => html("tr", {}, values.map((value) => html(tag, {}, value)));
  return html("section", { class: "panel tree", "data-key": tree.name, "aria-label": `Tree ${tree.name}` },
    html("div", { class: "bar" },
      html("h2", { class: "name" }, tree.name),
      html("span", { class: "quiet" }, `${number(up)} of ${counted(tails.length, "tail")} up`, tree.description && ` · ${tree.description}`),
      html("button", { type: "button", "data-select": selector("trees", tree.name) }, "Show on the map")),
    html("div", { class: "drawing" }, drawing(tree, links)),
    html("table", {},
      html("thead", {}, cells("th", "Tail", "Status", "Since", "Reported by", "Why")),
      html("tbody", {}, tails.map((tail) =>
        cells("td", tail.node, badge(statusOf(tail)), when(tail.state?.since, now), tail.state?.["reported-by"], tail.state?.detail)))));
}

/** Gives each leaf a line, and puts every other router midway between its children. */
function arrange(tree) {
  const branches = (tree.state?.branches ?? []).toSorted((a, b) => byName(a.to, b.to));
  const places = new Map();
  let lines = 0;
  const visit = (name, depth) => {
    const place = { x: margin + depth * column };
    places.set(name, place);
    const onward = branches.filter((b) => b.from === name && !places.has(b.to));
    if (onward.length === 1 && lines > 0) lines += 0.4; // Its name goes above it.
    const ys = onward.map((b) => visit(b.to, depth + 1));
    place.leaf = ys.length === 0;
    return (place.y = place.leaf ? ++lines * line : (ys[0] + ys.at(-1)) / 2);
  };
  visit(tree.head ?? "", 0);
  return { places, lines, branches: branches.filter((b) => places.has(b.from) && places.has(b.to)) };
}

/** @param {Row} tree @param {Map<string, string>} links */
function drawing(tree, links) {
  const { places, lines, branches } = arrange(tree);
  const tails = new Map((tree.tails ?? []).map((tail) => [tail.node, toneOf(statusOf(tail))]));
  const width = Math.max(...[...places.values()].map((place) => place.x)) + column, height = (lines + 0.8) * line;
  const mark = (tone, x, y, r) => svg("use", { class: tone, href: `#${tone}`, x: x - r, y: y - r, width: 2 * r, height: 2 * r });
  const broken = branches.filter((branch) => branch.status === "broken").map((branch) => branch.link);
  return svg("svg", {
    viewBox: `0 0 ${width} ${height}`, style: `width: ${width / 16}rem`, role: "img",
    "aria-label": `From ${tree.head}. Broken branches: ${broken.join(", ") || "none"}.`,
  },
  branches.map(({ link, from, to, status }) => {
    const a = places.get(from), z = places.get(to), x = (a.x + z.x) / 2;
    const impaired = status === "up" && links.get(link) === "impaired";
    return svg("g", { class: `link ${impaired ? "impaired" : (branchStyles[status] ?? "unmonitored")}` },
      svg("title", {}, `${link}, ${impaired ? "impaired" : status}`),
      svg("path", { class: "line", d: `M${a.x} ${a.y}C${x} ${a.y} ${x} ${z.y} ${z.x} ${z.y}` }),
      impaired && mark("warn", x, (a.y + z.y) / 2, radius),
      status === "broken" && mark("bad", x, (a.y + z.y) / 2, radius));
  }),
  [...places].map(([name, { x, y, leaf }]) =>
    svg("g", { class: "node" },
      svg("title", {}, name),
      tails.has(name) ? mark(tails.get(name), x, y, radius) : svg("circle", { class: "transit", cx: x, cy: y, r: name === tree.head ? 8 : 5 }),
      svg("text", leaf ? { class: "leaf", x: x + 1.7 * radius, y } : { x, y: y - 2 * radius }, shorten(name, 16)))));
}
