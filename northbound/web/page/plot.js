// @ts-check
// A plot of the last hour.

import { html, svg } from "./dom.js";
import { clock } from "./words.js";

/** A value of null was not measured. @typedef {{time: number, value: ?number}} Sample */
/** @typedef {{name: string, style: string, samples: Sample[]}} Series */
/**
 * @typedef {object} Plot
 * @property {string} title
 * @property {Series[]} series
 * @property {(value: number) => string} format
 * @property {number} leastTop keeps noise from filling the plot
 * @property {number} step how long a sample stands for, from its time on
 * @property {number} now
 */

const hour = 3_600_000, tickEvery = hour / 4;
const width = 400, height = 78, left = 52, right = 4, top = 7, bottom = 17;

/** The next of 1, 2, 5, 10, 20 and so on. @param {number} value */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((factor) => factor * power >= value) ?? 10);
}

/** @param {Series} series */
const valuesOf = (series) => series.samples.flatMap(({ value }) => value ?? []);

/** Draws nothing if nothing was measured. @param {Plot} plot */
export function drawPlot({ title, series, format, leastTop, step, now }) {
  const measured = series.filter((one) => valuesOf(one).length > 0);
  if (measured.length === 0) return null;
  const most = roundUp(Math.max(leastTop, ...measured.flatMap(valuesOf)));
  /** @param {number} time */
  const x = (time) => (left + (width - left - right) * Math.max(0, Math.min(1, 1 - (now - time) / hour))).toFixed(1);
  /** @param {number} value */
  const y = (value) => (height - bottom - ((height - top - bottom) * value) / most).toFixed(1);

  /** A line of steps, which breaks off where nothing is known. @param {Sample[]} samples */
  const outline = (samples) => {
    let end = -Infinity;
    return samples.map(({ time, value }) => {
      if (value === null) return "";
      const start = time - end < step / 2 ? `V${y(value)}` : `M${x(time)} ${y(value)}`;
      end = time + step;
      return `${start}H${x(end)}`;
    }).join("");
  };
  const ticks = [];
  for (let time = Math.ceil((now - hour) / tickEvery) * tickEvery; time < now; time += tickEvery) ticks.push(time);
  const peaks = measured.map((one) => `${one.name}, at most ${format(Math.max(...valuesOf(one)))}`);

  return html("figure", { class: "plot", "data-key": title },
    html("figcaption", {},
      html("b", {}, title),
      measured.map(({ name, style }) => html("span", {},
        svg("svg", { class: "key", viewBox: "0 0 20 6", "aria-hidden": "true" }, svg("path", { class: `series ${style}`, d: "M1 3h18" })), name))),
    svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title}: ${peaks.join("; ")}` },
      svg("title", {}, peaks.join("\n")),
      [0, most].map((value) => [
        svg("path", { class: "grid", d: `M${left} ${y(value)}H${width - right}` }),
        svg("text", { class: "value", x: left - 6, y: y(value) }, value === 0 ? "0" : format(value)),
      ]),
      ticks.map((time) => [
        svg("path", { class: "grid", d: `M${x(time)} ${top}V${height - bottom + 3}` }),
        Number(x(time)) < width - 16 && svg("text", { x: x(time), y: height - 6 }, clock(time).slice(0, 5)),
      ]),
      measured.map(({ style, samples }) => svg("path", { class: `series ${style}`, d: outline(samples) }))));
}
