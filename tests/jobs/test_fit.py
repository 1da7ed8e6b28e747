from pathlib import Path

import numpy as np
import pytest
from support import true_room, write_rig

import irshw

RIG = {
    "frequency": 5.5e9,
    "surface": {"driver": "sim", "rows": 2, "columns": 3},
    "receiver": {"driver": "sim"},
}
PATTERNS = np.random.default_rng(0).integers(2, size=(60, 6))
VALUES = 0.03 + PATTERNS @ (0.01 * np.exp(1j * np.arange(6)))
LEVELS = 20 * np.log10(np.abs(VALUES))


@pytest.mark.parametrize(
    ("log", "options"),
    [
        ((PATTERNS, VALUES), {}),
        ((PATTERNS.tolist(), list(np.abs(VALUES) ** 2)), {}),
        ((PATTERNS.reshape(-1, 2, 3), LEVELS), {"unit": "dBm"}),
        ({"pattern": list(PATTERNS), "rssi": LEVELS}, {}),
        (
            {f"e{i}": PATTERNS[:, i] for i in range(6)} | {"A": LEVELS},
            {"columns": {"level": np.int64(7)}},
        ),
    ],
)
def test_arrays(log, options):
    calibration = irshw.fit(log, RIG, **options)
    assert calibration.predict_db(PATTERNS) == pytest.approx(LEVELS, abs=0.01)
    assert not calibration.metadata.simulated


def test_what_an_open_rig_has_read():
    with irshw.open_rig(RIG | {"band": {"span": 2e8, "points": 3}}) as rig:
        values = rig.measure(PATTERNS)
        calibration = irshw.fit((PATTERNS, values), rig)
    assert calibration.metadata.simulated
    assert irshw.load_readings(calibration).values == pytest.approx(values)
    assert calibration.h.shape == (3, 6)


def test_one_frequency_of_a_rig_with_a_band():
    calibration = irshw.fit((PATTERNS, VALUES), RIG | {"band": {"span": 2e8, "points": 3}})
    assert calibration.metadata.frequencies == (5.5e9,)
    assert "centre frequency alone" in calibration.notes[0]


@pytest.mark.parametrize(
    ("log", "rig", "message"),
    [
        ((PATTERNS, LEVELS), RIG, "below zero"),
        ((PATTERNS, VALUES[1:]), RIG, "one reading for each pattern"),
        ((PATTERNS[:, 1:], VALUES), RIG, "60×5"),
        ((PATTERNS, np.ones((60, 2))), RIG, "1 channels"),
        ((PATTERNS, np.append(VALUES[1:], np.nan)), RIG, "reading 60"),
        (([], []), RIG, "empty"),
        (PATTERNS, VALUES, "one pair"),
        (PATTERNS, RIG, "one pair"),
    ],
)
def test_bad_arrays_leave_no_folder(log, rig, message):
    with pytest.raises(irshw.InputError, match=message):
        irshw.fit(log, rig)
    assert not Path("runs").exists()


@pytest.mark.parametrize("readings", ["complex", "power"])
def test_the_drift_in_a_sweep_is_followed(readings):
    room = {"direct": 100, "phase_drift": 0.5, "gain_drift_db": 0.01}
    tables = {"surface": {"rows": 6, "columns": 6}, "receiver": {"readings": readings}}
    path = write_rig("rig.toml", room=room, **tables)
    with irshw.open_rig(path) as rig, pytest.warns(UserWarning, match="drifted"):
        run = irshw.sweep(rig, np.random.default_rng(0).integers(2, size=(250, 36)))
    calibration = irshw.fit(run)
    assert calibration.warnings == ()
    # The room drifts during the sweep's 17 references too.
    assert calibration.quality.gain_drift_db == pytest.approx(2.67, abs=0.1)
    assert true_room(path).loss_db(calibration.choose()[0]) < 0.02
