"""The radiation patterns and the bands of several runs, as curves for one figure each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from irshw.arrays import Real, to_db
from irshw.report.comparison.entry import Entry

_MOST_CURVES = 7


class Curve(NamedTuple):
    label: str
    x: Real
    levels_db: Real


def radiation_curves(entries: Sequence[Entry]) -> Iterator[Curve]:
    """Against the angle: every pattern if there are few, or else each run's strongest."""
    turned = [
        (e, e.sweep, e.sweep.angles) for e in entries if e.sweep and e.sweep.angles is not None
    ]
    are_few = sum(sweep.levels_db[0].size for _, sweep, _ in turned) <= _MOST_CURVES
    for entry, sweep, angles in turned:
        order, count = np.argsort(angles), len(sweep.labels)
        for pattern in range(count) if are_few else [sweep.strongest()[0]]:
            what = f"pattern {sweep.name(pattern)}" * (count > 1)
            yield from _curves(entry, what, angles[order], sweep.levels_db[order, pattern].T)


def band_curves(entries: Sequence[Entry]) -> Iterator[Curve]:
    """Against GHz: the latest beam of each kind, or a sweep's strongest pattern at its peak."""
    for entry in entries:
        if not len(gigahertz := np.array(entry.run.header.metadata.band) / 1e9):
            continue
        for what, beam in {each.what: each.beam for each in entry.history}.items():
            levels = np.array([channel.measured_db for channel in beam.channels])
            yield from _curves(entry, what, gigahertz, levels.reshape(-1, len(gigahertz)))
        if sweep := entry.sweep:
            pattern = sweep.strongest()[0]
            powers = max(sweep.powers[:, pattern], key=np.mean)
            what = f"pattern {sweep.name(pattern)}" * (len(sweep.labels) > 1)
            yield from _curves(entry, what, gigahertz, to_db(powers))


def _curves(entry: Entry, what: str, x: Real, levels_db: Real) -> Iterator[Curve]:
    """One for each receiver."""
    names = (entry.sweep or entry.run.header).metadata.receivers
    for name, levels in zip(names, levels_db, strict=True):
        yield Curve(
            ", ".join(filter(None, [entry.label, what, name * (len(names) > 1)])), x, levels
        )
