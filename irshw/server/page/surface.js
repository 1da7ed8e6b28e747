/** The pattern as seen from the front, and what changes it. @import {State} from "./api.js" */

import { request } from "./api.js";
import { $, write } from "./dom.js";

const canvas = /** @type {HTMLCanvasElement} */ (document.getElementById("grid"));
let size = { rows: 1, columns: 1, states: 2 };
/** @type {number[] | null} */
let states = null;
let cursor = 0;
let drawn = "";
/** Changes go out one after another. Until the last is answered, the grid runs ahead of them. */
let sending = Promise.resolve();
let changed = 0;

/** @param {State} state @param {number} asked When that state was asked for. */
export function showSurface({ rig, rf, pattern, job }, asked) {
  $("presets").disabled = $("steering").disabled = rf !== "on" || job?.state === "running";
  if (asked < changed) return;
  size = rig;
  states = pattern === null ? null : [...pattern].map((digit) => Number.parseInt(digit, 16));
  const why = rf === "on" ? "No pattern has been set from here yet." : "The board is closed.";
  write("unknown", states ? "" : why);
  draw();
}

function draw() {
  const { rows, columns } = size;
  const hasCursor = canvas.matches(":focus-visible");
  const picture = `${rows} ${columns} ${hasCursor && cursor} ${states}`;
  const pen = canvas.getContext("2d");
  if (picture === drawn || !pen) return;
  drawn = picture;
  const cell = Math.ceil((384 * devicePixelRatio) / Math.max(rows, columns));
  const side = cell - Math.round(cell / 14);
  const box = (/** @type {number} */ n) => [(n % columns) * cell, Math.floor(n / columns) * cell];
  Object.assign(canvas, { width: columns * cell, height: rows * cell });
  for (let n = 0; n < rows * columns; n++) {
    const [x, y] = box(n);
    pen.fillStyle = states
      ? `hsl(202 65% ${88 - (54 * states[n]) / (size.states - 1)}%)`
      : "#e3e5e9";
    pen.fillRect(x, y, side, side);
  }
  const [x, y] = box(cursor);
  Object.assign(pen, { strokeStyle: "#e66a00", lineWidth: cell / 8 });
  if (hasCursor) pen.strokeRect(x, y, side, side);
  const place = `row ${Math.floor(cursor / columns)}, column ${cursor % columns}`;
  write("element", hasCursor ? `${place}: state ${states?.[cursor] ?? "unknown"}` : "");
}

/** @param {(work: Promise<unknown>) => Promise<void>} act Shows the outcome of a request. */
export function wireSurface(act) {
  /** @param {string} path @param {object} body */
  function send(path, body) {
    changed = Infinity;
    const mine = sending.then(() => request("PUT", path, body));
    const settled = mine
      .catch(() => {})
      .then(() => {
        if (sending === settled) changed = performance.now();
      });
    sending = settled;
    act(settled.then(() => mine));
  }
  function toggle() {
    if ($("presets").disabled) return;
    states ??= Array(size.rows * size.columns).fill(0);
    states[cursor] = (states[cursor] + 1) % size.states;
    send("pattern", { states: [...states] });
  }
  function steer() {
    const toward = [$("azimuth").valueAsNumber, $("elevation").valueAsNumber];
    const feed = $("feed").value.replaceAll("−", "-").split(",").map(Number);
    send("pattern/steered", { toward, feed });
  }
  canvas.onclick = ({ offsetX, offsetY }) => {
    const row = Math.floor((size.rows * Math.max(offsetY, 0)) / (canvas.clientHeight + 1));
    const column = Math.floor((size.columns * Math.max(offsetX, 0)) / (canvas.clientWidth + 1));
    cursor = row * size.columns + column;
    toggle();
    draw();
  };
  canvas.onkeydown = (event) => {
    const { rows, columns } = size;
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
    if (step) cursor = (cursor + step + rows * columns) % (rows * columns);
    else if (event.key === " " || event.key === "Enter") toggle();
    else return;
    event.preventDefault();
    draw();
  };
  canvas.onfocus = canvas.onblur = draw;
  for (const button of $("presets").querySelectorAll("button")) {
    button.onclick = () => send("pattern/named", { name: button.value });
  }
  for (const slider of [$("azimuth"), $("elevation")]) {
    slider.oninput = () => slider.nextElementSibling?.replaceChildren(`${slider.value}°`);
    slider.onchange = steer;
  }
  $("steer").onsubmit = (event) => {
    event.preventDefault();
    steer();
  };
}
