// What the tables mean: where paths run, and what incidents point at.

import { derived } from "./feed.js";
import { isGrey } from "./impairments.js";
import { byName, toneOf, tones } from "./words.js";

/** @typedef {import("./feed.js").Feed} Feed */
/** @typedef {import("./feed.js").Row} Row */
/** What the user has picked: a table and a key. @typedef {{table: string, name: string}} Selection */
/** @typedef {{feed: Feed, selection: ?Selection}} Page */

/**
 * An LSP, a pseudowire, or the way from a tree's head to one tail.
 * @typedef {object} Path
 * @property {string} table
 * @property {string} name
 * @property {string} [member] which of an LSP's equal-cost paths it is, if only one
 * @property {string} status
 * @property {string[]} ends
 * @property {string[]} links
 * @property {string[]} working the links that it shows to deliver
 */

/** The value of data-select, by which a click or Enter selects. @param {string} table @param {string} name */
export const selector = (table, name) => JSON.stringify({ table, name });

/** @param {Page} page @param {string} table @param {string} name */
export const isSelected = ({ selection }, table, name) => selection?.table === table && selection.name === name;

/** @param {Row} node @returns {string} */
export const agentStatus = (node) => node.state?.["agent-status"] ?? "unknown";

/** @param {Row} incident */
export const isSilenced = (incident) => incident["silenced-by"]?.length > 0;

/** Whether every monitored path is known to deliver in spite of an incident. @param {Row} incident */
export const sparesTraffic = (incident) => incident.traffic === "rerouted" || incident.traffic === "unaffected";

/** @param {Row} incident @returns {import("./words.js").Tone} */
export function incidentTone(incident) {
  if (incident.status !== "open") return "ok";
  if (isSilenced(incident)) return "off";
  if (sparesTraffic(incident) || incident.traffic === "degraded") return "warn";
  return incident.kind === "agent" || incident.kind === "monitor" ? "stale" : "bad";
}

const hopsOf = (lsp) => lsp?.state?.route?.hops ?? lsp?.state?.["learned-hops"] ?? lsp?.hops ?? [];
const branchesOf = (lsp) => lsp?.state?.route?.branches ?? [];

function path(table, name, status, ends, links) {
  return { table, name, status, ends, links, working: status === "up" || status === "circuit-down" ? links : [] };
}

/** A session takes one of its route's equal-cost branches, and so shows none of them to deliver. @returns {Path} */
function routedPath(lsp, status, hops, branches) {
  const p = path("lsps", lsp.name, status, [lsp.from, lsp.to], [...new Set([...hops, ...branches])]);
  return { ...p, working: p.working.filter((link) => !branches.includes(link)) };
}

/** @param {Row} lsp @returns {Path} */
function lspPath(lsp) {
  const own = routedPath(lsp, lsp.state?.status ?? "unmonitored", hopsOf(lsp), branchesOf(lsp)), members = memberPaths(lsp);
  if (members.length === 0) return own;
  return { ...own, links: [...new Set([own, ...members].flatMap((p) => p.links))], working: members.flatMap((p) => p.working) };
}

/** An LSP's equal-cost paths. @param {Row} lsp @returns {Path[]} */
export const memberPaths = (lsp) =>
  (lsp.paths ?? []).map(({ name, status = "starting", hops, route }) => {
    const own = route?.hops ?? hops;
    return { ...routedPath(lsp, status, own ?? hopsOf(lsp), own ? (route?.branches ?? []) : branchesOf(lsp)), member: name };
  });

/**
 * The LSP that a session belongs to. An equal-cost path has the name of its LSP,
 * and but for the first, "@" and its next hop's number or what steers it, or both.
 * @param {Feed} feed @param {string} name @returns {Row|undefined}
 */
export const lspOf = (feed, name) =>
  feed.table("lsps").get(name) ?? (name.includes("@") ? lspOf(feed, name.slice(0, name.lastIndexOf("@"))) : undefined);

/** What an incident means by a name: an equal-cost path, or else a whole LSP. @returns {Path[]} */
function namedPath(feed, name) {
  const lsp = lspOf(feed, name);
  return lsp ? [memberPaths(lsp).find(({ member }) => member === name) ?? { ...lspPath(lsp), member: name }] : [];
}

/** @param {Feed} feed @param {Row} pw @returns {Path} */
function pseudowirePath(feed, pw) {
  const links = pw.hops ?? [pw.a, pw.z].flatMap((end) => hopsOf(feed.table("lsps").get(end?.lsp)));
  return path("pseudowires", pw.name, pw.state?.status ?? "starting", [pw.a?.node, pw.z?.node], [...new Set(links)]);
}

/** @param {Row} tree @returns {Path[]} */
function tailPaths(tree) {
  const into = new Map((tree.state?.branches ?? []).map((branch) => [branch.to, branch]));
  return (tree.tails ?? []).map((tail) => {
    const links = [];
    for (let b = into.get(tail.node); b && links.length < into.size; b = into.get(b.from)) links.unshift(b.link);
    return path("trees", tree.name, tail.state?.status ?? "starting", [tree.head, tail.node], links);
  });
}

/** @type {(feed: Feed) => Path[]} */
export const allPaths = derived((feed) => [
  ...feed.rows("lsps").map(lspPath),
  ...feed.rows("pseudowires").map((pw) => pseudowirePath(feed, pw)),
  ...feed.rows("trees").flatMap(tailPaths),
]);

/** The newest first. @type {(feed: Feed) => Row[]} */
export const allIncidents = derived((feed) =>
  feed.rows("incidents").sort((a, b) => Date.parse(b.opened) - Date.parse(a.opened) || byName(b.id, a.id)),
);

/** Broken paths come first, and silenced incidents last. @type {(feed: Feed) => Row[]} */
export const openIncidents = derived((feed) =>
  allIncidents(feed)
    .filter((incident) => incident.status === "open")
    .sort((a, b) => tones.indexOf(incidentTone(a)) - tones.indexOf(incidentTone(b))),
);

/**
 * Says which table each suspect is in. A node and a link may share a name, and
 * then the kind of the incident decides.
 * @param {Feed} feed @param {Row} incident @returns {{table: string|undefined, name: string}[]}
 */
export function suspectsOf(feed, incident) {
  const likeliest = { link: ["links", "risk-groups"], "risk-group": ["risk-groups", "links"] }[isGrey(incident) ? "link" : incident.kind] ?? [];
  const tables = [...likeliest, "nodes", "links", "risk-groups"];
  return (incident.suspects ?? []).map((name) => ({ name, table: tables.find((table) => feed.table(table).has(name)) }));
}

/** @param {Feed} feed @param {Row[]} incidents @returns {{links: Set<string>, nodes: Set<string>}} */
export function blamedBy(feed, incidents) {
  const blamed = { links: new Set(), nodes: new Set() };
  for (const { table, name } of incidents.flatMap((incident) => suspectsOf(feed, incident))) {
    if (table === "risk-groups") feed.table(table).get(name).links?.forEach((link) => blamed.links.add(link));
    else blamed[table]?.add(name);
  }
  return blamed;
}

/** The paths that an incident took down. @param {Feed} feed @param {Row} incident @returns {Path[]} */
export function affectedBy(feed, incident) {
  const lsps = (incident.lsps ?? []).flatMap((name) => namedPath(feed, name));
  const pseudowires = (incident.pseudowires ?? []).flatMap((name) => feed.table("pseudowires").get(name) ?? []);
  const tails = (incident.trees ?? []).flatMap(({ name, tails }) =>
    tailPaths(feed.table("trees").get(name) ?? {}).filter(({ ends }) => tails?.includes(ends[1])),
  );
  return [...lsps, ...pseudowires.map((pw) => pseudowirePath(feed, pw)), ...tails];
}

/** The paths that an incident of loss, delay or size impairs. @param {Feed} feed @param {Row} incident @returns {Path[]} */
export function impairedBy(feed, incident) {
  const names = new Set(incident.affected);
  if (names.size === 0) return [];
  const others = allPaths(feed).filter((p) => names.has({ trees: `tree ${p.name} ${p.ends[1]}`, pseudowires: `pseudowire ${p.name}` }[p.table]));
  return [...[...names].flatMap((name) => namedPath(feed, name)), ...others];
}

const pathKey = ({ table, name, ends }) => JSON.stringify([table, name, ends[1]]);

/** The open incidents that impair each path. @type {(feed: Feed) => Map<string, Set<Row>>} */
const impairing = derived((feed) => {
  const byPath = new Map();
  for (const incident of openIncidents(feed)) {
    for (const key of impairedBy(feed, incident).map(pathKey)) byPath.set(key, (byPath.get(key) ?? new Set()).add(incident));
  }
  return byPath;
});

/** @param {Feed} feed @param {Path} p @returns {Row[]} */
export const incidentsImpairing = (feed, p) => (impairing(feed).size > 0 ? [...(impairing(feed).get(pathKey(p)) ?? [])] : []);

/** The LSPs that moved away from an incident's fault, as they run now. @param {Feed} feed @param {Row} incident @returns {Path[]} */
export const reroutedBy = (feed, incident) => affectedBy(feed, { lsps: incident.rerouted });

/** The paths that a node, a link, a risk group or a path stands for. @param {Feed} feed @param {Selection} selection */
export function pathsOf(feed, { table, name }) {
  const crossing = (links) => allPaths(feed).filter((p) => p.links.some((link) => links.includes(link)));
  if (table === "links") return crossing([name]);
  if (table === "risk-groups") return crossing(feed.table(table).get(name)?.links ?? []);
  if (table === "nodes") {
    const attached = new Set(feed.rows("links").filter(({ a, z }) => a?.node === name || z?.node === name).map((link) => link.name));
    return allPaths(feed).filter((p) => p.ends.includes(name) || p.links.some((link) => attached.has(link)));
  }
  return allPaths(feed).filter((p) => p.table === table && p.name === name);
}

/** @typedef {"up"|"suspect"|"impaired"|"no-carrier"|"unproven"|"stale"|"carrier"|"unmonitored"} LinkState */

/** @type {Record<LinkState, string>} */
export const linkWords = {
  up: "delivers",
  suspect: "suspect",
  impaired: "impaired",
  "no-carrier": "no carrier",
  unproven: "not up",
  stale: "stale",
  carrier: "carrier only",
  unmonitored: "not monitored",
};

/**
 * A link is up only if its own session is, or a path that crosses it. A carrier proves
 * nothing, and only an incident makes a suspect.
 * @type {(feed: Feed) => Map<string, LinkState>}
 */
export const linkStates = derived((feed) => {
  const states = new Map([...feed.table("links").keys()].map((name) => [name, "unmonitored"]));
  const mark = (names, state) => names.forEach((name) => states.set(name, state));
  const paths = allPaths(feed), links = feed.rows("links");
  const watched = (...means) => links.filter((link) => means.includes(link.state?.["watched-by"]));
  const probed = (...wanted) => watched("bfd", "echo", "loop").filter((link) => wanted.includes(toneOf(link.state.status))).map((link) => link.name);
  for (const link of watched("carrier")) states.set(link.name, link.state.status === "up" ? "carrier" : "stale");
  mark(probed("wait"), "unproven");
  mark(probed("stale"), "stale");
  for (const p of paths) if (!["off", "ok"].includes(toneOf(p.status))) mark(p.links, "unproven");
  for (const p of paths) if (toneOf(p.status) === "stale") mark(p.links, "stale");
  for (const p of paths) mark(p.working, "up");
  mark(probed("ok"), "up");
  mark(probed("bad", "warn"), "unproven");
  mark(blamedBy(feed, openIncidents(feed).filter(isGrey)).links, "impaired");
  mark(blamedBy(feed, openIncidents(feed).filter((incident) => !isGrey(incident))).links, "suspect");
  for (const link of links) if (link.state?.carrier === "down") states.set(link.name, "no-carrier");
  return states;
});
