// The parts that incidents and the inspector are written with.

import { html } from "./dom.js";
import { incidentsImpairing, isSelected, selector } from "./network.js";
import { byName, icon, number, toneOf, worstFirst } from "./words.js";

/** @typedef {import("./dom.js").Child} Child */
/** @typedef {import("./network.js").Page} Page */

/** Terms with their values. One with no value is left out. @param {...[string, Child]} pairs */
export const facts = (...pairs) =>
  html("dl", {}, pairs.map(([term, value]) =>
    (Array.isArray(value) ? value.length > 0 : Boolean(value)) &&
      html("div", { "data-key": term }, html("dt", {}, term), html("dd", {}, value))));

/** A name that selects what it names. @param {Page} page @param {string} table @param {string} name @param {...Child} content */
export const chip = (page, table, name, ...content) =>
  html("button", { type: "button", class: "chip", "data-select": selector(table, name), "aria-pressed": String(isSelected(page, table, name)) },
    content.length ? content : name);

/**
 * The worst few of some paths, each with its present status.
 * @param {Page} page @param {import("./network.js").Path[]} paths @param {number} most @param {number} total
 */
export function pathChips(page, paths, most, total = paths.length) {
  const shown = paths.toSorted((a, b) => worstFirst(a.status, b.status) || byName(a.name, b.name)).slice(0, most);
  const chips = shown.map(({ table, name, member, status, ends }) => {
    const text = table === "trees" ? `${name} → ${ends[1]}` : (member ?? name);
    const impaired = status === "up" && incidentsImpairing(page.feed, { table, name, ends }).length > 0;
    const element = chip(page, table, name, icon(impaired ? "warn" : toneOf(status)), text);
    element.dataset.key = JSON.stringify([table, text]);
    if (table === "trees" || member) element.dataset.member = member ?? ends[1];
    element.title = element.ariaLabel = `${text}, ${status}${impaired ? " but impaired" : ""}`;
    return element;
  });
  const rest = shown.length ? `and ${number(total - shown.length)} more` : `${number(total)} no longer in the intent`;
  return total > shown.length ? [...chips, html("span", { class: "quiet" }, rest)] : chips;
}
