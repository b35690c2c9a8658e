// Runs before the page's own scripts, for BenchmarkSessionTable. Times are in
// milliseconds.
{
  /** Resolves once the next frame has been laid out and painted. */
  const painted = () =>
    new Promise((resolve) => requestAnimationFrame(() => scheduler.postTask(resolve, { priority: "user-blocking" })));

  const time = async (act) => {
    await painted();
    const start = performance.now();
    act();
    await painted();
    return performance.now() - start;
  };

  // No agents run, so a burst is made from the rows that the controller sent, and
  // is handed to the page as events of its own stream.
  let stream, sent, prepared, round = 0;
  const received = [];
  window.EventSource = class extends EventSource {
    constructor(url) {
      super(url);
      stream = this;
      this.addEventListener("changes", (event) => {
        if (!event.isTrusted) return;
        if (round === 0) received.push(event.data);
        else event.stopImmediatePropagation();
      });
    }
  };

  /** The events that change some session ends and their LSPs, giving each column much to sort. */
  function events(count, state) {
    sent ??= new Map(received.flatMap((data) => JSON.parse(data)).map((change) => [`${change.table} ${change.key}`, change]));
    const ends = [...sent.values()].filter(({ table }) => table === "sessions").slice(0, count);
    const lsps = [...new Set(ends.map(({ row }) => sent.get(`lsps ${row.name}`)))];
    round++;
    ends.forEach(({ row }, i) => {
      const scattered = (i * 7919 + round) % 10007;
      Object.assign(row, {
        state,
        detail: state === "down" ? `nothing was heard for ${scattered} ms` : `up after ${scattered} ms`,
        "last-change": new Date(Date.now() - scattered).toISOString(),
        "down-count": scattered % 100,
        "remote-address": `10.0.${scattered >> 8}.${scattered & 255}`,
        timers: { "detection-time": 30000 * (1 + (scattered % 10)) },
      });
    });
    for (const { row } of lsps) row.state = { ...row.state, status: state };
    const changes = [...lsps, ...ends], batches = [];
    for (let i = 0; i < changes.length; i += 200) batches.push(["changes", changes.slice(i, i + 200)]);
    return [...batches, ["sync", { time: Date.now() }]].map(([type, data]) => new MessageEvent(type, { data: JSON.stringify(data) }));
  }

  window.stopwatch = {
    /** It counts from the request for the page. */
    firstPaint: (async () => {
      while (!document.querySelector('#table[aria-rowcount="10001"]')) await painted();
      return performance.now();
    })(),
    search: (text) =>
      time(() => {
        const box = document.getElementById("search");
        box.value = text;
        box.dispatchEvent(new InputEvent("input"));
      }),
    sort: (column) => time(() => document.querySelector(`[data-column="${column}"]`).click()),
    prepare: (count, state) => (prepared = events(count, state)).length,
    burst: () => time(() => prepared.forEach((event) => stream.dispatchEvent(event))),
  };
}
