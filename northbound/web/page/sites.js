// @ts-check
// The grid of sites by channels, and the choice of tails that it and the trees beneath it show.

import { byId, html, update } from "./dom.js";
import { derived } from "./feed.js";
import { count, fold, sum, tailTone, upWithTrouble, worstOf } from "./fold.js";
import { incidentsImpairing } from "./network.js";
import { counted, icon, number } from "./words.js";

/** @typedef {import("./feed.js").Feed} Feed */
/** @typedef {import("./feed.js").Row} Row */
/** @typedef {import("./fold.js").Band} Band */
/** @typedef {import("./fold.js").Tail} Tail */
/** @typedef {import("./fold.js").Tally} Tally */

const mostRows = 40;
/** In rem: the sites' names and counts, a column of icons, and one with room for words. */
const namesWidth = 12, iconWidth = 2.3, wordWidth = 8;

/** The sites and the channels that a click has narrowed the view to. @type {{site?: Set<string>, channel?: Set<string>}} */
let narrowed = {};
/** The rows and the columns as they were last drawn. @type {{site: Band[], channel: Band[]}} */
let drawn = { site: [], channel: [] };

const searchBox = () => /** @type {HTMLInputElement} */ (byId("tail-search"));

/** The size of a rem, in pixels. */
export const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

/** @param {() => void} draw */
export function setUpSites(draw) {
  searchBox().addEventListener("input", draw);
  addEventListener("resize", draw);
  byId("all-tails").addEventListener("click", () => {
    narrowed = {};
    searchBox().value = "";
    searchBox().focus();
    draw();
  });
  byId("grid").addEventListener("click", ({ target }) => {
    const chosen = target instanceof Element ? target.closest("[data-site], [data-channel]") : null;
    if (!(chosen instanceof HTMLElement)) return;
    for (const axis of /** @type {const} */ (["site", "channel"])) {
      const band = drawn[axis][Number(chosen.dataset[axis])];
      if (band) narrowed[axis] = new Set(band.names);
    }
    draw();
  });
}

/** @param {Feed} feed @param {Row} tree @param {Row} tail */
function statusOf(feed, { name, head }, { node, state = {} }) {
  const status = state.status ?? "starting";
  if (status !== "up") return status;
  if (incidentsImpairing(feed, { table: "trees", name, status, ends: [head, node], links: [], working: [] }).length > 0) return "impaired";
  return state["way-back"] === "broken" ? "one-way" : status;
}

/** @type {(feed: Feed) => Tail[]} */
const allTails = derived((feed) =>
  feed.rows("trees").flatMap((tree) =>
    (tree.tails ?? []).map((/** @type {Row} */ tail) => ({ site: tail.node, channel: tree.name, status: statusOf(feed, tree, tail) }))));

/** Whether a search or a click has left some tails out. */
export const isNarrowed = () => Boolean(searchBox().value.trim() || narrowed.site || narrowed.channel);

/** The tails that the user has asked to see. @param {Feed} feed @returns {Tail[]} */
export function chosenTails(feed) {
  const words = searchBox().value.toLowerCase().split(/\s+/).filter(Boolean);
  return allTails(feed).filter(({ site, channel, status }) =>
    (narrowed.site?.has(site) ?? true) && (narrowed.channel?.has(channel) ?? true) &&
    words.every((word) => `${site} ${channel} ${status}`.toLowerCase().includes(word)));
}

/** @param {Tally} tally */
const upIn = (tally) => sum(tally, (status) => status === "up" || upWithTrouble.includes(status));

/** Counts those that are up out of those that are known, and marks the others with a question mark. @param {Tally} tally */
function shareUp(tally) {
  const unknown = sum(tally, (status) => ["stale", "starting", "unreported"].includes(status)), known = sum(tally) - unknown;
  if (known === 0) return "?";
  return `${number(upIn(tally))}/${number(known)}${unknown > 0 ? `, ${number(unknown)} ?` : ""}`;
}

/** @param {Band[]} bands */
const placesOf = (bands) => new Map(bands.flatMap((band, i) => band.names.map((name) => /** @type {const} */ ([name, i]))));

/** Lists the first few of some names. @param {string[]} names @param {number} few */
export const firstFew = (names, few) =>
  names.length > few + 1 ? `${names.slice(0, few).join(", ")} and ${number(names.length - few)} more` : names.join(", ");

/** @param {import("./network.js").Page} page */
export function drawSites({ feed }) {
  byId("sites-panel").hidden = allTails(feed).length === 0;
  byId("all-tails").hidden = !isNarrowed();
  const tails = chosenTails(feed), room = byId("grid-frame").clientWidth / rem() - namesWidth;
  drawn = { site: fold(tails, "site", mostRows), channel: fold(tails, "channel", Math.max(2, Math.floor(room / iconWidth))) };
  const rows = placesOf(drawn.site), columns = placesOf(drawn.channel);
  const cells = drawn.site.map(() => drawn.channel.map(() => /** @type {Tally} */ (new Map())));
  /** @type {Tally} */
  const all = new Map();
  for (const { site, channel, status } of tails) {
    count(cells[rows.get(site) ?? 0][columns.get(channel) ?? 0], status);
    count(all, status);
  }

  update(byId("tail-count"), tails.length === 0 ? "No tail matches"
    : `${number(upIn(all))} of ${counted(tails.length, "tail")} up: ${counted(rows.size, "site")}, ${counted(columns.size, "channel")}`);
  const roomy = drawn.channel.length * wordWidth <= room;
  byId("grid").className = roomy ? "roomy" : "dense";
  update(byId("grid"), tails.length > 0 && [
    html("thead", {}, html("tr", {},
      html("th", { scope: "col" }, "Site"), html("th", { scope: "col", class: "share" }, "Up"),
      drawn.channel.map((band, j) => heading(band, "channel", j)))),
    html("tbody", {}, drawn.site.map((band, i) => html("tr", { "data-key": band.names[0] },
      heading(band, "site", i),
      html("td", { class: "share" }, shareUp(band.tally)),
      cells[i].map((tally, j) => cell(tally, i, j, roomy))))),
  ]);
}

/** @param {Band} band @param {"site"|"channel"} axis @param {number} index */
function heading({ names }, axis, index) {
  return html("th", { scope: axis === "site" ? "row" : "col", class: names.length > 1 ? `${axis} folded` : axis },
    html("button", { type: "button", [`data-${axis}`]: index, title: firstFew(names, 20) },
      html("span", { class: "name" }, names[0]), names.length > 1 && html("b", {}, ` +${number(names.length - 1)}`)));
}

/** Shows the worst status, with its share unless all have it. @param {Tally} tally @param {number} i @param {number} j @param {boolean} roomy */
function cell(tally, i, j, roomy) {
  if (tally.size === 0) return html("td", { class: "cell", title: "Not received here" });
  const worst = worstOf(tally), share = tally.size > 1 ? `${number(tally.get(worst) ?? 0)}/${number(sum(tally))}` : "";
  const title = `${firstFew(drawn.channel[j].names, 2)} at ${firstFew(drawn.site[i].names, 2)}: ${share && `${share} `}${worst}`;
  return html("td", { class: `cell ${tailTone(worst)}`, "data-site": i, "data-channel": j, title, "aria-label": `${share} ${worst}`.trim() },
    html("span", { class: "badge" }, icon(tailTone(worst)), roomy ? `${worst} ${share}`.trim() : share));
}
