"""Runs side by side: how fast each method rose, what it cost and what it gained."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from irshw.beamforming.beam import gain_text
from irshw.calibration import Calibration
from irshw.errors import InputError
from irshw.report import markup
from irshw.report.comparison.differences import differences
from irshw.report.comparison.entry import Entry, read_entry
from irshw.report.comparison.figures import exhibits
from irshw.report.next_steps import how_to_beamform
from irshw.report.page import Report
from irshw.report.summary import method_of
from irshw.store.format import Json
from irshw.store.run import Run, RunName


class Comparison(Report):
    """Made by `compare`. `warnings` say why the runs may not be comparable."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.table: list[Json] = [_facts(entry) for entry in entries]
        self.notes = tuple(note for entry in entries for note in _notes(entry))
        self.rows = _rows(self.table)
        reasons = list(differences(entries))
        self.comparable = not reasons
        verdict = "" if self.comparable else " that are not comparable as they stand"
        super().__init__(
            f"A comparison of {len(entries)} runs{verdict}",
            source=", ".join(str(entry.run.path) for entry in entries),
            simulated=any(row["simulated"] for row in self.table),
            warnings=reasons,
            summary=markup.table(self.rows) + markup.paragraphs([*self.notes, _LEGEND]),
            exhibits=list(exhibits(entries, self.comparable)),
        )


_LEGEND = (
    "Time runs from the first reading to the last, without pauses before a resume. The beam is "
    "the pattern that the method chose, measured afterwards, and its gain is over the all-zero "
    "pattern. After ± stands one standard error."
)

Comparable = RunName | Calibration


def compare(
    *runs: Comparable | Iterable[Comparable], labels: Sequence[str] | None = None
) -> Comparison:
    """Compare run folders or calibrations. By default each is labelled with its method."""
    opened = [Run(run.run if isinstance(run, Calibration) else run) for run in _flat(runs)]
    if len(opened) < 2:
        raise InputError("a comparison needs at least two runs", "`irshw runs` lists them.")
    if labels is not None and (isinstance(labels, str) or len(labels) != len(opened)):
        raise InputError(
            f"the labels do not match the {len(opened)} runs", "Give one for each run, or none."
        )
    names = _labels(opened) if labels is None else map(str, labels)
    return Comparison(list(map(read_entry, opened, names)))


def _flat(runs: Iterable[Comparable | Iterable[Comparable]]) -> Iterator[Comparable]:
    for run in runs:
        if isinstance(run, Iterable) and not isinstance(run, str):
            yield from run
        else:
            yield run


def _labels(runs: Sequence[Run]) -> list[str]:
    methods = Counter(map(method_of, runs))
    names = Counter(run.path.name for run in runs)
    places = (run.path if names[run.path.name] > 1 else Path(run.path.name) for run in runs)
    return [
        f"{method_of(run)} ({place})" if methods[method_of(run)] > 1 else method_of(run)
        for run, place in zip(runs, places, strict=True)
    ]


def _facts(entry: Entry) -> Json:
    at, measured = entry.run.header.metadata, entry.measured
    return {
        "label": entry.label,
        "run": str(entry.run.path),
        "method": method_of(entry.run),
        "readings": entry.readings,
        "seconds": entry.seconds,
        "best_reading_db": float(entry.best_db[-1]),
        "measured_db": measured and measured.beam.measured_db,
        "gain_db": measured and measured.beam.gain_db,
        "gain_error_db": measured and measured.beam.gain_error_db,
        "random_gain_db": measured and measured.beam.random_gain_db,
        "random_error_db": measured and measured.beam.random_error_db,
        "unit": at.unit,
        "simulated": at.simulated or bool(measured and measured.simulated),
    }


def _rows(table: Sequence[Json]) -> list[list[str]]:
    rows = [["run", "readings", "time", "best reading", "beam", "gain", "over random"]]
    for run in table:
        seconds, unit = run["seconds"], run["unit"]
        time = "" if seconds is None else f"{seconds:.{2 if seconds < 10 else 0}f} s"
        beam = ["not measured", "", ""]
        if run["gain_db"] is not None:
            beam[0] = f"{run['measured_db']:.2f} {unit}"
            beam[1] = gain_text(run["gain_db"], run["gain_error_db"])
        if run["random_gain_db"] is not None:
            beam[2] = gain_text(run["random_gain_db"], run["random_error_db"])
        best = f"{run['best_reading_db']:.2f} {unit}"
        rows.append([run["label"], str(run["readings"]), time, best, *beam])
    return rows


def _notes(entry: Entry) -> Iterator[str]:
    calibration, measured = entry.calibration, entry.measured
    if calibration and calibration.quality.effect and not measured:
        yield f"The beam of {entry.label} has not been measured. {how_to_beamform(calibration)}"
    for result in (calibration, measured and measured.beam):
        for warning in result.warnings if result else ():
            yield f"{entry.label}: {warning}"
