// The facts about the router, link or path that is selected.

import { byId, html, update } from "./dom.js";
import { chip, facts, pathChips } from "./facts.js";
import { drawFigures } from "./figures.js";
import * as network from "./network.js";
import { badge, byName, icon, when, worstFirst } from "./words.js";

/** @typedef {import("./network.js").Page} Page */

const mostPaths = 24;

const paths = (page, wanted = () => true) => pathChips(page, network.pathsOf(page.feed, page.selection).filter(wanted), mostPaths);
const links = (page, names = []) => names.map((name) => chip(page, "links", name));
const end = (e) => (e?.interface ? `${e.node} (${e.interface})` : (e?.node ?? "?"));

const sourceWords = { intent: "The intent", multipath: "A search for equal-cost paths", tables: "Forwarding tables", traceroute: "Traceroute" };
const watchWords = { bfd: "Its own BFD session", echo: "Its own echo session", carrier: "Carrier only", none: "Only the paths across it",
  loop: "Planned loops, which cannot tell the directions apart" };
const probeWords = { "s-bfd": "S-BFD, whose answers are routed", loop: "A loop, which cannot tell the directions apart" };

function maintenance({ feed }, { maintenance: work }) {
  if (!work) return "";
  const time = (word) => work[word] && `${word} ${when(work[word], feed.now())}`;
  return [work.reason, time("from"), time("until") || "with no end"].filter(Boolean).join(", ");
}

function pathFacts(page, row) {
  const [path] = network.pathsOf(page.feed, page.selection);
  const impairing = network.incidentsImpairing(page.feed, path).map(({ id, kind }) => chip(page, "incidents", id, icon("warn"), `${id}, ${kind}`));
  return [["Status", badge(path.status)], ["Impaired by", impairing], ["Since", when(row.state?.since, page.feed.now())], ["Why", row.state?.detail]];
}

/** How an LSP's route is known, and its last move. */
function routeFacts(page, route = {}) {
  const last = route.previous?.find(({ index }) => index === 1);
  return [
    ["Branches", links(page, route.branches)],
    ["Known from", [sourceWords[route.source], route.detail].filter(Boolean).join("; ")],
    ["Only traced", route.source === "tables" && links(page, route.traced)],
    ["Last moved", when(route.moved, page.feed.now())],
    ["Moved from", links(page, last?.hops)],
  ];
}

function loopsOf(page, link) {
  const own = page.feed.rows("loops").filter((loop) => loop.link === link.name);
  return own.length > 0 && html("ul", { class: "members" }, own.map((loop) => html("li", {}, badge(loop.state?.status ?? "starting"), html("span", {}, loop.name))));
}

function linkFacts(page, link) {
  const { state = {} } = link, carried = paths(page);
  const failed = { forward: `from ${link.a?.node} to ${link.z?.node}`, return: `from ${link.z?.node} to ${link.a?.node}` }[state["failed-direction"]];
  return [
    ["State", link.retired ? "retired" : network.linkWords[network.linkStates(page.feed).get(link.name)]],
    ["Watched by", watchWords[state["watched-by"]]],
    ["Own status", state.status && [badge(state.status), failed && html("span", {}, failed)]],
    ["Since", when(state.since, page.feed.now())],
    ["Why", state.detail],
    ["Loops", loopsOf(page, link)],
    ["Not sure of it", page.feed.rows("loop-plans").flatMap((plan) => plan.state?.gaps ?? []).find((gap) => gap.link === link.name)?.detail],
    ["Carrier", state.carrier],
    ["Ends", `${end(link.a)} ↔ ${end(link.z)}`],
    ["Found", state.found && "From what the routers report"],
    ["Disagreement", state.disagreement],
    ["Carries", carried.length > 0 ? carried : "No monitored path"],
  ];
}

function lspFacts(page, lsp) {
  const [path] = network.pathsOf(page.feed, page.selection);
  const members = network.memberPaths(lsp).sort((a, b) => worstFirst(a.status, b.status) || byName(a.member, b.member));
  const item = (p) => html("li", {}, badge(p.status), html("span", {}, p.member), html("span", { class: "hops" }, links(page, p.links)));
  return [
    ...pathFacts(page, lsp),
    ["Ends", path.ends.join(" → ")],
    ["Probe", probeWords[lsp.state?.probe]],
    ["Mesh", lsp.state?.mesh],
    members.length > 0
      ? ["Equal-cost paths", html("ul", { class: "members" }, members.map(item))]
      : ["Hops", links(page, lsp.state?.route?.hops ?? path.links)],
    ...routeFacts(page, lsp.state?.route ?? lsp.paths?.[0]?.route),
    ["Way back", [lsp.state?.reverse?.lsp, lsp.state?.reverse?.status].filter(Boolean).join(", ")],
  ];
}

function pseudowireFacts(page, pw) {
  const [path] = network.pathsOf(page.feed, page.selection), ends = [pw.a, pw.z];
  const lsps = network.allPaths(page.feed).filter((p) => p.table === "lsps" && ends.some((e) => e?.lsp === p.name));
  return [
    ...pathFacts(page, pw),
    ["Ends", ends.map((e) => end({ node: e?.node, interface: e?.["attachment-circuit"] })).join(" ↔ ")],
    ["Rides on", pathChips(page, lsps, mostPaths)],
    ["Hops", links(page, path.links)],
  ];
}

/** For each table, what its rows are called and what to say of one. */
const sorts = {
  nodes: ["Router", (page, node) => [
    ["Agent", badge(network.agentStatus(node))],
    ["Config", [node.state?.["sync-status"], node.state?.["sync-error"]].filter(Boolean).join(": ")],
    ["Addresses", (node.addresses ?? node.state?.addresses)?.join(", ")],
    ["Found", node.state?.found && "By a next hop or a trace; the intent lacks it"],
    ["Disagreement", node.state?.disagreement],
    ["Ends here", paths(page, (p) => p.ends.includes(node.name))],
    ["In transit", paths(page, (p) => !p.ends.includes(node.name))],
  ]],
  links: ["Link", linkFacts],
  "risk-groups": ["Risk group", (page, group) => [["Links", links(page, group.links)], ["Carries", paths(page)]]],
  trees: ["Tree", (page, tree) => [["Head", tree.head], ["Tails", paths(page)]]],
  lsps: ["LSP", lspFacts],
  pseudowires: ["Pseudowire", pseudowireFacts],
};

/** @param {Page} page */
export function drawInspector(page) {
  const panel = byId("inspector"), sort = sorts[page.selection?.table];
  panel.hidden = !sort;
  if (!sort) return update(panel);
  const [title, describe] = sort, row = page.feed.table(page.selection.table).get(page.selection.name);
  // The figures come between how it stands and what it is.
  const all = describe(page, row), split = all.findIndex(([term]) => term === "Ends" || term === "Tails");
  const [standing, rest] = split < 0 ? [all, []] : [all.slice(0, split), all.slice(split)];
  update(panel,
    html("div", { class: "bar" },
      html("h2", {}, title), html("b", { class: "name" }, row.name), html("button", { type: "button", "data-select": "null" }, "Close")),
    facts(["About", row.description], ["Maintenance", maintenance(page, row)], ...standing),
    drawFigures(page, row),
    rest.length > 0 && facts(...rest));
}
