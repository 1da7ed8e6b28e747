"""The page: the verdict first, then the figures, then the rig. All text is escaped."""

import base64
import io
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from irshw import __version__
from irshw.arrays import Complex, Real, States, power_of, to_db
from irshw.beamforming import Beam, from_json, predict_beam
from irshw.calibration import Calibration
from irshw.errors import InputError, IrshwError, suggest
from irshw.report import figures
from irshw.report.summary import Rows, beam_rows, calibration_rows
from irshw.store.journal import saving
from irshw.store.reading import values_of
from irshw.store.run import Run, how_to_resume
from irshw.surface.patterns import to_hex

FORMATS = ("png", "svg", "pdf")

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.7rem; line-height: 1.25; margin: .3rem 0 1rem }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #ddd }
th { text-align: left; vertical-align: top; font-weight: 400; color: #555; padding-right: 1.5rem }
td, figcaption, pre { overflow-wrap: anywhere; white-space: pre-wrap }
figcaption, .source { color: #555; font-size: .9rem }
figure { margin: 0; flex: 1 1 22rem; max-width: 31rem }
figure.wide { flex-basis: 100%; max-width: none }
img { width: 100% }
.figures { display: flex; flex-wrap: wrap; gap: 1.5rem }
.badge { background: #ffe08a; color: #000; padding: .1rem .5rem; font-weight: 600 }
.warning { border-left: 4px solid #d55e00; padding-left: .7rem }
"""


@dataclass(frozen=True)
class Exhibit:
    name: str
    figure: Figure
    caption: str


def write_report(run: Run, path: Path, figure_format: str | None = None) -> list[Path]:
    """The page, followed by any figures saved beside it."""
    if figure_format and (figure_format := figure_format.lower()) not in FORMATS:
        raise InputError(f"figures cannot be {figure_format!r}", suggest(figure_format, FORMATS))
    calibration = run.calibration() if run.calibrated else None
    beams = [(from_json(record), record["unit"]) for record in run.beams()]
    if calibration and calibration.quality.effect and not beams:
        beams = [(predict_beam(calibration, "exact", False), "")]
    exhibits = list(_exhibits(run, calibration, [beam for beam, _ in beams]))
    if run.header.metadata.simulated:
        for exhibit in exhibits:  # a figure travels without its page
            exhibit.figure.text(0.003, 0.003, "SIMULATED", size=7, color="#777", va="bottom")
    written = [path]
    with saving(path):
        path.write_text(_page(run, calibration, beams, exhibits), encoding="utf-8")
        for exhibit in exhibits if figure_format else []:
            written.append(path.with_name(f"{path.stem}-{exhibit.name}.{figure_format}"))
            exhibit.figure.savefig(written[-1], dpi=200)
    return written


def _exhibits(run: Run, calibration: Calibration | None, beams: list[Beam]) -> Iterator[Exhibit]:
    readings = [reading for reading in run.readings() if reading.role == "pattern"]
    if not readings:
        return
    patterns, values = np.array([reading.states for reading in readings]), values_of(readings)
    expected = _repeats(patterns, values)
    caption = "Drift is that of the most repeated pattern, where one was repeated."
    if calibration and beams:
        yield from _model_exhibits(calibration, beams, patterns, values)
        holds = np.full(len(patterns), calibration.kind != "in-phase")
        if expected is None:  # an in-phase model will do near its own pattern
            holds |= (patterns != beams[-1].states).mean(axis=1) < 0.15
        if holds.any():
            expected = calibration.predict(patterns) * holds
            caption = "Drift is the readings over the model, stretch by stretch, where it holds."
    unit = run.header.metadata.unit
    yield Exhibit("readings", figures.timeline(values, expected, unit), caption)


def _model_exhibits(
    calibration: Calibration, beams: list[Beam], patterns: States, values: Complex | Real
) -> Iterator[Exhibit]:
    at, states = calibration.metadata, beams[-1].states
    yield Exhibit(
        "channel",
        figures.channel_maps(calibration),
        "Each element's channel, seen from the front, as inferred through the state table.",
    )
    yield Exhibit("pattern", figures.pattern(at.layout, states), to_hex(states, at.layout))
    yield Exhibit(
        "phasors",
        figures.phasors(calibration, states),
        "Before and after, on a scale where the chosen pattern gives 1.",
    )
    measured = [(b.predicted_db, b.measured_db) for b in beams if b.measured_db is not None]
    levels = calibration.predict_db(patterns), to_db(power_of(values))
    caption = "The model was fitted to these readings; beamform's are new to it."
    if calibration.kind == "in-phase":
        caption += " An in-phase model is not meant to hold for patterns far from its own."
    yield Exhibit("prediction", figures.prediction(*levels, measured, at.unit), caption)
    if calibration.kind != "in-phase":
        names = ["exact", "binary", "apx", "cpp", "semidefinite"]
        names = [name for name in names if name != "binary" or at.layout.states == 2]
        level = {name: predict_beam(calibration, name, False).predicted_db for name in names}
        losses = {name: max(0.0, level["exact"] - level[name]) for name in names}
        yield Exhibit("solvers", figures.solvers(losses), "Predicted by the model, not measured.")


def _repeats(patterns: States, values: Complex | Real) -> Complex | None:
    """The mean amplitude of the most repeated pattern wherever it was read, and 0 elsewhere."""
    commonest, count = Counter(map(bytes, patterns)).most_common(1)[0]
    same = np.array([bytes(pattern) == commonest for pattern in patterns])
    mean = values[same].mean() if np.iscomplexobj(values) else np.sqrt(abs(values[same].mean()))
    return np.asarray(same * complex(mean)) if count > 5 and mean else None


def _verdict(run: Run, calibration: Calibration | None, beam: Beam | None) -> tuple[str, list[str]]:
    """A headline, and any warnings."""
    if not run.complete:
        return f"Incomplete, with {run.count()} readings", [how_to_resume(run.path, run.header)]
    if calibration is None:
        return f"A sweep of {run.count()} readings", []
    try:
        calibration.require_effect()
    except IrshwError as error:
        return "The surface has no effect above the noise", [error.fix]
    if beam is None or beam.gain_db is None:
        return "Calibrated, and no pattern measured yet", ["`irshw beamform` measures the gain."]
    what = "Null" if beam.minimize else "Gain"
    return f"{what} of {beam.gain_db:+.1f} dB over the all-zero pattern", list(beam.warnings)


def _page(
    run: Run,
    calibration: Calibration | None,
    beams: list[tuple[Beam, str]],
    exhibits: list[Exhibit],
) -> str:
    at = run.header.metadata
    beam, unit = beams[-1] if beams else (None, "")
    headline, warnings = _verdict(run, calibration, beam)
    rows = [*beam_rows(beam, at.unit, unit), ("solver", beam.solver)] if beam else []
    rows += calibration_rows(calibration) if calibration else [("surface", str(at.layout))]
    notes = (beam.notes if beam else ()) + (calibration.notes if calibration else ())
    devices = [(role, ", ".join(identity.values())) for role, identity in at.devices.items()]
    badge = '<span class="badge">SIMULATED</span> ' if at.simulated else ""
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(run.path.name)}: irshw report</title>
<style>{_STYLE}</style>
<div class="source">{badge}{escape(f"{run.path}, begun {run.header.created[:19]} UTC")}</div>
<h1>{escape(headline)}</h1>
{"".join(f'<p class="warning">{escape(warning)}</p>' for warning in warnings)}
{_table(rows)}
{"".join(f"<p>{escape(note)}</p>" for note in notes)}
<h2>Figures</h2>
<div class="figures">{"".join(map(_embedded, exhibits))}</div>
<h2>Rig</h2>
{_table([("rig file", at.rig_name), *devices, ("report by", f"irshw {__version__}")])}
<details><summary>Every setting</summary><pre>{escape(json.dumps(at.rig, indent=2))}</pre></details>
</html>
"""


def _table(rows: Rows) -> str:
    cells = (f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>" for name, value in rows)
    return f"<table>{''.join(cells)}</table>"


def _embedded(exhibit: Exhibit) -> str:
    image = io.BytesIO()
    exhibit.figure.savefig(image, format="png", dpi=170)
    width = "wide" if exhibit.figure.get_figwidth() > 6 else "half"
    return (
        f'<figure class="{width}"><img alt="{exhibit.name}" '
        f'src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
        f"<figcaption>{escape(exhibit.caption)}</figcaption></figure>"
    )
