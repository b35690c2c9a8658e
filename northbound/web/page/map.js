// The topology map.

import { byId, html, svg, update } from "./dom.js";
import { derived } from "./feed.js";
import { geometryOf, graphOf, leading } from "./geometry.js";
import * as network from "./network.js";
import { captions, impairmentsByLink, shades } from "./shading.js";
import { counted, icon, shorten, toneOf } from "./words.js";

/** @typedef {import("./network.js").Page} Page */

/** With more suspects than this, their names would hide the map. */
const mostNamed = 8;
const mostZoom = 8;
const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const graph = derived(graphOf);
let zoom = 1;
/** The selector of the one router or link that Tab stops at. */
let cursor = "";

/** @param {() => void} redraw */
export function setUpMap(redraw) {
  const frame = byId("map-frame");
  const zoomBy = (factor) => {
    const x = (frame.scrollLeft + frame.clientWidth / 2) / zoom, y = (frame.scrollTop + frame.clientHeight / 2) / zoom;
    zoom = Math.max(1, Math.min(mostZoom, zoom * factor));
    redraw();
    frame.scrollTo(x * zoom - frame.clientWidth / 2, y * zoom - frame.clientHeight / 2);
  };
  byId("zoom-in").addEventListener("click", () => zoomBy(2));
  byId("zoom-out").addEventListener("click", () => zoomBy(0.5));
  frame.addEventListener("keydown", (event) => {
    if (!arrows[event.key] || !event.target.dataset.select || event.altKey) return;
    event.preventDefault();
    const next = nearest(event.target, arrows[event.key]);
    if (!next) return;
    cursor = next.dataset.select;
    next.focus();
    redraw();
  });
  new ResizeObserver(redraw).observe(frame, { box: "border-box" });

  const sample = (state, lit) =>
    svg("svg", { class: `sample link ${state}`, viewBox: "0 0 30 14", "aria-hidden": "true" },
      lit && svg("path", { class: "glow", d: "M6 7h18" }), svg("path", { class: "line", d: "M0 7h30" }),
      state === "impaired" && svg("polygon", { class: "shade", points: "2,9 29,9 19,14 19,11.5 2,11.5" }));
  update(byId("legend"),
    ["up", "suspect", "impaired", "unproven", "stale", "carrier", "unmonitored"].map((state) => html("span", {}, sample(state), network.linkWords[state])),
    html("span", {}, sample("unproven", true), "affected path"),
    [["ok", "agent heard"], ["stale", "silent"], ["off", "no agent"]].map(([tone, text]) => html("span", {}, icon(tone), text)));
}

/** Finds the router or link that lies closest in a direction. */
function nearest(from, [dx, dy]) {
  let best;
  for (const element of byId("map").querySelectorAll("[data-select]")) {
    const x = element.dataset.x - from.dataset.x, y = element.dataset.y - from.dataset.y;
    const ahead = x * dx + y * dy, cost = ahead + 2 * Math.abs(x * dy - y * dx);
    if (ahead > 0 && (!best || cost < best.cost)) best = { element, cost };
  }
  return best?.element;
}

const isCircuit = (incident) => incident.kind === "attachment-circuit";

/** What stands out: the selection, or else every open incident. @param {Page} page */
function highlight({ feed, selection }) {
  const open = network.openIncidents(feed);
  const picked = selection?.table === "incidents" && feed.table("incidents").get(selection.name);
  const incidents = picked ? [picked] : open;
  const tracing = selection && !picked;
  // Paths that moved away run on healthy links now, so they stand out only on request.
  // So do those that are only impaired, whose bands would drown the arrows on the link.
  const onRequest = (i) => (picked ? [...network.reroutedBy(feed, i), ...network.impairedBy(feed, i)] : []);
  const hit = (i) => [...(network.sparesTraffic(i) ? [] : network.affectedBy(feed, i)), ...onRequest(i)];
  const paths = tracing ? network.pathsOf(feed, selection) : incidents.flatMap(hit);
  let caption = "";
  const members = selection?.table === "lsps" && feed.table("lsps").get(selection.name)?.paths?.length;
  if (tracing) caption = `Showing ${counted(members || paths.length, "path")} of ${selection.name}`;
  else if (picked) caption = `Showing ${picked.status} incident ${picked.id}${picked.rerouted ? ", with rerouted LSPs as they run now" : ""}`;
  return {
    caption,
    tracing,
    past: picked?.status === "closed",
    // A router may well be forwarding though its agent is silent, or a customer's port is down.
    blamed: network.blamedBy(feed, incidents.filter((i) => i.kind !== "agent" && i.kind !== "monitor" && !isCircuit(i))),
    circuits: network.blamedBy(feed, incidents.filter(isCircuit)).nodes,
    // While traffic is lost, these marks would draw the eye from the fault.
    unprotected: new Set(open.filter(network.sparesTraffic).flatMap((i) => i.unprotected ?? [])),
    spared: network.blamedBy(feed, open.filter(network.sparesTraffic)).links,
    impairments: impairmentsByLink(picked?.status === "closed" ? [picked] : open),
    losing: network.blamedBy(feed, open.filter((i) => network.incidentTone(i) === "bad")).links,
    links: new Set(paths.flatMap((p) => p.links)),
    ends: new Set(paths.flatMap((p) => p.ends)),
  };
}

/** @param {Page} page */
export function drawMap(page) {
  const frame = byId("map-frame"), map = byId("map");
  const width = frame.offsetWidth * zoom, height = frame.offsetHeight * zoom;
  const geometry = geometryOf(graph(page.feed), width, height);
  const lit = highlight(page), drawing = { ...geometry, beside: geometry.labeller() };
  const { table, name } = JSON.parse(cursor || "{}");
  if (!cursor || !page.feed.table(table).has(name)) cursor = geometry.nodes.length ? network.selector("nodes", geometry.nodes[0].name) : "";

  frame.classList.toggle("zoomed", zoom > 1);
  map.setAttribute("width", width);
  map.setAttribute("height", height);
  map.classList.toggle("tracing", Boolean(lit.tracing));
  map.style.setProperty("--radius", `${geometry.radius}px`);
  map.style.fontSize = `${geometry.font}px`;
  update(byId("map-caption"), lit.caption, lit.caption && ". Esc clears.");
  update(map,
    svg("g", { class: "glows" }, geometry.links.map(({ name, d }) => lit.links.has(name) && svg("path", { class: "glow", d }))),
    svg("g", {}, geometry.links.map((place) => drawLink(page, place, lit, drawing))),
    svg("g", {}, geometry.nodes.map((place) => drawNode(page, place, lit, drawing))),
    page.feed.version > 0 && geometry.nodes.length === 0 &&
      svg("text", { class: "empty", x: width / 2, y: height / 2 }, "No routers yet. Commit an intent with: pathpulse apply FILE"));
}

/** A router or a link, with what a pointer, a keyboard and a screen reader need. */
function control(page, table, { name, x, y }, classes, facts, ...children) {
  const select = network.selector(table, name), label = facts.filter(Boolean).join(", ");
  return svg("g", {
    class: classes.filter(Boolean).join(" "), role: "button", tabindex: select === cursor ? 0 : -1,
    "aria-label": label, "aria-pressed": String(network.isSelected(page, table, name)),
    "data-select": select, "data-x": x, "data-y": y,
  }, svg("title", {}, label), children);
}

const mark = (tone, { x, y }, r) => svg("use", { class: tone, href: `#${tone}`, x: x - r, y: y - r, width: 2 * r, height: 2 * r });

function drawLink(page, place, lit, drawing) {
  const { radius, font, beside } = drawing;
  const link = page.feed.table("links").get(place.name), state = network.linkStates(page.feed).get(place.name);
  const broken = state === "suspect" || state === "no-carrier", blamed = lit.blamed.links.has(place.name);
  const idle = lit.spared.has(place.name) && lit.spared.size <= mostNamed &&
    network.pathsOf(page.feed, { table: "links", name: place.name }).length === 0;
  const notes = [state === "no-carrier" && "no carrier", idle && "unused", link.maintenance && "maintenance", blamed && lit.past && "was suspect"];
  const named = (blamed && lit.blamed.links.size <= mostNamed) || network.isSelected(page, "links", place.name);
  const text = [named && shorten(place.name, 28), ...notes].filter(Boolean).join(" · ");
  const impairments = lit.impairments.get(place.name) ?? [], figures = named ? captions(impairments) : [];
  const label = text && beside(place, [text, ...figures]), line = (i) => label.y + (i - figures.length / 2) * leading * font;
  const losing = lit.losing.has(place.name);
  let tone = broken ? "bad" : "note";
  if (state === "impaired") tone = losing ? "bad" : "warn";
  const isLit = lit.links.has(place.name);
  return control(page, "links", place, ["link", state, isLit && "lit", losing && "losing"],
    [`Link ${place.name}`, network.linkWords[state], ...captions(impairments), isLit && !lit.tracing && "on an affected path",
      link.maintenance && "maintenance"],
    svg("path", { class: "reach", d: place.d }),
    svg("path", { class: "line", d: place.d }),
    shades(place, impairments, drawing),
    broken ? mark("bad", place, radius) : blamed && impairments.length === 0 && mark("warn", place, radius),
    text && svg("text", { class: tone, x: label.x, y: line(0) }, text),
    figures.map((figure, i) => svg("text", { class: "figure", x: label.x, y: line(i + 1) }, figure)));
}

function drawNode(page, place, lit, { radius, font, beside }) {
  const node = page.feed.table("nodes").get(place.name), status = network.agentStatus(node);
  const blamed = lit.blamed.nodes.has(place.name), unsynced = node.state?.["sync-status"] === "failed";
  const circuit = lit.circuits.has(place.name), unprotected = lit.unprotected.has(place.name);
  let tone = toneOf(status);
  if (blamed) tone = lit.past ? "warn" : "bad";
  else if ((unsynced || circuit || unprotected) && tone === "ok") tone = "warn";
  const notes = [
    blamed && (lit.past ? "was suspect" : "suspect"),
    circuit && (lit.past ? "circuit was down" : "circuit down"),
    unprotected && "no redundancy",
    (status === "silent" || status === "stopped") && `agent ${status}`,
    unsynced && status === "connected" && "config failed",
    node.maintenance && "maintenance",
  ].filter(Boolean);
  const { x, y } = notes.length ? beside(place, [place.text, ...notes]) : place.label;
  const line = (i) => y + (i - notes.length / 2) * leading * font;
  return control(page, "nodes", place, ["node", lit.ends.has(place.name) && "lit"],
    [`Router ${place.name}`, ...(notes.length ? notes : [status])],
    svg("circle", { class: "ring", cx: place.x, cy: place.y, r: radius * (tone === "ok" ? 1.1 : 1.5) }),
    mark(tone, place, tone === "ok" ? radius * 0.8 : radius * 1.1),
    svg("text", { x, y: line(0) }, place.text),
    notes.map((note, i) => svg("text", { class: "note", x, y: line(i + 1) }, note)));
}
