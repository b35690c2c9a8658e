// What can be read from across the room: the verdict, the counts, and whether
// any of it is current.

import { byId, html, update } from "./dom.js";
import { derived } from "./feed.js";
import { agentStatus, allPaths, incidentTone, isSilenced, openIncidents } from "./network.js";
import { clock, counted, icon, number, toneOf, when, worstFirst } from "./words.js";

/** @typedef {import("./feed.js").Feed} Feed */

/** How many of each sort of thing have each status. */
const census = derived((feed) => {
  const paths = (table) => allPaths(feed).filter((p) => p.table === table && p.status !== "unmonitored").map((p) => p.status);
  return [
    ["Agents", "connected", feed.rows("nodes").map(agentStatus).filter((status) => status !== "unmanaged")],
    ["Links", "up", feed.rows("links").flatMap((link) => link.state?.status ?? [])],
    ["LSPs", "up", paths("lsps")],
    ["Tree tails", "up", paths("trees")],
    ["Pseudowires", "up", paths("pseudowires")],
    ["Loops", "up", feed.rows("loops").map((loop) => loop.state?.status ?? "starting")],
    ["Session ends", "up", feed.rows("sessions").map((session) => session.state ?? "stale")],
  ].flatMap(([title, good, statuses]) => {
    const counts = new Map();
    for (const status of statuses) counts.set(status, (counts.get(status) ?? 0) + 1);
    const others = [...counts].filter(([status]) => status !== good).sort(([a], [b]) => worstFirst(a, b));
    return statuses.length ? { title, good, total: statuses.length, well: counts.get(good) ?? 0, others } : [];
  });
});

/** What is amiss with sessions that are up, if anything. Of those, only a head that cannot send has a detail. */
const warning = derived((feed) => {
  const up = feed.rows("sessions").filter((session) => session.state === "up");
  const anyIs = (result) => up.some((session) => session.verification?.result === result);
  if (up.some((session) => session.detail)) return "A router cannot send";
  if (anyIs("mismatch")) return "Verification finds a mismatch";
  if (anyIs("no-reply")) return "Verification gets no reply";
  return anyIs("not-understood") ? "Verification is not understood" : "";
});

/** @param {Feed} feed @returns {[import("./words.js").Tone, string]} */
function verdict(feed) {
  if (feed.status === "connecting") return ["wait", "Connecting"];
  if (feed.status !== "live") return ["stale", "State unknown"];
  const open = openIncidents(feed), loud = open.filter((incident) => !isSilenced(incident));
  if (loud.length) return [incidentTone(loud[0]), counted(loud.length, "open incident")];
  if (open.length) return ["off", counted(open.length, "silenced incident")];
  const seen = new Set(census(feed).flatMap(({ others }) => others.map(([status]) => toneOf(status))));
  if (seen.has("stale")) return ["stale", "Some state is stale"];
  if (seen.has("bad") || seen.has("warn")) return ["warn", "Not everything is up"];
  if (warning(feed)) return ["warn", warning(feed)];
  if (seen.has("wait")) return ["wait", "Starting"];
  if (!census(feed).some(({ good, well }) => good === "up" && well > 0)) return ["off", "Nothing is monitored"];
  return ["ok", seen.has("off") ? "No open incidents" : "All paths up"];
}

/** @param {Feed} feed */
export function drawSummary(feed) {
  const [tone, text] = verdict(feed), lost = feed.status === "disconnected";
  document.title = `${lost ? "Disconnected" : text} · pathpulse`;
  document.body.dataset.status = feed.status;
  update(byId("connection"), icon({ live: "ok", connecting: "wait", disconnected: "bad" }[feed.status]), feed.status);
  update(byId("clock"), clock(feed.now()));
  update(byId("notice"), lost && [
    html("strong", {}, "Disconnected from the controller."),
    feed.syncedAt > 0 && ` This is how things stood at ${when(feed.syncedAt, feed.now())}.`,
    " Trying again.",
  ]);
  byId("verdict").className = tone;
  update(byId("verdict"), icon(tone), text);
  update(byId("counts"), census(feed).map(({ title, good, total, well, others }) =>
    html("div", { class: "count", "data-key": title },
      html("h2", {}, title),
      html("p", {}, html("b", {}, number(well)), ` of ${number(total)} ${good === "up" ? good : "heard"}`),
      html("p", { class: "others" }, others.map(([status, n]) =>
        html("span", { class: `badge ${toneOf(status)}` }, icon(toneOf(status)), `${number(n)} ${status}`))))));
}
