// Runs before the page's own scripts, and stands in for a controller with many channels or many sites.
// The address says how many, as in ?channels=200&sites=25. Each ten sites, or each hundred of many, are
// behind one router. The link to the first of those is cut, and the eighth channel's label is wrong towards the second.
const asked = new URLSearchParams(location.search);
if (asked.has("channels")) {
  const range = (name) => Array.from({ length: Number(asked.get(name)) }, (_, i) => i);
  const each = range("sites").length > 100 ? 100 : 10;
  const sites = range("sites").map((i) => ({ name: `site-${i + 1}`, region: `region-${Math.floor(i / each) + 1}` }));
  const channels = range("channels").map((i) => (i === 1 ? "<img src=x>" : `channel-${i + 1}`));
  const regions = [...new Set(sites.map(({ region }) => region))];
  const hops = [["head", "core"], ...regions.map((region) => ["core", region]), ...sites.map(({ name, region }) => [region, name])];
  const regionOf = new Map(sites.map(({ name, region }) => [name, region]));
  const mislabelled = channels[7];
  const isLost = (channel, region) => region === "region-1" || (region === "region-2" && channel === mislabelled);
  const since = new Date(Date.now() - 90_000);

  const tree = (name) => ({
    name,
    head: "head",
    tails: sites.map((site) => ({
      node: site.name,
      state: isLost(name, site.region) ? { status: "down", since, "reported-by": "both", detail: "the tail and the head both report it" } : { status: "up", since, "way-back": site.name === "site-25" ? "broken" : "up" },
    })),
    state: {
      incidents: name === mislabelled ? ["A1", "A2"] : ["A1"],
      "suspect-nodes": name === mislabelled ? ["core", "region-2"] : [],
      branches: hops.map(([from, to]) => ({
        link: `${from}-${to}`, from, to, status: to === "region-1" ? "broken" : isLost(name, regionOf.get(to) ?? to) ? "cut-off" : "up",
      })),
    },
  });
  const incident = (id, kind, cause, suspects, names, region) => ({
    id, kind, cause, suspects, status: "open", severity: "critical", opened: since,
    trees: names.map((name) => ({ name, tails: sites.filter((site) => site.region === region).map((site) => site.name) })),
  });
  const tables = {
    nodes: ["head", "core", ...regions].map((name) => ({ name, state: { "agent-status": "connected" } })),
    links: hops.slice(0, regions.length + 1).map(([a, z]) => ({ name: `${a}-${z}`, a: { node: a }, z: { node: z } })),
    trees: channels.map(tree),
    incidents: [
      incident("A1", "link", "Link core-region-1 is dropping traffic both ways", ["core-region-1"], channels, "region-1"),
      ...(mislabelled ? [incident("A2", "branch", `Tree ${mislabelled} is broken from core to region-2`, ["core", "region-2"], [mislabelled], "region-2")] : []),
    ],
  };

  window.EventSource = class extends EventTarget {
    constructor() {
      super();
      const send = (type, data) => this.dispatchEvent(new MessageEvent(type, { data: JSON.stringify(data) }));
      queueMicrotask(() => {
        send("changes", Object.entries(tables).flatMap(([table, rows]) => rows.map((row) => ({ table, key: [row.id ?? row.name], row }))));
        send("sync", { time: Date.now() });
        setInterval(() => send("sync", { time: Date.now() }), 2000);
      });
    }
  };
}

/** Names the parts of the Trees view that are wider than the room they have. */
window.tooWide = () =>
  [...document.querySelectorAll("html, #trees-view, #grid-frame, .tree, .drawing")]
    .filter((element) => element.scrollWidth > element.clientWidth + 1)
    .map((element) => element.id || element.className || element.tagName);
