// The stream from the controller, and the copy of its tables. See stream.go.

/** A list entry of the YANG model, with the fields that tables.go names. @typedef {Record<string, any>} Row */

/** Three heartbeats: a connection can die without closing. */
const silence = 6500;
const retryAfter = 2000;

export class Feed {
  /** @type {"connecting"|"live"|"disconnected"} */
  status = "connecting";
  /** When the tables were last known to be right, by the controller's clock. */
  syncedAt = 0;
  /** Rises with each change to the tables. */
  version = 0;

  /** @type {Map<string, Map<string, Row>>} */
  #tables = new Map();
  #skew = 0;
  #page = "";
  #changed;

  /** @param {() => void} changed is called when the tables or the status change. */
  constructor(changed) {
    this.#changed = changed;
    this.#connect();
  }

  /** Returns a table's rows by key. @param {string} name @returns {Map<string, Row>} */
  table(name) {
    if (!this.#tables.has(name)) this.#tables.set(name, new Map());
    return this.#tables.get(name);
  }

  /** @param {string} name @returns {Row[]} */
  rows(name) {
    return [...this.table(name).values()];
  }

  /** The controller's time, which a wall display's own clock may be far from. */
  now() {
    return Date.now() + this.#skew;
  }

  #connect() {
    const source = new EventSource("events");
    let pending = [];
    let watchdog;
    const lose = () => {
      source.close();
      clearTimeout(watchdog);
      setTimeout(() => this.#connect(), retryAfter);
      this.status = "disconnected";
      this.#changed();
    };
    const heard = () => {
      clearTimeout(watchdog);
      watchdog = setTimeout(lose, silence);
    };
    const on = (event, handle) =>
      source.addEventListener(event, ({ data }) => {
        heard();
        handle(JSON.parse(data));
      });
    heard();
    source.addEventListener("error", lose);
    on("hello", ({ page }) => {
      if (this.#page && this.#page !== page) location.reload(); // The controller was upgraded.
      this.#page = page;
    });
    on("changes", (changes) => pending.push(changes));
    on("sync", ({ time }) => {
      this.#sync(pending.flat(), time);
      pending = [];
    });
  }

  #sync(changes, time) {
    this.syncedAt = time;
    this.#skew = time - Date.now();
    if (this.status !== "live") this.#tables.clear();
    else if (changes.length === 0) return;
    for (const { table, key, row } of changes) {
      if (row) this.table(table).set(key.join("\0"), row);
      else this.table(table).delete(key.join("\0"));
    }
    this.status = "live";
    this.version++;
    this.#changed();
  }
}

/**
 * Wraps a function of the tables, so that it runs once for each version of them.
 * @template T @param {(feed: Feed) => T} derive @returns {(feed: Feed) => T}
 */
export function derived(derive) {
  let version, value;
  return (feed) => {
    if (version !== feed.version) [version, value] = [feed.version, derive(feed)];
    return value;
  };
}
