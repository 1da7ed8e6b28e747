/** Jobs, their results, and the runs that they leave. @import {Job, Run, State} from "./api.js" */

import { request } from "./api.js";
import { $, capital, make, sentence, signed, write } from "./dom.js";

const starters = [...$("starters").querySelectorAll("button")];
/** @type {(work: Promise<unknown>) => Promise<void>} */
let act;
/** The job and state for which the result and the runs were last fetched. @type {string | null} */
let shown = null;

/** @param {typeof act} showOutcome */
export function wireJobs(showOutcome) {
  act = showOutcome;
  for (const button of starters) button.onclick = () => start(plainOrder(button.value));
  $("close").onclick = () => $("viewer").closest("dialog")?.close();
}

/** @param {string} job */
function plainOrder(job) {
  const takesBudget = $("budget").value && ["calibrate", "doctor"].includes(job);
  return takesBudget ? { job, budget: $("budget").valueAsNumber } : { job };
}

/** @param {object} order */
function start(order) {
  $("job-title").focus(); // the button that was pressed is about to be disabled
  act(request("POST", "jobs", order));
}

/** @param {State} state */
export async function showJobs({ job, rf }) {
  const isRunning = job?.state === "running";
  const key = job ? `${job.id} ${job.state}` : "";
  if (key !== shown) {
    const whole = job && (await request("GET", `jobs/${job.id}`));
    const runs = isRunning && shown !== null ? null : (await request("GET", "runs")).runs;
    if (runs) $("runs").replaceChildren(...runs.map(runEntry));
    if (whole) showResult(whole, runs?.[0]);
    starters[1].classList.toggle("primary", !job);
    shown = key;
  }
  $("starters").disabled = isRunning || rf !== "on";
  for (const button of $("runs").querySelectorAll("button")) {
    button.disabled = button.className === "starter" && $("starters").disabled;
  }
  $("next").disabled = isRunning ? job.stopping : rf !== "on";
  $("progress").hidden = $("count").hidden = !isRunning;
  if (!isRunning) return;
  if (job.total) $("progress").setAttribute("value", `${job.done / job.total}`);
  else $("progress").removeAttribute("value");
  const count = `${job.done}${job.total ? ` of ${job.total}` : ""}`;
  const unit = job.job === "track" ? "s" : "readings";
  write("count", job.stopping ? "Stopping…" : job.done ? `${count} ${unit}` : "Measuring…");
}

/** @param {Job} job @param {Run} [newest] */
function showResult(job, newest) {
  const ending = { running: "is running", done: "is done", stopped: "was stopped" }[job.state];
  const plain = `${capital(job.job)} ${ending ?? "failed"}`;
  write("job-title", (job.state === "done" && job.title) || plain);
  const failure = job.error ? [`${sentence(job.error.cause)} ${job.error.fix}`] : [];
  const rows = job.rows.flatMap(([name, text]) => [make("dt", "", name), make("dd", "", text)]);
  const parts = [
    ...gain(job),
    ...[...failure, ...job.warnings].map((text) => make("p", "warning", text)),
    make("dl", "", ...rows),
    ...job.notes.map((text) => make("p", "quiet", text)),
  ];
  $("result").replaceChildren(...(job.state === "running" ? [] : parts));
  const [label, action] = nextStep(job, newest) ?? ["", null];
  const className = job.state === "running" ? "" : "primary";
  Object.assign($("next"), { textContent: label, onclick: action, hidden: !label, className });
}

/** @param {Job} job */
function gain({ job, result: beam }) {
  if (job !== "beamform" || !beam) return [];
  const error = beam.gain_error_db ? ` ± ${Math.max(beam.gain_error_db, 0.01).toFixed(2)}` : "";
  const text = `${beam.overloaded ? "at least " : ""}${signed(beam.gain_db, 2)}${error} dB`;
  return [make("p", "gain", text), make("p", "", "Measured over the all-zero pattern.")];
}

/** @param {Job} job @param {Run} [newest] @returns {[string, () => void] | undefined} */
function nextStep({ id, job, state, result }, newest) {
  if (state === "running") return ["Stop", () => act(request("DELETE", `jobs/${id}`))];
  const resumption = newest && orderFor(newest);
  if (state !== "done" && resumption?.resume && resumption.job === job) {
    return ["Resume", () => start(resumption)];
  }
  if (state === "done" && job === "calibrate") {
    return ["Next: beamform", () => start({ job: "beamform", run: result?.run })];
  }
  if (result?.ready) return ["Next: calibrate", () => start(plainOrder("calibrate"))];
}

/** What can be done with a run. @param {Run} run */
function orderFor({ name, state, method }) {
  if (!method || method === "sweep" || method === "track") return null;
  if (state === "complete") return { job: "beamform", run: name };
  const job = method === "characterize" ? method : "calibrate";
  return state === "incomplete" ? { job, resume: name } : null;
}

/** @param {Run} run */
function runEntry(run) {
  /** @param {string} label @param {string} className @param {() => void} onclick */
  const button = (label, className, onclick) =>
    Object.assign(make("button", className, label), { onclick, ariaLabel: `${label} ${run.name}` });
  const facts = [
    run.state !== "complete" && run.state,
    run.error ?? `${run.method}, ${run.readings} readings`,
    typeof run.gain_db === "number" && `${signed(run.gain_db, 1)} dB`,
    run.simulated && "simulated",
  ];
  const about = make("p", "quiet", facts.filter(Boolean).join(" · "));
  const entry = make("li", "row", make("div", "", run.name, about));
  const order = orderFor(run);
  if (order)
    entry.append(button(order.resume ? "Resume" : "Beamform", "starter", () => start(order)));
  if (!run.error) entry.append(button("Report", "", () => act(openReport(run.name))));
  return entry;
}

/** @param {string} name */
async function openReport(name) {
  const viewer = $("viewer").closest("dialog");
  write("viewed", `Drawing the report of ${name}…`);
  $("report").setAttribute("srcdoc", "");
  viewer?.showModal();
  try {
    const page = await request("GET", `runs/${encodeURIComponent(name)}/report`);
    $("report").setAttribute("srcdoc", page);
    write("viewed", name);
  } catch (failure) {
    viewer?.close();
    throw failure;
  }
}
