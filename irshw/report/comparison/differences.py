"""Why runs may not be comparable."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np

from irshw.beamforming.baselines import bench_changes
from irshw.report.comparison.entry import Entry
from irshw.report.history import date
from irshw.surface.geometry import NO_SURFACE

_ONE_SITTING = timedelta(hours=12)
_SAME_LEVEL_DB = 1.0
_SHARE_OF_BEAM = 0.03  # a change of the all-zero amplitude below this moves the beam by 0.25 dB


def differences(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        if not entry.run.complete:
            yield f"{entry.label} is incomplete, so its curve ends early."
        if entry.run.header.kind == "fit":
            yield f"{entry.label} was fitted to a log, which may not hold every reading in order."
        if entry.run.earlier_models():
            yield f"{entry.label} began from an earlier calibration, whose readings do not count."
        if entry.measured and entry.measured.simulated != entry.run.header.metadata.simulated:
            yield f"The beam of {entry.label} was not measured on the rig that calibrated it."
    setups = [found for other in entries[1:] if (found := _other_setup(entries[0], other))]
    yield from setups or _room_changes(entries)


def _other_setup(first: Entry, other: Entry) -> str | None:
    one, two = first.run.header.metadata, other.run.header.metadata
    if one.simulated != two.simulated:
        simulated, real = (first, other) if one.simulated else (other, first)
        return f"{simulated.label} is simulated, but {real.label} was measured."
    is_reference = one.layout is NO_SURFACE or two.layout is NO_SURFACE
    if changes := bench_changes(one, two) if is_reference else one.changes(two):
        return f"The rig changed from {first.label} to {other.label}: {'; '.join(changes)}."
    rooms = [at.rig.get("room") or {} for at in (one, two)]
    keys = sorted(
        key
        for key in rooms[0].keys() & rooms[1].keys() - {"plate"}
        if rooms[0][key] != rooms[1][key]
    )
    if one.simulated and keys:
        both = f"{first.label} and {other.label}"
        return f"{both} ran in different simulated rooms, which differ in {', '.join(keys)}."
    return None


def _room_changes(entries: Sequence[Entry]) -> Iterator[str]:
    first, *_, last = sorted(entries, key=_begun)
    if not first.run.header.metadata.simulated and _begun(last) - _begun(first) > _ONE_SITTING:
        yield (
            f"{first.label} began on {date(first.run.header.created)} and {last.label} on "
            f"{date(last.run.header.created)}. The room may have changed in between."
        )
    # Every `beamform` reads the all-zero pattern, which should stay as it is.
    beams = [(entry, entry.measured.beam) for entry in entries if entry.measured]
    if len(beams) < 2:
        return
    zeros = np.array([beam.all_zero_db for _, beam in beams])
    strongest = np.array([beam.measured_db for _, beam in beams]).max()
    noise = max(entry.calibration.quality.noise or 0 for entry in entries if entry.calibration)
    beyond_noise = np.ptp(10 ** (zeros / 20)) > max(
        3 * noise, _SHARE_OF_BEAM * 10 ** (strongest / 20)
    )
    if np.ptp(zeros) > _SAME_LEVEL_DB and beyond_noise:
        low, high = beams[zeros.argmin()][0], beams[zeros.argmax()][0]
        yield (
            f"The all-zero pattern read {np.ptp(zeros):.1f} dB higher for {high.label} than for "
            f"{low.label}, so the room or the transmitter changed between them."
        )


def _begun(entry: Entry) -> datetime:
    return datetime.fromisoformat(entry.run.header.created)
