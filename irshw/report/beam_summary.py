"""A beam in words and tables, for the terminal, the report and notebooks alike."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from irshw.arrays import to_db
from irshw.beamforming.beam import Beam, ChannelLevels, gain_text
from irshw.report.summary import numbered

_MEASURES = {
    "power": "the mean power",
    "worst": "the weakest channel",
    "rate": "the mean rate",
    "capacity": "the capacity",
}
_MOST_FREQUENCIES = 11


def beam_rows(beam: Beam, predicted_unit: str, measured_unit: str) -> list[tuple[str, str]]:
    rows = [*_goal(beam), ("predicted", _level(beam, beam.predicted_db, predicted_unit))]
    if beam.bound_db is not None:
        even = ", even without the null" if beam.null else ""
        bound = _level(beam, beam.bound_db, predicted_unit)
        rows.append(("upper bound", f"{bound}: by the model no pattern gives more{even}"))
    if beam.measured_db is not None and beam.all_zero_db is not None:
        over = f"over the all-zero pattern ({_level(beam, beam.all_zero_db, measured_unit)})"
        least = "at least " * beam.overloaded
        rows.append(("measured", least + _level(beam, beam.measured_db, measured_unit)))
        rows.append(("gain", f"{least}{gain_text(beam.gain_db, beam.gain_error_db)} {over}"))
        rows += [("", least + text) for text in _baselines(beam, measured_unit)]
    if beam.mimo:
        before, after = beam.mimo
        values = (", ".join(f"{db:.1f}" for db in link.singular_db) for link in beam.mimo)
        form = "{} with all-zero, and {} with this pattern"
        rows.append(("singular values", form.format(*(f"{v} {measured_unit}" for v in values))))
        rows.append(("effective rank", form.format(f"{before.rank:.2f}", f"{after.rank:.2f}")))
    if beam.depth_db is not None:
        where = f" at {', '.join(beam.null)}" if beam.null else ""
        rows.append(("null", f"{beam.depth_db:.1f} dB under random patterns{where}"))
    if beam.set_aside:
        count = f"{len(beam.set_aside)} of {beam.readings} readings"
        rows.append(("set aside", f"{count}, as disturbed: {numbered(beam.set_aside)}"))
    if beam.boost_db is None:
        return [*rows, ("SNR boost", "unknown: these readings do not establish it")]
    return [*rows, ("SNR boost", f"{beam.boost_db:+.2f} dB over the direct path alone (inferred)")]


def receiver_table(beam: Beam) -> list[list[str]]:
    """Each receiver's mean power over the band. Empty if there is only one receiver."""
    groups = _by_receiver(beam)
    rows = [
        [name, _role(beam, name), channels[0].unit, *_cells(beam, channels, error)]
        for (name, channels), error in zip_longest(groups.items(), beam.receiver_errors_db)
    ]
    return [["receiver", "", "unit", *_headings(beam)], *rows] if len(groups) > 1 else []


def band_table(beam: Beam) -> list[list[str]]:
    """Frequencies spread over the band, and each receiver's worst. Empty if there is no band."""
    groups, rows = _by_receiver(beam), []
    for name, channels in groups.items():
        if len(channels) == 1:
            return []
        levels = [c.predicted_db if c.measured_db is None else c.measured_db for c in channels]
        sign, mark = (-1, "strongest") if _role(beam, name) == "silenced" else (1, "weakest")
        worst = None if None in levels else int(np.argmin(sign * np.array(levels)))
        spread = np.linspace(0, len(channels) - 1, _MOST_FREQUENCIES).round().astype(int)
        marks = {worst: mark} | {i: "aim" for i, c in enumerate(channels) if c.frequency == beam.at}
        for index in sorted({*spread.tolist(), *filter(None, marks)}):
            one = channels[index]
            cells = [f"{one.frequency / 1e9:.7g}", *_cells(beam, [one], one.gain_error_db)]
            cells.append(marks.get(index, ""))
            rows.append([name] * (len(groups) > 1) + cells)
    return [["receiver"] * (len(groups) > 1) + ["GHz", *_headings(beam), ""], *rows] if rows else []


def _baselines(beam: Beam, unit: str) -> Iterator[str]:
    what = " in mean power" * (beam.objective != "power")
    for name, level, gain, error in (
        ("random patterns", beam.random_db, beam.random_gain_db, beam.random_error_db),
        (beam.reference, beam.reference_db, beam.reference_gain_db, beam.reference_error_db),
    ):
        if gain is not None:
            yield f"{gain_text(gain, error)}{what} over {name} ({level:.2f} {unit})"


def _goal(beam: Beam) -> Iterator[tuple[str, str]]:
    groups = _by_receiver(beam)
    names = [name for name in beam.receivers or groups if name not in beam.null]
    if len(beam.channels) > 1:
        points = 1 if beam.at else len(beam.channels) // len(groups)
        where = f" at {', '.join(names)}" * (len(groups) > 1)
        where += f" over {points} frequencies" * (points > 1)
        where += f" at {beam.at / 1e9:.7g} GHz" if beam.at else ""
        measure = _MEASURES[beam.objective] if points * len(names) > 1 else "the level"
        yield "objective", measure + where
    if beam.noise_db is not None:
        yield f"noise for the {beam.objective}", f"{beam.noise_db:.1f} {beam.unit}"


def _level(beam: Beam, db: float, unit: str) -> str:
    if beam.noise_db is None:
        return f"{db:.2f} {unit}"
    rate = np.log2(1 + 10 ** ((db - beam.noise_db) / 10))
    if beam.mimo:
        streams = len(beam.mimo[0].singular_db)
        return f"{streams * rate:.2f} bit/s/Hz, as from {streams} × {db:.2f} {unit}"
    return f"{rate:.2f} bit/s/Hz, as from a flat {db:.2f} {unit}"


def _by_receiver(beam: Beam) -> dict[str, list[ChannelLevels]]:
    groups: dict[str, list[ChannelLevels]] = {}
    for channel in beam.channels:
        groups.setdefault(channel.receiver, []).append(channel)
    return groups


def _role(beam: Beam, name: str) -> str:
    if name in beam.null:
        return "silenced"
    if beam.receivers and name not in beam.receivers:
        return "ignored"
    return "silenced" if beam.minimize else "served"


def _headings(beam: Beam) -> list[str]:
    return ["predicted"] + ["measured", "all-zero", "gain"] * (beam.gain_db is not None)


def _cells(beam: Beam, channels: Sequence[ChannelLevels], error_db: float | None) -> list[str]:
    levels = np.array([(c.predicted_db, c.measured_db, c.all_zero_db) for c in channels], float)
    predicted, measured, zero = to_db((10 ** (levels / 10)).mean(axis=0))
    cells = ["unknown" if np.isnan(predicted) else f"{predicted:.2f}"]
    if beam.gain_db is not None:
        cells += [f"{measured:.2f}", f"{zero:.2f}", gain_text(measured - zero, error_db)]
    return cells
