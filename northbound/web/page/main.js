// Joins the parts: which view is shown, what is selected, and the keys.

import { byId } from "./dom.js";
import { Feed } from "./feed.js";
import { setUpFigures } from "./figures.js";
import { drawIncidents } from "./incidents.js";
import { drawInspector } from "./inspector.js";
import { drawMap, setUpMap } from "./map.js";
import { isSelected } from "./network.js";
import { drawSessions, setUpSessions } from "./sessions.js";
import { drawSites, setUpSites } from "./sites.js";
import { drawSummary } from "./summary.js";
import { setUpTheme } from "./theme.js";
import { drawRecent, drawTimeline, setUpTimeline } from "./timeline.js";
import { drawTrees } from "./trees.js";

/** For each view, the parts that follow the tables, and those that follow the clock too. */
const views = new Map([
  ["overview", { timed: [drawIncidents, drawRecent], still: [drawInspector, drawMap] }],
  ["trees", { timed: [], still: [drawSites, drawTrees] }],
  ["sessions", { timed: [], still: [drawSessions] }],
  ["timeline", { timed: [drawTimeline], still: [] }],
]);

const currentView = () => (views.has(location.hash.slice(1)) ? location.hash.slice(1) : "overview");

/** @type {import("./network.js").Page} */
const page = { feed: new Feed(drawSoon), selection: null };
let frame = 0;

/** Draws once for any number of changes. A hidden tab gets no frames, and only its title is kept up. */
function drawSoon() {
  if (document.hidden) drawSummary(page.feed);
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    draw();
  });
}

function draw() {
  if (page.selection && !page.feed.table(page.selection.table).has(page.selection.name)) page.selection = null;
  const view = currentView();
  for (const name of views.keys()) {
    byId(`${name}-view`).hidden = name !== view;
    document.querySelector(`nav [href="#${name}"]`).ariaCurrent = name === view ? "page" : null;
  }
  tick();
  for (const part of views.get(view).still) part(page);
}

function tick() {
  drawSummary(page.feed);
  if (!document.hidden) for (const part of views.get(currentView()).timed) part(page);
}

/** @param {string} view */
function go(view) {
  location.hash = view;
  draw();
}

/**
 * Selects what a data-select names, or lets go of it if it is selected and in sight.
 * @param {string=} text @param {boolean} keep says not to let go
 */
function select(text, keep = false) {
  if (!text) return;
  const wanted = JSON.parse(text), focused = document.activeElement;
  page.selection = wanted && !keep && currentView() === "overview" && isSelected(page, wanted.table, wanted.name) ? null : wanted;
  go("overview");
  const shown = wanted?.table === "incidents" ? byId("incidents").querySelector('article > [aria-pressed="true"]') : byId("inspector");
  shown?.scrollIntoView({ block: "nearest" });
  // What had the focus may have gone with the view or the panel that it was in.
  if (!focused.checkVisibility()) (page.selection ? shown : byId("map").querySelector('[tabindex="0"]'))?.focus();
}

document.addEventListener("click", ({ target }) => {
  const control = target.closest("[data-select]");
  select(control?.dataset.select, control?.matches("#inspector [data-member]")); // That only chooses whose figures are shown.
});

document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (target === byId("tail-search")) return;
  if (target === byId("search")) {
    if (key === "Escape" && !target.value) byId("table").focus();
    return;
  }
  const view = /^[1-9]$/.test(key) && [...views.keys()][key - 1];
  if (view) {
    go(view);
    document.querySelector("nav [aria-current]").focus();
  } else if (key === "/") {
    go("sessions");
    byId("search").focus();
    byId("search").select();
  } else if (key === "Escape" && currentView() === "overview") {
    select("null");
  } else if ((key === "Enter" || key === " ") && target instanceof SVGElement) {
    select(target.dataset.select);
  } else {
    return;
  }
  event.preventDefault();
});

setUpTheme();
setUpMap(draw);
setUpFigures(drawSoon);
setUpSessions(draw, select);
setUpSites(drawSoon);
setUpTimeline(draw);
addEventListener("hashchange", draw);
setInterval(tick, 1000);
draw();
