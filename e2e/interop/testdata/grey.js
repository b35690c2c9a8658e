// Runs before the page's own scripts, and stands in for a controller that has an hour of
// figures: a link that loses both ways, one that delays, one with a hole, and a tree across them.
if (location.search === "?grey") {
  const markup = "<img src=x>";
  const link = (a, z) => ({ name: `${a}-${z}`, a: { node: a }, z: { node: z }, state: { "watched-by": "bfd", status: "up" } });
  const incident = (id, kind, cause, affected, ...impairments) => ({
    id, kind, cause, affected, status: "open", severity: "major", traffic: "degraded", opened: new Date(Date.now() - 600_000),
    suspects: [impairments[0].link], impairments: impairments.map((one, i) => ({ index: i + 1, ...one })),
  });
  const up = { status: "up" };
  const tables = {
    nodes: ["a", "b", "c", "d", markup].map((name) => ({ name, state: { "agent-status": "connected" } })),
    links: [link("a", "b"), link("b", "c"), link("c", "a"), link("c", "d"), link("b", markup)],
    lsps: [{ name: "east", from: "a", to: markup, hops: ["a-b", `b-${markup}`], state: up }],
    trees: [{
      name: "tv", head: "a", tails: [{ node: "b", state: up }, { node: "d", state: up }],
      state: { branches: [["a-b", "a", "b"], ["c-a", "a", "c"], ["c-d", "c", "d"]].map(([link, from, to]) => ({ link, from, to, status: "up" })) },
    }],
    incidents: [
      incident("G1", "loss", "Link a-b loses 31% from a to b, and 0.4% from b to a.", ["east", "tree tv b"],
        { link: "a-b", from: "a", to: "b", loss: 310_000 }, { link: "a-b", from: "b", to: "a", loss: 4000 }),
      incident("G2", "delay", `Link b-${markup} adds 20 ms from ${markup} to b.`, [],
        { link: `b-${markup}`, from: markup, to: "b", "added-delay": 20_100 }),
      incident("G3", "mtu", "Link c-d drops packets over 1400 bytes from c to d.", ["tree tv d"],
        { link: "c-d", from: "c", to: "d", "expected-size": 1500, "largest-size": 1400 }),
    ],
  };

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

  // Nothing was heard from the 30th step to the 40th, and the fault began at the 100th.
  const step = 30_000;
  const trend = Array.from({ length: 120 }, (_, i) => ({
    time: new Date(Date.now() - (120 - i) * step),
    "forward-loss": i < 100 ? 0 : 310_000 + 30_000 * Math.sin(i),
    "return-loss": i < 100 ? 0 : 4000,
    "round-trip": (i < 70 ? 1400 : 21_500) + 300 * Math.sin(i),
  })).filter((_, i) => i < 30 || i >= 40);
  const counts = (lost, received, recent) => ({ "lost-packets": `${lost}`, "received-packets": `${received}`, recent });
  const figures = {
    step, trend,
    loss: { forward: counts(3720, 68_280, 310_000), return: counts(48, 71_952, 4000) },
    delay: { "round-trip": 21_500, variation: 120, "forward-change": -20, "return-change": 20_100 },
    size: { forward: { expected: 1500, largest: 1400 }, return: { expected: 1500, largest: 1500 } },
  };
  window.fetch = async (url) => {
    const member = url.searchParams.get("member");
    return Response.json(member ? { step, loss: { forward: member === "b" ? figures.loss.forward : counts(0, 72_000, 0) } } : figures);
  };

  /** Names the senders whose arrows have the tip nearer to them than the tail. */
  window.backwardArrows = () =>
    [...document.querySelectorAll("#map .shade")].filter(({ dataset, points }) => {
      const sender = [...document.querySelectorAll("#map .node")].find((node) => JSON.parse(node.dataset.select).name === dataset.from);
      const away = ({ x, y }) => Math.hypot(x - sender.dataset.x, y - sender.dataset.y);
      const tail = points[0], tip = points[points.length / 2 - 1];
      return away(tip) <= away(tail);
    }).map(({ dataset }) => dataset.from);
}
