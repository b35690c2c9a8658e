// Incidents over time: a bar for each, and a log of what happened. Both come from
// the controller's history, so a page that was just opened has them too.

import { byId, html, update } from "./dom.js";
import { derived } from "./feed.js";
import { lasted } from "./incidents.js";
import { allIncidents, incidentTone, selector } from "./network.js";
import { clock, day, icon, number, when } from "./words.js";

/** @typedef {import("./feed.js").Feed} Feed */
/** @typedef {{title: string, length: number, tick: number}} Span */

const minute = 60_000, hour = 60 * minute;

/** @type {Span[]} */
const spans = [
  { title: "5 minutes", length: 5 * minute, tick: minute },
  { title: "hour", length: hour, tick: 10 * minute },
  { title: "6 hours", length: 6 * hour, tick: hour },
  { title: "day", length: 24 * hour, tick: 4 * hour },
  { title: "week", length: 168 * hour, tick: 24 * hour },
];
const mostBars = 100, mostRecent = 3, mostEvents = 200;

let chosen = spans[1];

/** @param {() => void} redraw */
export function setUpTimeline(redraw) {
  byId("spans").addEventListener("click", ({ target }) => {
    chosen = spans[target.dataset.span] ?? chosen;
    redraw();
  });
}

/** The incidents that were open at some time in a span, those that still are first. */
const within = (feed, span) =>
  allIncidents(feed)
    .filter((incident) => !incident.closed || Date.parse(incident.closed) > feed.now() - span.length)
    .sort((a, b) => Boolean(a.closed) - Boolean(b.closed));

/** Draws the strip under the map, over the shortest span that holds its incidents. @param {{feed: Feed}} page */
export function drawRecent({ feed }) {
  const age = Math.max(0, ...within(feed, spans[3]).slice(0, mostRecent).map((incident) => feed.now() - Date.parse(incident.opened)));
  const span = age > 0 ? (spans.find(({ length }) => length > age) ?? spans.at(-1)) : spans[3];
  update(byId("recent"), chart(feed, span, mostRecent));
}

/** @param {{feed: Feed}} page */
export function drawTimeline({ feed }) {
  const now = feed.now();
  update(byId("spans"), spans.map((span, i) =>
    html("button", { type: "button", "data-span": i, "aria-pressed": String(span === chosen) }, `Last ${span.title}`)));
  update(byId("chart"), chart(feed, chosen, mostBars));
  const shown = events(feed).filter(({ time }) => time > now - chosen.length);
  update(byId("log"),
    shown.slice(0, mostEvents).map(({ time, id, tone, text }) =>
      html("li", {}, html("time", {}, when(time, now)), icon(tone), html("b", {}, id), html("span", {}, text))),
    shown.length > mostEvents && html("li", { class: "empty" }, `And ${number(shown.length - mostEvents)} earlier.`),
    shown.length === 0 && html("li", { class: "empty" }, `Nothing happened in the last ${chosen.title}.`));
}

/** Every step of every incident, the newest first. */
const events = derived((feed) =>
  allIncidents(feed).flatMap((incident) => {
    const steps = incident.timeline?.toSorted((a, b) => a.step - b.step) ?? [
      { time: incident.opened, event: `Opened. ${incident.summary ?? ""}` },
      ...(incident.closed ? [{ time: incident.closed, event: `Closed after ${lasted(incident, feed)}.` }] : []),
    ];
    return steps.map(({ time, event }, i) => {
      let tone = "wait";
      if (i === 0) tone = incidentTone({ ...incident, status: "open" });
      else if (i === steps.length - 1 && incident.closed) tone = "ok";
      return { time: Date.parse(time), id: incident.id, tone, text: event };
    }).reverse();
  }).sort((a, b) => b.time - a.time));

/** @param {Feed} feed @param {Span} span @param {number} most */
function chart(feed, span, most) {
  const now = feed.now(), start = now - span.length, incidents = within(feed, span);
  const percent = (time) => Math.max(0, Math.min(100, (100 * (time - start)) / span.length)).toFixed(2);
  const zone = new Date(now).getTimezoneOffset() * minute, ticks = [];
  for (let t = Math.ceil((start - zone) / span.tick) * span.tick + zone; t < now; t += span.tick) ticks.push(t);
  const bar = (incident) => {
    const end = incident.closed ? Date.parse(incident.closed) : feed.status === "live" ? now : feed.syncedAt;
    const right = percent(end), width = right - percent(Date.parse(incident.opened)), tone = incidentTone(incident);
    return html("button", { type: "button", class: "lane", "data-select": selector("incidents", incident.id), title: incident.summary },
      html("span", { class: "title" },
        icon(tone), html("b", {}, incident.id), html("span", { class: "name" }, incident.suspects?.join(", ") ?? incident.kind),
        html("span", { class: "quiet" }, incident.closed ? lasted(incident, feed) : "open")),
      html("span", { class: "track" },
        ticks.map((t) => html("i", { style: `left: ${percent(t)}%` })),
        html("span", { class: `period ${incident.closed ? "past" : tone}`, style: `right: ${100 - right}%; width: ${width}%` })));
  };
  return [
    html("div", { class: "lane axis" },
      html("h3", {}, `Last ${span.title}`, incidents.length > most && `, ${most} of ${number(incidents.length)}`),
      html("span", { class: "track", "aria-hidden": "true" }, ticks.filter((t) => Math.abs(percent(t) - 50) < 47).map((t) =>
        html("time", { style: `left: ${percent(t)}%` }, span.tick < 24 * hour ? clock(t).slice(0, 5) : day(t).slice(5))))),
    incidents.slice(0, most).map(bar),
    incidents.length === 0 && html("p", { class: "quiet" }, "No incidents."),
  ];
}
