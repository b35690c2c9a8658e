// @ts-check
// Fits any number of sites or channels into the rows or columns that there is room for.

import { byName, toneOf, tones } from "./words.js";

/**
 * One channel at one site.
 * @typedef {object} Tail
 * @property {string} site
 * @property {string} channel
 * @property {string} status its own, or else one of upWithTrouble
 */

/** Tails, counted by status. @typedef {Map<string, number>} Tally */
/** A row or a column: one name, or several that are folded into one. @typedef {{names: string[], tally: Tally}} Band */

/** What stands for "up" if an open incident impairs the tail, or its way back to the head is broken. */
export const upWithTrouble = ["impaired", "one-way"];

/** @param {string} status */
export const tailTone = (status) => (upWithTrouble.includes(status) ? "warn" : toneOf(status));

/** @param {Tally} tally @param {string} status @param {number} n */
export const count = (tally, status, n = 1) => tally.set(status, (tally.get(status) ?? 0) + n);

/** @param {Tally} tally @param {(status: string) => boolean} wanted */
export const sum = (tally, wanted = () => true) => [...tally].reduce((all, [status, n]) => (wanted(status) ? all + n : all), 0);

/** @param {Tally} tally */
export const worstOf = (tally) => [...tally.keys()].sort((a, b) => tones.indexOf(tailTone(a)) - tones.indexOf(tailTone(b)))[0];

/** @param {Band} band @param {Band} other */
function take(band, other) {
  for (const name of other.names) band.names.push(name);
  for (const [status, n] of other.tally) count(band.tally, status, n);
}

/** Puts first the band whose members each have the most of the worst. @param {Band} a @param {Band} b */
function compare(a, b) {
  for (const tone of tones.slice(0, -1)) {
    const share = (/** @type {Band} */ band) => sum(band.tally, (status) => tailTone(status) === tone) / band.names.length;
    if (share(a) !== share(b)) return share(b) - share(a);
  }
  return 0;
}

/**
 * Gives each site, or each channel, a band, the worst first. If that makes too many, those that fare
 * alike all the way across share one. If there are still too many, the last has all the rest.
 * @param {Tail[]} tails @param {"site"|"channel"} along @param {number} most @returns {Band[]}
 */
export function fold(tails, along, most) {
  const across = along === "site" ? "channel" : "site";
  /** @type {Map<string, Band & {pattern: string[]}>} */
  const single = new Map();
  for (const tail of tails) {
    const band = single.get(tail[along]) ?? { names: [tail[along]], tally: new Map(), pattern: /** @type {string[]} */ ([]) };
    single.set(tail[along], band);
    count(band.tally, tail.status);
    band.pattern.push(tail[across], tail.status);
  }

  /** @type {Map<string, Band>} */
  const alike = new Map();
  for (const band of [...single.values()].sort((a, b) => byName(a.names[0], b.names[0]))) {
    const key = single.size > most ? band.pattern.join("\0") : band.names[0], first = alike.get(key);
    if (first) take(first, band);
    else alike.set(key, band);
  }
  const bands = [...alike.values()].sort(compare);
  for (const band of bands.splice(most)) take(bands[most - 1], band);
  return bands;
}
