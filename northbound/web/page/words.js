// How states, numbers and times are shown.

import { html, svg } from "./dom.js";

/** @typedef {"bad"|"warn"|"stale"|"wait"|"off"|"ok"} Tone */

/** From the worst to the best. @type {Tone[]} */
export const tones = ["bad", "warn", "stale", "wait", "off", "ok"];

const toneOfStatus = new Map(
  Object.entries({
    ok: "up connected",
    bad: "down bootstrap-failed misforwarding never-joined broken",
    warn: "degraded circuit-down cut-off",
    wait: "starting init",
    off: "admin-down stopped unmanaged unreported unmonitored",
  }).flatMap(([tone, statuses]) => statuses.split(" ").map((status) => [status, tone])),
);

/** A status that is not known here counts as stale, never as up. @param {string=} status @returns {Tone} */
export const toneOf = (status) => toneOfStatus.get(status) ?? "stale";

/** @param {string=} a @param {string=} b */
export const worstFirst = (a, b) => tones.indexOf(toneOf(a)) - tones.indexOf(toneOf(b));

/** @param {Tone} tone */
export const icon = (tone) => svg("svg", { class: `icon ${tone}`, "aria-hidden": "true" }, svg("use", { href: `#${tone}` }));

/** A status, as a shape and a word. @param {string} status */
export const badge = (status) => html("span", { class: `badge ${toneOf(status)}` }, icon(toneOf(status)), status);

/** Orders names so that p2 comes before p10, whatever the browser's language. */
export const byName = new Intl.Collator("en", { numeric: true }).compare;

/** @param {number} n */
export const number = (n) => n.toLocaleString("en");

/** @param {number} n @param {string} noun */
export const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {string} text @param {number} most */
export function shorten(text, most) {
  const characters = [...text];
  return characters.length > most ? `${characters.slice(0, most - 1).join("")}…` : text;
}

const two = (n) => String(n).padStart(2, "0");

/** The local time of day. @param {number|string} time */
export function clock(time) {
  const t = new Date(time);
  return `${two(t.getHours())}:${two(t.getMinutes())}:${two(t.getSeconds())}`;
}

/** @param {number|string} time */
export function day(time) {
  const t = new Date(time);
  return `${t.getFullYear()}-${two(t.getMonth() + 1)}-${two(t.getDate())}`;
}

/** A time, with its date unless that is today. @param {number|string|undefined} time @param {number} now */
export function when(time, now) {
  if (!time) return "";
  return day(time) === day(now) ? clock(time) : `${day(time)} ${clock(time)}`;
}

/** @param {number} ms */
export function duration(ms) {
  const s = Math.max(0, Math.floor(ms / 1000));
  if (s < 60) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min ${s % 60} s`;
  if (s < 86400) return `${Math.floor(s / 3600)} h ${Math.floor(s / 60) % 60} min`;
  return `${Math.floor(s / 86400)} d ${Math.floor(s / 3600) % 24} h`;
}

/** A duration that may be under a second. @param {number} ms */
export const briefDuration = (ms) => (ms < 10_000 ? `${number(ms)} ms` : duration(ms));
