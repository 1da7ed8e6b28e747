"""A sweep in numbers and words. It draws nothing, so the terminal need not wait for Matplotlib."""

from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from irshw.arrays import Real, power_of, to_db
from irshw.config.metadata import Metadata
from irshw.report.lobes import Lobes, find_lobes
from irshw.report.summary import Rows
from irshw.store.format import PATTERNS, Json
from irshw.store.run import Run, whole_lines
from irshw.surface.codebook import Label

_ON_TARGET_DEG = 5.0  # stands in for half a beamwidth where that is unknown


@dataclass(frozen=True, eq=False)
class Sweep:
    metadata: Metadata
    labels: list[Label]
    """One for each pattern, empty where the list said nothing."""
    angles: Real | None
    powers: Real
    """(A, P, R, F) by angle, pattern, receiver and frequency. A is 1 if nothing turned."""

    @cached_property
    def levels_db(self) -> Real:
        """(A, P, R) the mean power over the band."""
        return to_db(self.powers.mean(axis=-1))

    @property
    def units(self) -> list[str]:
        """Each receiver's."""
        at = self.metadata
        return [channel.unit for channel in at.channels[:: len(at.frequencies)]]

    @cached_property
    def lobes(self) -> list[list[Lobes]]:
        """By receiver and pattern. Empty if nothing turned."""
        if self.angles is None:
            return []
        return [[find_lobes(self.angles, cut) for cut in cuts] for cuts in self.levels_db.T]

    def name(self, pattern: int) -> str:
        """Its number, which counts from 0 everywhere, and its name if it has one."""
        name = self.labels[pattern].name
        return f"{pattern} ({name})" if name else str(pattern)

    def strongest(self, receiver: int | None = None) -> tuple[int, float | None, float]:
        """The pattern, angle and level of the highest reading. By default over all channels."""
        whole = to_db(self.powers.mean(axis=(2, 3)))
        levels = whole if receiver is None else self.levels_db[..., receiver]
        turn, pattern = np.unravel_index(np.argmax(levels), levels.shape)
        angle = None if self.angles is None else float(self.angles[turn])
        return int(pattern), angle, float(levels[turn, pattern])


def read_sweep(run: Run) -> Sweep | None:
    """Of a stopped sweep, the patterns or the angles that it finished. None if there are none."""
    at, angles = run.header.metadata, run.header.angles
    each = (power_of(r.value).ravel() for r in run.readings() if r.role == "pattern")
    powers = np.fromiter(each, dtype=(np.float64, (len(at.channels),)))
    count = sum(1 for _ in whole_lines(run.path / PATTERNS)) if angles else len(powers)
    if not count or not (turns := len(powers) // count):
        return None
    labels = run.labels()[:count] or [Label()] * count
    shape = (turns, count, len(at.receivers), len(at.frequencies))
    turned = np.array(angles[:turns]) if angles else None
    return Sweep(at, labels, turned, powers[: turns * count].reshape(shape))


def sweep_rows(sweep: Sweep) -> Rows:
    rows, receivers = [], sweep.metadata.receivers
    if sweep.angles is not None:
        span = f"from {sweep.angles[0]:g}° to {sweep.angles[-1]:g}°"
        rows.append(("angles", f"{len(sweep.angles)}, {span}"))
    for place, receiver in enumerate(receivers):
        pattern, angle, level = sweep.strongest(place)
        label, text = sweep.labels[pattern], f"pattern {pattern} (counted from 0)"
        text += f", named {label.name}" if label.name else ""
        text += "" if label.azimuth is None else f", aimed at {label.azimuth:g}°"
        text += f", with {level:.2f} {sweep.units[place]}"
        text += " over the band" if sweep.metadata.band else ""
        text += "" if angle is None else f" at {angle:g}°"
        rows.append((f"strongest at {receiver}" if len(receivers) > 1 else "strongest", text))
    return rows


def lobe_table(sweep: Sweep) -> list[list[str]]:
    """Each pattern's lobes beside the direction asked for, with the headings as the first row."""
    receivers = sweep.metadata.receivers
    rows = [["receiver", "pattern", "asked for", "peak at", "level", "beamwidth", "side lobe"]]
    for receiver, unit, each in zip(receivers, sweep.units, sweep.lobes, strict=False):
        for pattern, (label, lobes) in enumerate(zip(sweep.labels, each, strict=True)):
            asked = "" if label.azimuth is None else f"{label.azimuth:g}°"
            peak = f"{round(lobes.peak_deg, 1) + 0:.1f}°{' or beyond' if lobes.at_edge else ''}"
            width = "unknown" if lobes.beamwidth_deg is None else f"{lobes.beamwidth_deg:.1f}°"
            side = "none seen"
            if lobes.side_lobe_db is not None:
                side = f"{lobes.side_lobe_db:.1f} dB at {lobes.side_lobe_deg:g}°"
            level = f"{lobes.peak_db:.2f} {unit}"
            rows.append([receiver, sweep.name(pattern), asked, peak, level, width, side])
    return rows if len(receivers) > 1 else [row[1:] for row in rows]


def lobe_notes(sweep: Sweep) -> list[str]:
    if not sweep.lobes:
        return []
    notes = []
    if any(lobes.beamwidth_deg is None for each in sweep.lobes for lobes in each):
        notes.append(
            "A beamwidth is unknown where the lobe runs past an end of the sweep, or where only "
            "one angle falls on it. Sweep further, or in smaller steps."
        )
    # Only the first receiver is taken to stand at the table's zero.
    missed = sum(map(_misses, sweep.labels, sweep.lobes[0]))
    if missed:
        notes.append(
            f"{missed} of {len(sweep.labels)} patterns peak away from the direction asked for. "
            "Check that the surface faces the receiver at 0° and that the feed is where the "
            "codebook assumed. With two states, a mirror lobe can be as strong as the beam."
        )
    if len(sweep.lobes) > 1 and any(label.azimuth is not None for label in sweep.labels):
        notes.append("Angles are the positioner's, so each receiver sees the peak at its own.")
    return notes


def lobes_as_json(sweep: Sweep) -> list[Json]:
    return [
        {"receiver": receiver, "pattern": pattern, **asdict(sweep.labels[pattern]), **asdict(lobes)}
        for receiver, each in zip(sweep.metadata.receivers, sweep.lobes, strict=False)
        for pattern, lobes in enumerate(each)
    ]


def _misses(label: Label, lobes: Lobes) -> bool:
    if label.azimuth is None:
        return False
    allowed = max(_ON_TARGET_DEG, (lobes.beamwidth_deg or 0) / 2)
    return abs((lobes.peak_deg - label.azimuth + 180) % 360 - 180) > allowed
