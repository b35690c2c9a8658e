// The facts about the router, link or path that is selected.

import { byId, html, update } from "./dom.js";
import { chip, facts, pathChips } from "./facts.js";
import * as network from "./network.js";
import { badge, byName, when, worstFirst } from "./words.js";

/** @typedef {import("./network.js").Page} Page */

const mostPaths = 24;

const paths = (page, wanted = () => true) => pathChips(page, network.pathsOf(page.feed, page.selection).filter(wanted), mostPaths);
const links = (page, names = []) => names.map((name) => chip(page, "links", name));
const end = (e) => (e?.interface ? `${e.node} (${e.interface})` : (e?.node ?? "?"));

function maintenance({ feed }, { maintenance: work }) {
  if (!work) return "";
  const time = (word) => work[word] && `${word} ${when(work[word], feed.now())}`;
  return [work.reason, time("from"), time("until") || "with no end"].filter(Boolean).join(", ");
}

function pathFacts(page, row) {
  const [path] = network.pathsOf(page.feed, page.selection);
  return [["Status", badge(path.status)], ["Since", when(row.state?.since, page.feed.now())], ["Why", row.state?.detail]];
}

function lspFacts(page, lsp) {
  const [path] = network.pathsOf(page.feed, page.selection);
  const members = network.memberPaths(lsp).sort((a, b) => worstFirst(a.status, b.status) || byName(a.member, b.member));
  const item = (p) => html("li", {}, badge(p.status), html("span", {}, p.member), html("span", { class: "hops" }, links(page, p.links)));
  return [
    ...pathFacts(page, lsp),
    ["Ends", path.ends.join(" → ")],
    ["Mesh", lsp.state?.mesh],
    members.length > 0
      ? ["Equal-cost paths", html("ul", { class: "members" }, members.map(item))]
      : [lsp.state?.["learned-hops"] ? "Learned hops" : "Hops", links(page, path.links)],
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
    ["Addresses", node.addresses?.join(", ")],
    ["Ends here", paths(page, (p) => p.ends.includes(node.name))],
    ["In transit", paths(page, (p) => !p.ends.includes(node.name))],
  ]],
  links: ["Link", (page, link) => [
    ["State", network.linkWords[network.linkStates(page.feed).get(link.name)]],
    ["Carrier", link.state?.carrier],
    ["Ends", `${end(link.a)} ↔ ${end(link.z)}`],
    ["Carries", paths(page)],
  ]],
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
  update(panel,
    html("div", { class: "bar" },
      html("h2", {}, title), html("b", { class: "name" }, row.name), html("button", { type: "button", "data-select": "null" }, "Close")),
    facts(["About", row.description], ["Maintenance", maintenance(page, row)], ...describe(page, row)));
}
