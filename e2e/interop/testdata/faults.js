// Runs before the page's own scripts, and stands in for the controller's stream:
// four parallel links with three suspects, an LSP with two equal-cost paths, a
// pseudowire whose circuit is down, and a dead router. With ?rerouted, it is a dead
// link that an LSP has left for equal-cost branches across a router that was found.
{
  const node = (name, status) => ({ name, state: { "agent-status": status } });
  const link = (name) => ({ name, a: { node: name[0] }, z: { node: name[1] } });
  const incident = (id, kind, suspects, more) => ({ id, kind, suspects, cause: kind, status: "open", opened: new Date(), ...more });
  const faults = {
    nodes: [node("a", "connected"), node("b", "connected"), node("c", "silent")],
    links: ["ab1", "ab2", "ab3", "ab4", "bc"].map(link),
    lsps: [
      { name: "direct", from: "a", to: "b", state: { status: "up" } },
      {
        name: "spread", from: "a", to: "c", state: { status: "degraded" },
        paths: [{ name: "spread", status: "up", hops: ["ab4", "bc"] }, { name: "spread@1026", status: "down", hops: ["ab2", "bc"] }],
      },
    ],
    pseudowires: [{ name: "blue", a: { node: "a", lsp: "direct", "attachment-circuit": "blue0" }, z: { node: "b" }, state: { status: "circuit-down" } }],
    sessions: [{ node: "a", kind: "lsp-ingress", name: "spread@1026", state: "down" }],
    incidents: [
      incident("A1", "link", ["ab1", "ab2", "ab3"], { lsps: ["spread@1026"] }),
      incident("A2", "attachment-circuit", ["a"], { pseudowires: ["blue"] }),
      incident("A3", "node", ["c"]),
    ],
  };

  const watched = (name, by, status) => ({ ...link(name), state: { found: true, "watched-by": by, status } });
  const route = { source: "tables", hops: ["ac", "cb1"], branches: ["cb1", "cb2"], moved: new Date(), previous: [{ index: 1, hops: ["ab"] }] };
  const rerouted = {
    nodes: [node("a", "connected"), node("b", "connected"), { name: "c", state: { found: true, "agent-status": "unmanaged" } }, node("d", "connected")],
    links: [
      watched("ab", "bfd", "down"), watched("ac", "echo", "up"), watched("cb1", "none"), watched("cb2", "none"),
      watched("bd", "carrier", "up"), watched("cd", "echo", "down"), { ...link("ad"), retired: true },
    ],
    lsps: [{ name: "east", from: "a", to: "b", state: { status: "up", route } }],
    incidents: [incident("A1", "link", ["ab"], { severity: "major", traffic: "rerouted", lsps: ["east"], rerouted: ["east"], unprotected: ["a"], "time-lost": 1200 })],
  };
  const tables = location.search === "?rerouted" ? rerouted : faults;

  window.EventSource = class extends EventTarget {
    constructor() {
      super();
      const send = (type, data) => this.dispatchEvent(new MessageEvent(type, { data: JSON.stringify(data) }));
      const changes = Object.entries(tables).flatMap(([table, rows]) => rows.map((row) => ({ table, key: [row.id ?? row.name], row })));
      queueMicrotask(() => {
        send("changes", changes);
        send("sync", { time: Date.now() });
        setInterval(() => send("sync", { time: Date.now() }), 2000);
      });
    }
  };

  /** Names the routers and links whose texts or marks cover one another's. */
  window.overlaps = () => {
    const parts = [...document.querySelectorAll("#map :is(text, use)")].map((e) => [e.parentNode.ariaLabel, e.getBoundingClientRect()]);
    const meet = (p, q) => p.left < q.right && q.left < p.right && p.top < q.bottom && q.top < p.bottom;
    return parts.flatMap(([a, p]) => parts.filter(([b, q]) => a < b && meet(p, q)).map(([b]) => `${a} and ${b}`));
  };
}
