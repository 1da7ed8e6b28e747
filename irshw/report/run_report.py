"""One run written up: its verdict, its tables and its figures."""

import json

from irshw import __version__
from irshw.arrays import power_of, to_db
from irshw.beamforming import predict_beam
from irshw.beamforming.beam import gain_text
from irshw.calibration import Calibration
from irshw.config.metadata import Metadata
from irshw.datasheet import DataSheet
from irshw.errors import IrshwError
from irshw.report import datasheet, markup, summary, sweeps
from irshw.report.beam_summary import beam_rows, receiver_table
from irshw.report.coverage import coverage_map
from irshw.report.datasheet_figures import sheet_exhibits
from irshw.report.history import date, history_table, main_beam, measured_beams
from irshw.report.model_exhibits import model_exhibits, readings_exhibit
from irshw.report.next_steps import how_to_beamform
from irshw.report.page import Exhibit, Findings, Report
from irshw.report.sweep_figures import sweep_exhibits
from irshw.report.track import track_findings
from irshw.store.format import DATA_SHEET
from irshw.store.reading import RunReadings
from irshw.store.run import Run, RunName, find_run, how_to_resume


def build_report(run: RunName | Calibration | None = None) -> Report:
    """The report of a run folder or a calibration. By default of the newest complete run."""
    stored = find_run(run.run if isinstance(run, Calibration) else run)
    if stored.header.kind == "sweep":
        found = _of_sweep(stored)
    elif stored.header.kind == "track":
        found = track_findings(stored)
    elif sheet := stored.document(DATA_SHEET, DataSheet):
        found = _of_data_sheet(sheet, stored.header.metadata)
    elif stored.complete:
        found = _of_calibration(stored, stored.calibration())
    else:
        rows = summary.setup_rows(stored.header.metadata)
        found = Findings("", summary=[markup.facts(rows)], exhibits=_readings_alone(stored))
    if not stored.complete:
        found.headline = f"This run is incomplete, with {stored.count()} readings"
        found.warnings.insert(0, how_to_resume(stored.path, stored.header))
    if stored.header.note:
        found.summary.insert(0, markup.facts([("note", stored.header.note)]))
    return Report(
        found.headline,
        source=f"{stored.path}, begun on {date(stored.header.created)}",
        simulated=stored.header.metadata.simulated or found.simulated,
        warnings=list(dict.fromkeys(found.warnings)),
        summary="\n".join(found.summary),
        exhibits=found.exhibits,
        details=_rig(stored),
    )


def _of_sweep(run: Run) -> Findings:
    rows, sweep = summary.setup_rows(run.header.metadata), sweeps.read_sweep(run)
    found = Findings(f"A sweep of {run.count()} readings")
    if sweep is None:
        found.summary, found.exhibits = [markup.facts(rows)], _readings_alone(run)
        return found
    rows += sweeps.sweep_rows(sweep) + summary.fault_rows(run.faults())
    found.warnings, found.exhibits = sweep.drift.warnings, list(sweep_exhibits(sweep))
    found.summary = [
        markup.facts(rows),
        *map(markup.table, filter(None, [sweeps.sweep_table(sweep)])),
        markup.paragraphs(sweeps.sweep_notes(sweep)),
    ]
    if sweep.angles is not None:
        found.headline = f"Radiation patterns, measured at {len(sweep.angles)} angles"
    elif sweep.metadata.places:
        found.headline = f"Coverage, measured at {len(sweep.visits)} places"
    elif sweep.repeats == 1 and not sweep.visits[0].references:
        found.exhibits += _readings_alone(run, only_for_drift=True)
    return found


def _of_data_sheet(sheet: DataSheet, at: Metadata) -> Findings:
    ranking = [(name, f"{share:.0%}") for name, share in sheet.ranking]
    parts = [
        markup.facts(summary.setup_rows(at) + datasheet.sheet_rows(sheet, at)),
        *map(markup.table, filter(None, [datasheet.fault_table(sheet, at)])),
        markup.paragraphs(datasheet.advice(sheet)),
        markup.table([("wiring", "one wave explains"), *ranking]),
    ]
    exhibits = list(sheet_exhibits(sheet, at))
    return Findings(f"Data sheet. {datasheet.headline(sheet)}", sheet.warnings, parts, exhibits)


def _of_calibration(run: Run, calibration: Calibration) -> Findings:
    at, rows = calibration.metadata, summary.calibration_rows(calibration)
    try:
        calibration.require_effect()
    except IrshwError as error:
        return Findings(
            summary.why_no_pattern(calibration),
            [*[error.fix] * (not calibration.quality.flaws), *calibration.warnings],
            [markup.facts(rows), markup.paragraphs(calibration.notes)],
            _readings_alone(run, calibration.quality.set_aside),
        )
    history = measured_beams(run)
    if main := main_beam(history):
        beam, what = main.beam, "Null" if main.beam.minimize else "Gain"
        least = "at least " * beam.overloaded
        gain = gain_text(beam.gain_db, beam.gain_error_db, digits=1)
        found = Findings(f"{what} of {least}{gain} over the all-zero pattern")
        if not beam.minimize and (beam.gain_db or 0) < 0:
            found.headline = f"The chosen pattern is {-(beam.gain_db or 0):.1f} dB below all-zero"
        found.simulated = main.simulated
        about = [("pattern", main.what)] * (not main.is_plain) + [("measured on", date(main.time))]
        about += beam_rows(beam, at.unit, main.unit)
    else:
        beam = predict_beam(calibration, "exact", False)
        found = Findings("Calibrated, but the beam has not been measured yet")
        about = beam_rows(beam, at.unit, at.unit)
    found.warnings = [*calibration.warnings, *beam.warnings]
    found.summary = [
        markup.facts(about),
        *map(markup.table, filter(None, [receiver_table(beam)])),
        markup.paragraphs([*([] if main else [how_to_beamform(calibration)]), *beam.notes]),
        markup.heading("Calibration"),
        markup.facts(rows),
        markup.paragraphs(summary.calibration_notes(calibration)),
    ]
    if len(history) > 1:
        table = markup.table(history_table(history, calibration.warnings))
        found.summary += [markup.heading("Every measurement"), table]
    if at.places:
        powers = power_of(calibration.predict(beam.states)).reshape(len(at.places), -1)
        figure = coverage_map(at.places, to_db(powers.mean(axis=1)), at.unit, "Predicted levels")
        found.exhibits = [Exhibit("coverage", figure, "The pattern has the highest mean power.")]
        return found
    readings = RunReadings.of(run.readings(), at)
    found.exhibits = list(model_exhibits(calibration, beam, history, readings))
    return found


def _readings_alone(
    run: Run, set_aside: tuple[int, ...] = (), *, only_for_drift: bool = False
) -> list[Exhibit]:
    at = run.header.metadata
    readings = RunReadings.of(run.readings(), at)
    if not len(readings.patterns):
        return []
    values, found = readings.values.reshape(len(readings.patterns), -1), []
    for place, (name, index) in enumerate(summary.middle_channels(at).items()):
        channel = at.channels[index]
        exhibit = readings_exhibit(readings.patterns, values[:, index], set_aside, channel.unit)
        if len(exhibit.figure.axes) > 1 or not only_for_drift:
            where = f"{name}, {channel.frequency / 1e9:.7g} GHz"
            found.append(exhibit.at(place, where) if len(at.channels) > 1 else exhibit)
    return found


def _rig(run: Run) -> str:
    at = run.header.metadata
    rows = [("rig file", at.rig_name)]
    for role, identity in at.devices.items():
        details = [f"{key}: {value}" for key, value in at.details.get(role, {}).items()]
        rows.append((role, ", ".join([*identity.values(), *details])))
    rows.append(("report by", f"irshw {__version__}"))
    settings = markup.folded("Every setting", json.dumps(at.rig, indent=2))
    return markup.heading("Rig") + markup.facts(rows) + settings
