// Each multicast tree, drawn from its head on the left to its tails.

import { byId, html, svg, update } from "./dom.js";
import { chip } from "./facts.js";
import { linkStates, selector } from "./network.js";
import { chosenTails, firstFew, isNarrowed, rem } from "./sites.js";
import { badge, byName, counted, number, shorten, toneOf, when, worstFirst } from "./words.js";

/** @typedef {import("./feed.js").Row} Row */
/** @typedef {import("./network.js").Page} Page */

/** Of a drawing's grid, in sixteenths of a rem. */
const widestColumn = 170, narrowestColumn = 66, line = 34, margin = 40, letter = 9.5, radius = 10;
const mostTrees = 50, mostTails = 30;
/** Beyond these, trees that look alike share a card, and a router's branches that look alike share a line. */
const fewTrees = 6, fewBranches = 8;
const branchStyles = { up: "up", broken: "suspect", suspect: "suspect" };

const statusOf = (tail) => tail.state?.status ?? "starting";
const worstOf = (tree) => (tree.tails ?? []).map(statusOf).sort(worstFirst)[0] ?? "admin-down";

/** The same for two trees whose cards would differ only in name and times. */
const pictureOf = ({ head, state = {}, tails = [] }) => JSON.stringify([
  head, state.branches, state.incidents, tails.map((tail) => [tail.node, statusOf(tail), tail.state?.["reported-by"], tail.state?.detail]),
]);

/** @param {Page} page */
export function drawTrees(page) {
  const { feed } = page, chosen = Map.groupBy(chosenTails(feed), ({ channel }) => channel);
  const trees = feed.rows("trees").filter(({ name }) => chosen.has(name) || !isNarrowed()).sort((a, b) => byName(a.name, b.name));
  const cards = [...Map.groupBy(trees, (tree) => (trees.length > fewTrees ? pictureOf(tree) : tree.name)).values()]
    .map((alike) => ({ alike, worst: worstOf(alike[0]), down: alike[0].state?.["tails-down"] ?? 0 }))
    .sort((a, b) => worstFirst(a.worst, b.worst) || b.down - a.down);
  const sitesOf = ({ name }) => new Set(chosen.get(name)?.map(({ site }) => site));
  const rest = cards.slice(mostTrees).flatMap(({ alike }) => alike).length;
  const room = (byId("tree-cards").clientWidth / rem()) * (matchMedia("(width < 900px)").matches ? 16 : 8);
  update(byId("tree-cards"),
    cards.slice(0, mostTrees).map(({ alike }) => card(page, alike, sitesOf(alike[0]), room)),
    rest > 0 && html("p", { class: "empty" }, `And ${counted(rest, "more tree")}, none worse than these. Search for one to see it.`),
    feed.table("trees").size === 0 && feed.version > 0 && html("p", { class: "panel empty" }, "The intent has no multicast trees."));
}

/** @param {Page} page @param {Row[]} alike @param {Set<string>} sites those to list @param {number} room the drawing's width */
function card(page, alike, sites, room) {
  const { feed } = page, [tree, ...others] = alike, all = tree.tails ?? [];
  const tails = all.filter(({ node }) => sites.has(node)).sort((a, b) => worstFirst(statusOf(a), statusOf(b)) || byName(a.node, b.node));
  const up = all.filter((tail) => statusOf(tail) === "up").length;
  const about = others.length > 0 ? `the same for ${firstFew(others.map(({ name }) => name), 3)}` : tree.description;
  const incidents = (tree.state?.incidents ?? []).flatMap((id) => feed.table("incidents").get(id) ?? []);
  const cells = (tag, ...values) => html("tr", {}, values.map((value) => html(tag, {}, value)));
  return html("section", { class: "panel tree", "data-key": tree.name, "aria-label": `Tree ${tree.name}` },
    html("div", { class: "bar" },
      html("h2", { class: "name" }, tree.name, others.length > 0 && ` +${number(others.length)}`),
      html("span", { class: "quiet" }, all.length > 0 ? `${number(up)} of ${counted(all.length, "tail")} up` : "No tails", about && ` · ${about}`),
      html("button", { type: "button", "data-select": selector("trees", tree.name) }, "Show on the map")),
    incidents.slice(0, fewTrees).map(({ id, cause }) => html("p", { class: "story" }, chip(page, "incidents", id), " ", cause)),
    html("div", { class: "drawing" }, drawing(tree, linkStates(feed), room)),
    tails.length > 0 && html("table", {},
      html("thead", {}, cells("th", "Tail", "Status", "Since", "Reported by", "Why")),
      html("tbody", {}, tails.slice(0, mostTails).map((tail) =>
        cells("td", tail.node, badge(statusOf(tail)), when(tail.state?.since, feed.now()), tail.state?.["reported-by"], tail.state?.detail))),
      tails.length > mostTails &&
        html("caption", { class: "quiet" }, `And ${number(tails.length - mostTails)} more, none worse than these. Search for a site to see it.`)));
}

/**
 * Returns the branches that leave each router. Where one has many, those beyond which all is alike
 * are drawn as one, with "more" counting the others. Tails that no branch reaches hang from the head.
 */
function branchesBelow(tree, tails, links) {
  const known = tree.state?.branches ?? [], reached = new Set(known.map(({ to }) => to));
  const unplaced = [...tails.keys()].filter((to) => !reached.has(to)).map((to) => ({ from: tree.head, to, status: "way not known" }));
  const below = Map.groupBy([...known, ...unplaced].sort((a, b) => byName(a.to, b.to)), ({ from }) => from);
  const suspects = new Set(tree.state?.["suspect-nodes"]), folded = new Map();
  /** Folds what is beneath a router, and returns what that looks like. */
  const look = (name) => {
    const onward = below.get(name) ?? [];
    below.delete(name);
    const alike = Map.groupBy(onward, ({ link, to, status }) =>
      `${status} ${links.get(link) === "impaired"} ${suspects.has(to)} ${tails.get(to)} (${look(to)})`);
    folded.set(name, onward.length > fewBranches ? [...alike.values()].map(([first, ...more]) => ({ ...first, more: more.length })) : onward);
    return [...alike.keys()].sort().join();
  };
  look(tree.head);
  return folded;
}

/** Gives each leaf a line, and puts every other router midway between its children. */
function arrange(head, below) {
  const places = new Map(), branches = [];
  let lines = 0;
  const visit = (name, depth, more) => {
    const place = { depth, more };
    places.set(name, place);
    const onward = below.get(name).filter((b) => !places.has(b.to));
    if (onward.length === 1 && lines > 0) lines += 0.8; // Its name goes above it.
    branches.push(...onward);
    const ys = onward.map((b) => visit(b.to, depth + 1, b.more));
    place.leaf = ys.length === 0;
    return (place.y = place.leaf ? ++lines * line : (ys[0] + ys.at(-1)) / 2);
  };
  visit(head, 0, 0);
  return { places, lines, branches };
}

/** Only the controller says what is broken or suspected. @param {Row} tree @param {Map<string, string>} links @param {number} room */
function drawing(tree, links, room) {
  const tails = new Map((tree.tails ?? []).map((tail) => [tail.node, toneOf(statusOf(tail))]));
  const { places, lines, branches } = arrange(tree.head, branchesBelow(tree, tails, links));
  const depth = Math.max(1, ...[...places.values()].map((place) => place.depth));
  const labelOf = (name, more) => (more > 0 ? `${shorten(name, 10)} +${number(more)}` : shorten(name, 16));
  const leafRoom = 3 * radius + letter * Math.max(...[...places].map(([name, { leaf, more }]) => (leaf ? labelOf(name, more).length : 0)));
  const column = Math.min(widestColumn, Math.max(narrowestColumn, (room - margin - leafRoom) / depth));
  for (const place of places.values()) place.x = margin + place.depth * column;
  const width = margin + depth * column + leafRoom, height = (lines + 0.8) * line;
  const mark = (tone, x, y, r) => svg("use", { class: tone, href: `#${tone}`, x: x - r, y: y - r, width: 2 * r, height: 2 * r });
  const suspectNodes = tree.state?.["suspect-nodes"] ?? [];
  const suspects = [...branches.filter(({ status }) => branchStyles[status] === "suspect").map(({ link }) => link), ...suspectNodes];
  return svg("svg", {
    viewBox: `0 0 ${width} ${height}`, style: `width: ${Math.floor(width) / 16}rem`, role: "img",
    "aria-label": `From ${tree.head}. Suspects: ${suspects.join(", ") || "none"}.`,
  },
  branches.map(({ link, from, to, status }) => {
    const a = places.get(from), z = places.get(to), x = (a.x + z.x) / 2;
    const impaired = status === "up" && links.get(link) === "impaired";
    return svg("g", { class: `link ${impaired ? "impaired" : link ? (branchStyles[status] ?? "unmonitored") : "stale"}` },
      svg("title", {}, `${link ?? to}, ${impaired ? "impaired" : status}`),
      svg("path", { class: "line", d: `M${a.x} ${a.y}C${x} ${a.y} ${x} ${z.y} ${z.x} ${z.y}` }),
      impaired && mark("warn", x, (a.y + z.y) / 2, radius),
      status === "broken" && mark("bad", x, (a.y + z.y) / 2, radius));
  }),
  [...places].map(([name, { x, y, leaf, more }]) => {
    const suspect = suspectNodes.includes(name);
    return svg("g", { class: suspect ? "node suspect" : "node" },
      svg("title", {}, name, more > 0 && ` and ${number(more)} more like it`, suspect && ", suspect"),
      suspect && svg("circle", { class: "halo", cx: x, cy: y, r: 1.5 * radius }),
      tails.has(name) ? mark(tails.get(name), x, y, radius) : svg("circle", { class: "transit", cx: x, cy: y, r: name === tree.head ? 8 : 5 }),
      svg("text", leaf ? { class: "leaf", x: x + 1.9 * radius, y } : { x, y: y - 2.3 * radius }, labelOf(name, more)));
  }));
}
