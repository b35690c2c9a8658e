// @ts-check
// What incidents of loss, delay and size say of links, and how their figures are written.

/** @typedef {import("./feed.js").Row} Row */

/**
 * What a suspect does to the packets that go one way.
 * @typedef {{link?: string, from?: string, to?: string, loss?: number, "round-trip"?: boolean,
 *   "added-delay"?: number, "expected-size"?: number, "largest-size"?: number}} Impairment
 */

/** Whether an incident is of a link that works in part. @param {Row} incident */
export const isGrey = (incident) => ["loss", "delay", "mtu"].includes(incident.kind);

/** @param {Row} incident @returns {Impairment[]} */
export function impairmentsOf(incident) {
  /** @type {(Impairment & {index: number})[]} */
  const entries = incident.impairments ?? [];
  return entries.toSorted((a, b) => a.index - b.index);
}

/** @param {number} n @param {number} digits */
const rounded = (n, digits) => n.toLocaleString("en", { maximumSignificantDigits: digits });

/** It never rounds up to all. @param {number} partsPerMillion */
export function percent(partsPerMillion) {
  const share = partsPerMillion / 10_000;
  return `${share > 99 && share < 100 ? 99 : rounded(share, 2)}%`;
}

/** @param {number} microseconds */
export function delay(microseconds) {
  const size = Math.abs(microseconds);
  if (size < 1000) return `${rounded(microseconds, 2)} µs`;
  return size < 1_000_000 ? `${rounded(microseconds / 1000, 3)} ms` : `${rounded(microseconds / 1_000_000, 3)} s`;
}

/** @param {number} microseconds */
export const delayChange = (microseconds) => (microseconds < 0 ? "−" : "+") + delay(Math.abs(microseconds));

/** @param {Impairment} impairment */
export function describe(impairment) {
  const { loss, "added-delay": added, "largest-size": largest, "expected-size": expected } = impairment;
  const words = [];
  if (loss) words.push(`${percent(loss)} lost`);
  if (added) words.push(delayChange(added));
  if (largest) words.push(`passes ${largest} bytes${expected ? `, not ${expected}` : ""}`);
  return words.join(", ");
}

/** For the map, where room is short. @param {Impairment} impairment */
export const briefly = (impairment) => (impairment["largest-size"] ? `MTU ${impairment["largest-size"]}` : describe(impairment));

/** From 0 to 1, for the depth of a link's shade. Loss goes by its order of magnitude, from 0.1% to 100%. @param {Impairment} impairment */
export function weight({ loss }) {
  return loss ? Math.max(0, Math.log10(loss / 1000) / 3) : 0.4;
}
