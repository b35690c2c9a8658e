// The list of incidents beside the map.

import { byId, html, update } from "./dom.js";
import { chip, facts, pathChips } from "./facts.js";
import { describe, impairmentsOf } from "./impairments.js";
import * as network from "./network.js";
import { briefDuration, counted, duration, icon, number, when } from "./words.js";

/** @typedef {import("./network.js").Page} Page */
/** @typedef {import("./feed.js").Row} Row */

const mostOpen = 50;
const mostClosed = 5;

const trafficWords = {
  open: { lost: "Being lost", rerouted: "Rerouted, and delivered", unaffected: "No monitored path is affected", unknown: "May be lost" },
  closed: { lost: "Was lost", rerouted: "Was rerouted", unaffected: "No monitored path crossed it", unknown: "May have been lost" },
};

/** What "degraded" means for each kind. */
const degradedWords = {
  open: { loss: "Partly lost", delay: "Delivered late", mtu: "Large packets are lost" },
  closed: { loss: "Was partly lost", delay: "Was delivered late", mtu: "Large packets were lost" },
};

/** How long an incident has lasted. For a closed one, that leaves out the time between flaps. @param {Row} incident @param {import("./feed.js").Feed} feed */
export function lasted(incident, feed) {
  const end = incident.closed ? Date.parse(incident.closed) : feed.status === "live" ? feed.now() : feed.syncedAt;
  return duration(incident["time-down"] ?? incident.duration ?? end - Date.parse(incident.opened));
}

/** @param {Page} page */
export function drawIncidents(page) {
  const { feed } = page;
  const first = (incidents, most) => incidents.filter((incident, i) => i < most || network.isSelected(page, "incidents", incident.id));
  const open = network.openIncidents(feed);
  const closed = first(network.allIncidents(feed).filter((incident) => incident.status !== "open"), mostClosed);
  update(byId("incidents"),
    first(open, mostOpen).map((incident) => card(page, incident, open.length === 1)),
    open.length > mostOpen && html("p", { class: "empty" }, `And ${number(open.length - mostOpen)} more that are open.`),
    open.length === 0 && feed.version > 0 && html("p", { class: "empty" }, "No open incidents."),
    closed.length > 0 && html("h3", {}, "Recently closed"),
    closed.map((incident) => card(page, incident, false)));
}

/** @param {Page} page @param {Row} incident @param {boolean} alone */
function card(page, incident, alone) {
  const selected = network.isSelected(page, "incidents", incident.id), open = incident.status === "open";
  const tone = network.incidentTone(incident), silenced = open && network.isSilenced(incident);
  return html("article", { class: `incident ${open ? "open" : "closed"} is-${tone}`, "data-key": incident.id },
    html("button", { type: "button", "data-select": network.selector("incidents", incident.id), "aria-pressed": String(selected) },
      html("span", { class: "heading" },
        icon(tone), html("b", {}, incident.id), html("span", { class: "kind" }, incident.kind, `, ${incident.severity}`, silenced && ", silenced"),
        html("span", { class: "quiet" },
          `${when(incident.opened, page.feed.now())} · ${open ? "open for" : "lasted"} ${lasted(incident, page.feed)}`)),
      html("span", { class: "cause" }, incident.cause ?? incident.summary)),
    (open || selected) && details(page, incident, selected || alone));
}

/** @param {Page} page @param {string[]} names @param {number} most */
function routers(page, names, most) {
  const chips = names.slice(0, most).map((name) => chip(page, "nodes", name));
  return names.length > most ? [...chips, html("span", { class: "quiet" }, `and ${number(names.length - most)} more`)] : chips;
}

/** The sites that lost several channels between them, the worst first. @param {Page} page @param {Row} incident @param {number} most */
function sites(page, incident, most) {
  if (!(incident.trees?.length > 1)) return [];
  const lost = [...Map.groupBy(incident.trees.flatMap(({ tails }) => tails ?? []), (site) => site)].sort((a, b) => b[1].length - a[1].length);
  const chips = lost.slice(0, most).map(([site, { length }]) => chip(page, "nodes", site, html("b", {}, site), ` ${counted(length, "channel")}`));
  return lost.length > most ? [...chips, html("span", { class: "quiet" }, `and ${number(lost.length - most)} more`)] : chips;
}

/** @param {Page} page @param {Row} incident @param {boolean} whole */
function details(page, incident, whole) {
  const { feed } = page, most = whole ? 12 : 6;
  const total = (list) => incident[`${list}-count`] ?? incident[list]?.length ?? 0;
  const affected = network.affectedBy(feed, incident), suspects = network.suspectsOf(feed, incident);
  const tails = (incident.trees ?? []).reduce((sum, tree) => sum + (tree.tails?.length ?? 0), 0);
  const lines = (items) => whole && items?.length > 0 && html("ul", {}, items.map((item) => html("li", {}, item)));
  return facts(
    [suspects.length > 1 ? "Suspects" : "Suspect",
      suspects.map(({ table, name }) => (table ? chip(page, table, name, html("b", {}, name)) : html("span", {}, name)))],
    ["Measured", impairmentsOf(incident).slice(0, most).map((one) => html("span", { class: "way" },
      html("span", { class: "quiet" }, suspects.length > 1 && one.link && `${one.link}, `, `${one.from} ${one["round-trip"] ? "↔" : "→"} ${one.to}`), " ", html("b", {}, describe(one))))],
    ["Traffic", incident.traffic === "degraded" ? degradedWords[incident.status]?.[incident.kind] : trafficWords[incident.status]?.[incident.traffic]],
    ["Lost for", incident["time-lost"] > 0 && briefDuration(incident["time-lost"])],
    ["Unprotected", routers(page, incident.unprotected ?? [], most)],
    ["Sites", sites(page, incident, most)],
    [network.sparesTraffic(incident) ? "Fell at first" : "Affected", pathChips(page, affected, most, total("lsps") + total("pseudowires") + tails)],
    ["Impaired", pathChips(page, network.impairedBy(feed, incident), most, total("affected"))],
    ["Rerouted", pathChips(page, network.reroutedBy(feed, incident), most, total("rerouted"))],
    ["No way back", pathChips(page, network.affectedBy(feed, { lsps: incident["return-lost"] }), most, total("return-lost"))],
    ["Tails with no way back", routers(page, incident["return-lost-tails"] ?? [], most)],
    ["Maintenance", incident["silenced-by"]?.join(", ")],
    ["Came back", incident.flaps > 0 && counted(incident.flaps, "time")],
    ["Evidence", lines(incident.evidence)],
    ["Traces", lines(incident.traces?.map((trace) => `${trace.lsp}: ${trace.result ?? trace.answered?.join(" → ") ?? ""}`))],
    ["Timeline", lines(incident.timeline?.toSorted((a, b) => a.step - b.step)
      .map((step) => [html("time", {}, when(step.time, feed.now())), " ", step.event]))],
  );
}
