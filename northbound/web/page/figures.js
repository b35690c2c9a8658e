// @ts-check
// The loss, delay and size of the link or path that is selected. They change all the time, so
// they are not in the stream: the page asks for them. See figures.go.

import { html } from "./dom.js";
import { facts } from "./facts.js";
import { delay, delayChange, percent } from "./impairments.js";
import { drawPlot } from "./plot.js";
import { byName, number, shorten } from "./words.js";

/** @typedef {import("./feed.js").Row} Row */
/** @typedef {import("./network.js").Page} Page */
/** @typedef {import("./dom.js").Child} Child */
/** @typedef {{loss?: Row, delay?: Row, size?: Row, step: number, trend?: Row[]}} Figures */
/** The names of the two directions. @typedef {{forward: string, return: string}} Ways */

const askEvery = 2000, giveUpAfter = 6000;
const directions = /** @type {const} */ (["forward", "return"]);

/** The query for what is shown, or nothing. */
let wanted = "";
/** The latest answer. Without figures, the controller gave none. @type {{query: string, figures?: Figures}} */
let answer = { query: "" };
/** The tail or equal-cost path that the user has chosen, and of what. */
let chosen = { owner: "", member: "" };
let asking = false;
let redraw = () => {};

/** @param {() => void} draw */
export function setUpFigures(draw) {
  redraw = draw;
  setInterval(ask, askEvery);
  document.addEventListener("change", ({ target }) => {
    if (!(target instanceof HTMLSelectElement) || !target.dataset.owner) return;
    chosen = { owner: target.dataset.owner, member: target.value };
    redraw();
  });
  // The name of one tail or path chooses it too. This comes before the click selects its owner.
  document.addEventListener("click", ({ target }) => {
    const chip = target instanceof Element ? target.closest("[data-member]") : null;
    if (chip instanceof HTMLElement) chosen = { owner: chip.dataset.select ?? "", member: chip.dataset.member ?? "" };
  }, { capture: true });
}

async function ask() {
  if (asking || !wanted || document.hidden || !document.getElementById("inspector")?.checkVisibility()) return;
  const query = wanted;
  asking = true;
  try {
    // A relative address would keep any login in the page's own, which fetch refuses.
    const response = await fetch(new URL(`figures?${query}`, location.origin + location.pathname), { signal: AbortSignal.timeout(giveUpAfter) });
    answer = { query, figures: response.ok ? await response.json() : undefined };
  } catch {
    answer = { query };
  }
  asking = false;
  redraw();
}

/** The tails of a tree, or the equal-cost paths of an LSP. Each has its own figures. @param {Row} row @returns {string[]} */
function membersOf(row) {
  /** @type {Row[]} */
  const members = row.tails ?? row.paths ?? [];
  return members.map((member) => member.node ?? member.name).sort(byName);
}

/** @param {Row} row @param {string} member @returns {Ways} */
function waysOf(row, member) {
  const from = row.a?.node ?? row.from ?? row.head ?? "?", to = row.z?.node ?? row.to ?? member;
  return { forward: `to ${shorten(to, 20)}`, return: `to ${shorten(from, 20)}` };
}

/** Draws the figures of what is selected, and has them kept up to date. @param {Page} page @param {Row} row @returns {Child} */
export function drawFigures({ feed, selection }, row) {
  if (!selection || !["links", "lsps", "pseudowires", "trees"].includes(selection.table)) {
    wanted = "";
    return null;
  }
  const owner = JSON.stringify(selection), members = membersOf(row);
  const member = chosen.owner === owner && members.includes(chosen.member) ? chosen.member : (members[0] ?? "");
  wanted = String(new URLSearchParams({ table: selection.table, name: selection.name, member }));
  if (answer.query !== wanted) ask();

  const label = selection.table === "trees" ? "Tail" : "Path";
  // The chosen option is made anew, since one that the user has touched ignores its attribute.
  const choice = members.length > 1 && html("select", { "data-owner": owner, "aria-label": label },
    members.map((name) => html("option", { value: name, selected: name === member, "data-key": `${name === member} ${name}` }, name)));
  return html("div", { class: "figures", "data-key": owner },
    choice && facts([label, choice]),
    answer.query === wanted && describe(answer.figures, waysOf(row, member), feed.now()));
}

/** @param {Figures|undefined} figures @param {Ways} ways @param {number} now @returns {Child} */
function describe(figures, ways, now) {
  if (!figures) return facts(["Figures", "The controller does not answer"]);
  const { loss, delay: times, size } = figures;
  /** A line for each direction that has something to say. @param {(direction: keyof Ways) => string|false} say */
  const eachWay = (say) => directions.flatMap((direction) => {
    const text = say(direction);
    return text ? html("span", { class: "way" }, html("span", { class: "quiet" }, ways[direction]), " ", text) : [];
  });
  const roundTrip = times?.["round-trip"] !== undefined &&
    html("span", { class: "way" }, `${delay(times["round-trip"])} round trip, varying by ${delay(times.variation ?? 0)}`);
  const counted = eachWay((direction) => Boolean(loss?.[direction]) && lossWords(loss?.[direction]));
  // A probe that comes back to its sender has figures for neither direction.
  const bothWays = loss?.["round-trip"] && html("span", { class: "way" }, html("span", { class: "quiet" }, "round trip"), " ", lossWords(loss["round-trip"]));
  return [
    facts(
      ["Loss", counted.length > 0 ? counted : bothWays || "Not counted"],
      ["Delay", roundTrip && [roundTrip, ...eachWay((direction) => times?.[`${direction}-change`] !== undefined && delayWords(times, direction))]],
      ["Size", eachWay((direction) => Boolean(size?.[direction]) && sizeWords(size?.[direction]))]),
    plots(figures, ways, now),
  ];
}

/** @param {Row} loss */
function lossWords(loss) {
  const lost = Number(loss["lost-packets"] ?? 0), sent = lost + Number(loss["received-packets"] ?? 0);
  const total = `${number(lost)} of ${number(sent)} in all`;
  return loss.recent === undefined ? total : `${percent(loss.recent)} now, ${total}`;
}

/** @param {Row} times @param {keyof Ways} direction */
function delayWords(times, direction) {
  const change = `${delayChange(times[`${direction}-change`] ?? 0)} from its baseline`;
  return times[direction] === undefined ? change : `${delay(times[direction])}, ${change}`;
}

/** @param {Row} size */
function sizeWords({ expected, largest = 0 }) {
  return largest < expected ? `passes ${largest} bytes, not ${expected}` : `passes ${largest} bytes`;
}

/** @param {Figures} figures @param {Ways} ways @param {number} now */
function plots({ trend = [], step }, ways, now) {
  /** @param {string} field */
  const samples = (field) => trend.map((point) => ({ time: Date.parse(point.time), value: point[field] ?? null }));
  return [
    drawPlot({
      title: "Loss, last hour", format: percent, leastTop: 10_000, step, now,
      series: [
        ...directions.map((direction) => ({ name: ways[direction], style: direction, samples: samples(`${direction}-loss`) })),
        { name: "round trip", style: "forward", samples: samples("round-trip-loss") },
      ],
    }),
    drawPlot({
      title: "Delay, last hour", format: delay, leastTop: 1000, step, now,
      series: [{ name: "round trip", style: "forward", samples: samples("round-trip") }],
    }),
  ];
}
