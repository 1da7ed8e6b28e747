/**
 * The server holds all state, and the page asks for it a few times a second. So a reload and a
 * second viewer need nothing of their own.
 * @import {Failure, State} from "./api.js"
 */

import { request } from "./api.js";
import { $, sentence, write } from "./dom.js";
import { showJobs, wireJobs } from "./jobs.js";
import { showLevel } from "./level.js";
import { showSurface, wireSurface } from "./surface.js";

let period = 250;
/** Why the user's last request failed. @type {Failure | null} */
let refusal = null;
let wake = () => {};

/** @param {Promise<unknown>} work */
async function act(work) {
  refusal = await work.then(
    () => null,
    (failure) => failure,
  );
  wake();
}

/** @param {boolean} on */
const switchRf = (on) => act(request("PUT", "rf", { on }));

/** @param {Failure | null} failure @param {string} label @param {(() => void) | null} onclick */
function showNotice(failure, label = "", onclick = null) {
  $("notice").hidden = !failure;
  write("cause", failure ? sentence(failure.cause ?? `${failure}`) : "");
  write("fix", failure?.fix ?? "");
  write("remedy", label);
  Object.assign($("remedy"), { onclick, hidden: !label });
}

/** @param {State} state */
function showHeader({ rig, rf, notice, waiting_for }) {
  const frequency = `${+(rig.frequency / 1e9).toPrecision(10)} GHz`;
  write("rig", `${rig.name.split(/[\\/]/).at(-1)} · ${rig.rows}×${rig.columns} · ${frequency}`);
  $("simulated").hidden = !rig.simulated;
  // Closing the devices does nothing to a transmitter that is not among them.
  const own = { on: "RF on", off: "RF off", unknown: "RF may be on" }[rf];
  write("rf", rig.transmits ? own : `${rf === "on" ? "Open" : "Closed"}, RF external`);
  Object.assign($("rf"), { disabled: false, onclick: () => switchRf(rf !== "on") });
  $("rf").dataset.rf = rf;
  $("rf").setAttribute("aria-checked", `${rf === "on"}`);
  if (notice) showNotice(notice, "Open the bench again", () => switchRf(true));
  else if (waiting_for.length) {
    showNotice({ cause: `waiting for the ${waiting_for.join(" and ")}`, fix: "Check its cable." });
  } else showNotice(refusal, "Dismiss", () => act(Promise.resolve()));
}

async function refresh() {
  try {
    const asked = performance.now();
    /** @type {State} */
    const state = await request("GET", "state");
    document.querySelector("main")?.removeAttribute("hidden");
    // The browser may share its computer with the job, whose readings come first.
    period = state.job?.state === "running" ? 700 : 250;
    showHeader(state);
    showLevel(state);
    showSurface(state, asked);
    await showJobs(state);
  } catch (failure) {
    showNotice(/** @type {Failure} */ (failure));
    write("rf", "RF unknown");
    $("rf").disabled = true;
    $("rf").dataset.rf = "unknown";
    $("reading").classList.add("stale");
  }
}

wireSurface(act);
wireJobs(act);
$("forget").onclick = () => act(request("DELETE", "peak"));
$("enlarge").onclick = () => {
  write("enlarge", $("live").classList.toggle("large") ? "Shrink" : "Enlarge");
};
for (;;) {
  // A tab that nobody can see is no client, and so does not keep RF on.
  if (!document.hidden) await refresh();
  await new Promise((resolve) => {
    wake = () => resolve(null);
    setTimeout(resolve, period);
  });
}
