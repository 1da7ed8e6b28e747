"""A sweep in numbers and words. It draws nothing, so the terminal need not wait for Matplotlib."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from irshw.acquisition.repeats import Drift
from irshw.acquisition.visit import CONFIRMED, Visit, Winner, stored_visits
from irshw.arrays import Real, to_db
from irshw.config.metadata import Metadata
from irshw.errors import InputError
from irshw.report.lobes import Lobes, find_lobes
from irshw.report.summary import Rows, numbered
from irshw.store.format import READINGS, Json
from irshw.store.run import Run, RunName, find_run
from irshw.surface.codebook import Label
from irshw.surface.geometry import NO_SURFACE

_ON_TARGET_DEG = 5.0  # stands in for half a beamwidth where that is unknown
_MOST_LEVELS = 32


@dataclass(frozen=True, eq=False)
class Sweep:
    metadata: Metadata
    """Places count as receivers."""
    labels: list[Label]
    """One for each pattern, empty where the list said nothing."""
    angles: Real | None
    powers: Real
    """(A, P, R, F) by angle, pattern, receiver and frequency. A is 1 if nothing turned."""
    errors_db: Real
    """(A, P, R) the standard errors of `levels_db`. NaN without repeats."""
    visits: list[Visit]
    """One for each angle or place."""

    @cached_property
    def levels_db(self) -> Real:
        """(A, P, R) the mean power over the band."""
        return to_db(self.powers.mean(axis=-1))

    @property
    def repeats(self) -> int:
        return len(self.visits[0].own)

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

    @cached_property
    def drift(self) -> Drift:
        """The largest within any one angle or place."""
        return Drift.worst(visit.drift() for visit in self.visits)

    def name(self, pattern: int) -> str:
        """Its number, which counts from 0 everywhere, and its name if it has one."""
        name = self.labels[pattern].name
        return f"{pattern} ({name})" if name else str(pattern)

    def winner(self, receiver: int | None = None) -> tuple[Winner, int]:
        """And the visit at which it won. By default over all receivers, or at the best place."""
        if self.metadata.places and receiver is not None:
            return self.visits[receiver].winners()[0], receiver
        each = [visit.winners()[-1 if receiver is None else receiver] for visit in self.visits]
        turn = int(np.argmax([winner.level_db for winner in each]))
        return each[turn], turn

    def strongest(self, receiver: int | None = None) -> tuple[int, float | None, float]:
        """The winner's pattern, angle and level."""
        winner, turn = self.winner(receiver)
        angle = None if self.angles is None else float(self.angles[turn])
        return winner.pattern, angle, winner.level_db


def read_sweep(run: Run) -> Sweep | None:
    """Of a stopped sweep, the patterns, turns, angles or places that it finished, if any."""
    header = run.header
    visits = list(stored_visits(run, len(header.metadata.frequencies)))
    if header.angles or header.places:
        visits = [visit for visit in visits if visit.taken == visit.size]
    if not visits:
        return None
    powers = np.array([visit.listed.powers for visit in visits])
    errors = np.array([visit.listed.errors_db for visit in visits])
    for turn, visit in enumerate(visits):
        for pattern, again in visit.refuted.items():
            powers[turn, pattern] = again.powers[0]
            errors[turn, pattern] = again.errors_db[0] if header.repeats > 1 else np.nan
    if header.places:
        powers, errors = powers.swapaxes(0, 2), errors.swapaxes(0, 2)
    count = powers.shape[1]
    labels = run.labels()[:count] or [Label()] * count
    angles = np.array(header.angles[: len(visits)]) if header.angles else None
    at = header.metadata.at_places(header.places[: len(visits)])
    return Sweep(at, labels, angles, powers, errors, visits)


def sweep_results(run: RunName | None = None) -> Json:
    """What `irshw sweep --json` prints of a sweep. By default of the newest complete run."""
    stored = find_run(run)
    if stored.header.kind != "sweep" or (sweep := read_sweep(stored)) is None:
        raise InputError(f"{stored.path} holds no sweep's readings", "`irshw runs` lists others.")
    return sweep_answer(stored, sweep)


def sweep_answer(run: Run, sweep: Sweep) -> Json:
    at, (winner, turn) = sweep.metadata, sweep.winner()
    roles = [record["role"] for _, record in run.records(READINGS)]
    checks = roles.count("reference") + roles.count("confirm")
    answer = {
        "run": str(run.path),
        "readings": len(roles) - checks,
        "check_readings": checks,
        **_winner_as_json(sweep, winner),
        "levels": _levels_as_json(sweep),
        "gain_drift_db": sweep.drift.gain_db,
        "phase_drift_deg": sweep.drift.phase_deg,
        "faults": run.faults(),
        "notes": sweep_notes(sweep),
        "warnings": sweep.drift.warnings,
        "simulated": at.simulated,
    }
    if sweep.angles is not None:
        answer |= {"strongest_angle": float(sweep.angles[turn]), "lobes": lobes_as_json(sweep)}
    if at.places:
        answer["places"] = [
            place._asdict() | _winner_as_json(sweep, sweep.winner(index)[0])
            for index, place in enumerate(at.places)
        ]
    return answer


def _winner_as_json(sweep: Sweep, winner: Winner) -> Json:
    label = sweep.labels[winner.pattern]
    return {
        "strongest": winner.pattern,
        "strongest_db": winner.level_db,
        "strongest_error_db": None if math.isnan(winner.error_db) else winner.error_db,
        "strongest_name": label.name,
        "strongest_azimuth": label.azimuth,
    }


def _levels_as_json(sweep: Sweep) -> list[Json]:
    at, levels = sweep.metadata, []
    for (turn, pattern, receiver), error in np.ndenumerate(sweep.errors_db):
        where: Json = {} if sweep.angles is None else {"angle": float(sweep.angles[turn])}
        if at.places or len(at.receivers) > 1:
            where["place" if at.places else "receiver"] = at.receivers[receiver]
        level = {
            "mean_db": float(sweep.levels_db[turn, pattern, receiver]),
            "error_db": None if math.isnan(error) else float(error),
        }
        levels.append({"pattern": pattern, **where, **level})
    return levels


def sweep_rows(sweep: Sweep) -> Rows:
    rows, at = [], sweep.metadata
    if sweep.angles is not None:
        span = f"from {sweep.angles[0]:g}° to {sweep.angles[-1]:g}°"
        rows.append(("angles", f"{len(sweep.angles)}, {span}"))
    if sweep.repeats > 1:
        aside = sum(np.count_nonzero(~visit.listed.kept.all(axis=2)) for visit in sweep.visits)
        rows.append(("repeats", f"{sweep.repeats}; disturbed readings set aside: {aside}"))
    for place, receiver in enumerate(at.receivers):
        winner, turn = sweep.winner(place)
        label, text = sweep.labels[winner.pattern], f"pattern {winner.pattern} (counted from 0)"
        text += f", named {label.name}" if label.name else ""
        text += "" if label.azimuth is None else f", aimed at {label.azimuth:g}°"
        what, text = ("level", "") if at.layout is NO_SURFACE else ("strongest", f"{text}, with ")
        text += _level(winner.level_db, winner.error_db, sweep.units[place])
        text += " over the band" if at.band else ""
        text += "" if sweep.angles is None else f" at {sweep.angles[turn]:g}°"
        is_confirmed = winner.readings >= CONFIRMED
        text += f", from {winner.readings} readings" if is_confirmed else ", not confirmed"
        rows.append((f"{what} at {receiver}" if at.places or len(at.receivers) > 1 else what, text))
    if sweep.drift.gain_db is not None:
        within = " within one angle" * (sweep.angles is not None) + " at one place" * bool(
            at.places
        )
        rows.append(("drift", f"{str(sweep.drift) or 'none above the scatter'}{within}"))
    return rows


def _level(level_db: float, error_db: float, unit: str) -> str:
    error = "" if math.isnan(error_db) else f" ± {max(error_db, 0.01):.2f}"
    return f"{level_db:.2f}{error} {unit}"


def sweep_table(sweep: Sweep) -> list[list[str]]:
    """The lobes, or the levels of a short list that was repeated. The first row is the headings."""
    if sweep.angles is not None:
        return lobe_table(sweep)
    if sweep.repeats == 1 or sweep.metadata.places or not 1 < len(sweep.labels) <= _MOST_LEVELS:
        return []
    names = sweep.metadata.receivers
    rows = [["pattern", *(names if len(names) > 1 else ["mean ± standard error"])]]
    for pattern, pair in enumerate(zip(sweep.levels_db[0], sweep.errors_db[0], strict=True)):
        rows.append([sweep.name(pattern), *map(_level, *pair, sweep.units)])
    return rows


def sweep_notes(sweep: Sweep) -> list[str]:
    if not (refuted := [pattern for visit in sweep.visits for pattern in visit.refuted]):
        return lobe_notes(sweep)
    note = (
        f"The level of pattern {numbered(refuted)} did not repeat, as after a burst, so the later "
        "readings are shown. Weaker patterns were not checked."
    )
    return [note, *lobe_notes(sweep)]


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
