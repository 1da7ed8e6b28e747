/** The level, its peak and its chart. @import {State} from "./api.js" */

import { $, decibels, write } from "./dom.js";

const SECONDS = 30;
const STALE = 3;

/** @param {State} state */
export function showLevel({ rig, level, peak_db, history }) {
  const age = history.at(-1)?.[0] ?? 0;
  const receivers = level && level.receivers.length > 1 ? level.receivers : [];
  const others = receivers.slice(1).map((r) => `${r.name} ${decibels(r.level_db)} ${r.unit}`);
  write("level", level ? decibels(level.level_db) : "–");
  write("unit", rig.unit);
  write("peak", peak_db === null ? "" : `peak ${decibels(peak_db)}`);
  write("others", others.join(" · "));
  const where = receivers.length ? `at ${receivers[0].name} ` : "";
  write("age", where + (level && age > STALE ? `${Math.round(age)} s ago` : ""));
  $("reading").classList.toggle("stale", !level || age > STALE);
  drawChart(
    history.filter(([seconds]) => seconds <= SECONDS),
    peak_db,
  );
}

/** @param {[number, number][]} points @param {number | null} peak */
function drawChart(points, peak) {
  const levels = points.map(([, level]) => level);
  // Steps of 5 dB keep the scale still, and keep noise from looking like a trend.
  const high = 5 * Math.ceil((Math.max(...levels, peak ?? -Infinity) + 1) / 5);
  const low = Math.max(5 * Math.floor((Math.min(...levels) - 1) / 5), high - 80);
  const y = (/** @type {number} */ level) => (100 * (high - Math.max(level, low))) / (high - low);
  const steps = points.map(([age, level], index) => {
    const isJoined = index > 0 && points[index - 1][0] - age < STALE;
    return `${isJoined ? "L" : "M"}${300 * (1 - age / SECONDS)} ${y(level)}h0.1`;
  });
  $("trace").setAttribute("d", steps.join(""));
  $("peak-line").setAttribute("d", peak === null || !steps.length ? "" : `M0 ${y(peak)}H300`);
  write("high", steps.length ? decibels(high, 0) : "");
  write("low", steps.length ? decibels(low, 0) : "");
}
