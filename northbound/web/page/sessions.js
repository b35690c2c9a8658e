// The session table. Only the rows in sight are in the document.

import { byId, html, update } from "./dom.js";
import { lspOf, selector } from "./network.js";
import { badge, byName, counted, number, toneOf, tones, when } from "./words.js";

/** @typedef {import("./feed.js").Row} Row */

/** Rows drawn beyond each edge, so that scrolling shows no gap. */
const spare = 6;

const detection = (s) => s.timers?.["detection-time"];
const why = (s) => [s.detail ?? s.reason, s.state === "up" && s.verification?.detail].filter(Boolean).join("; ");

/** @type {{title: string, order: (s: Row) => string|number, show?: (s: Row, now: number) => import("./dom.js").Child}[]} */
const columns = [
  { title: "State", order: (s) => tones.indexOf(toneOf(s.state)), show: (s) => badge(s.state ?? "stale") },
  { title: "Name", order: (s) => s.name },
  { title: "Router", order: (s) => s.node },
  { title: "Kind", order: (s) => s.kind },
  { title: "Peer", order: (s) => s["remote-address"] ?? "" },
  { title: "Detection", order: (s) => detection(s) ?? 0, show: (s) => detection(s) > 0 && `${number(detection(s) / 1000)} ms` },
  { title: "Downs", order: (s) => s["down-count"] ?? 0 },
  { title: "Changed", order: (s) => Date.parse(s["last-change"]) || 0, show: (s, now) => when(s["last-change"], now) },
  { title: "Why", order: why },
];

const keyOf = (s) => JSON.stringify([s.node, s.kind, s.name]);

/** What a search looks in. A row that changes is a new object. @type {WeakMap<Row, string>} */
const texts = new WeakMap();

function textOf(s) {
  if (!texts.has(s)) {
    const fields = [s.state, s.name, s.node, s.kind, s["remote-address"], s.interface, s.fec, s.labels, s.reason, why(s)];
    texts.set(s, fields.join("\n").toLowerCase());
  }
  return texts.get(s);
}

let sort = { column: 0, sign: 1 };
/** The rows in order and those that match, each with what it was made from. */
let sorted = { keys: [], rows: [] }, matching = { rows: [] };
/** The row that the keyboard is on, which is followed as it moves. @type {Row|undefined} */
let active;

const rowHeight = () => byId("columns").offsetHeight;
const activeIndex = () =>
  active ? matching.rows.findIndex((s) => s.name === active.name && s.node === active.node && s.kind === active.kind) : -1;

/** @param {() => void} redraw @param {(select: string) => void} show puts something on the map */
export function setUpSessions(redraw, show) {
  const table = byId("table");
  const restart = () => {
    table.scrollTop = 0;
    redraw();
  };
  byId("search").addEventListener("input", restart);
  byId("not-up").addEventListener("change", restart);
  table.addEventListener("scroll", redraw);
  new ResizeObserver(redraw).observe(table);
  table.addEventListener("click", ({ target }) => {
    const column = Number(target.closest("[data-column]")?.dataset.column ?? -1), row = target.closest("[data-index]");
    if (row) active = matching.rows[row.dataset.index];
    if (column < 0) return redraw();
    sort = { column, sign: sort.column === column ? -sort.sign : 1 };
    restart();
  });
  table.addEventListener("keydown", (event) => {
    if (event.target !== table) return;
    if (event.key === "Enter") return show(byId("session").querySelector("[data-select]")?.dataset.select);
    const height = rowHeight(), screenful = Math.floor(table.clientHeight / height) - 1;
    const step = { ArrowDown: 1, ArrowUp: -1, PageDown: screenful, PageUp: -screenful, End: Infinity, Home: -Infinity }[event.key];
    if (!step) return;
    event.preventDefault();
    const index = Math.max(0, Math.min(matching.rows.length - 1, activeIndex() + step));
    active = matching.rows[index];
    table.scrollTop = Math.min(index * height, Math.max(table.scrollTop, (index + 2) * height - table.clientHeight));
    redraw();
  });
  byId("search").addEventListener("keydown", (event) => {
    if (event.key !== "ArrowDown" && event.key !== "Enter") return;
    event.preventDefault();
    active = matching.rows[0];
    table.focus();
    restart();
  });
}

/** Sorts and searches, each only if what it depends on has changed. */
function refresh(feed) {
  if (sorted.version !== feed.version || sorted.sort !== sort) {
    const compare = (a, b) => (typeof a === "number" ? a - b : a === b ? 0 : byName(a, b));
    // Starting from the last order leaves little to sort after a change.
    const table = feed.table("sessions"), keys = [...new Set([...sorted.keys, ...table.keys()])].filter((key) => table.has(key));
    const rows = keys.map((key) => ({ key, s: table.get(key), by: columns[sort.column].order(table.get(key)) }));
    rows.sort((a, b) => sort.sign * compare(a.by, b.by) || compare(a.s.name, b.s.name) || compare(a.s.node, b.s.node));
    sorted = { version: feed.version, sort, keys: rows.map(({ key }) => key), rows: rows.map(({ s }) => s) };
  }
  const query = byId("search").value, notUp = byId("not-up").checked;
  if (matching.sorted !== sorted || matching.query !== query || matching.notUp !== notUp) {
    const words = query.toLowerCase().split(/\s+/).filter(Boolean);
    const rows = sorted.rows.filter((s) => !(notUp && s.state === "up") && words.every((word) => textOf(s).includes(word)));
    matching = { sorted, query, notUp, rows };
  }
}

/** @param {import("./network.js").Page} page */
export function drawSessions({ feed }) {
  refresh(feed);
  const table = byId("table"), { rows } = matching, current = activeIndex(), now = feed.now();
  update(byId("columns"), columns.map(({ title }, i) =>
    html("div", { role: "columnheader", "aria-sort": sort.column === i && (sort.sign > 0 ? "ascending" : "descending") },
      html("button", { type: "button", "data-column": i }, title))));
  const height = rowHeight();
  byId("rows").style.height = `${rows.length * height}px`;
  const first = Math.max(0, Math.floor(table.scrollTop / height) - spare);
  const inSight = rows.slice(first, first + Math.ceil(table.clientHeight / height) + 2 * spare);
  update(byId("rows"), inSight.map((s, offset) => {
    const i = first + offset;
    return html("div", {
      class: "row", role: "row", id: `row-${i}`, style: `top: ${i * height}px`,
      "aria-rowindex": i + 2, "aria-selected": String(i === current), "data-key": keyOf(s), "data-index": i,
    }, columns.map(({ order, show = order }) => html("div", { role: "gridcell" }, show(s, now))));
  }));
  table.setAttribute("aria-rowcount", rows.length + 1);
  table.setAttribute("aria-activedescendant", current < 0 ? "" : `row-${current}`);
  const total = counted(sorted.rows.length, "session end");
  update(byId("matches"), rows.length < sorted.rows.length ? `${number(rows.length)} of ${total}` : total);
  update(byId("session"), current >= 0 && describe(feed, rows[current]));
}

/** Says in full what a row may have cut short. */
function describe(feed, s) {
  const table = { lsp: "lsps", sbfd: "lsps", loop: "lsps", multipoint: "trees", pseudowire: "pseudowires", link: "links" }[s.kind.split("-")[0]];
  const path = table === "lsps" ? lspOf(feed, s.name) : table && feed.table(table).get(s.name);
  const planned = s.kind === "loop" && feed.table("loops").get(s.name);
  const select = planned ? selector("links", planned.link) : path ? selector(table, path.name) : selector("nodes", s.node);
  const packets = [{ kernel: "in the kernel", sockets: "on sockets" }[s["packet-path"]], s["packet-path-detail"]].filter(Boolean).join(": ");
  const facts = [s.fec, s.labels && `labels ${s.labels}`, s.interface, s["next-hop"] && `next hop ${s["next-hop"]}`, packets, why(s)].filter(Boolean);
  return [
    html("p", {}, html("b", {}, s.name), ` at ${s.node}`, facts.map((fact) => ` · ${fact}`)),
    html("button", { type: "button", "data-select": select }, "Show on the map"),
  ];
}
