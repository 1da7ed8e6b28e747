"""The error of a gain, and the gains over random patterns and over a stored run."""

from dataclasses import replace

import numpy as np
import pytest
from beamforming.rigs import BAND, calibration_of, open_sim, true_db, true_random_db
from support import cli, write_rig

import irshw
from irshw.beamforming import as_json, from_json

SMALL = {"rows": 4, "columns": 4}
ZEROS = np.zeros((12, 16), dtype=int)


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    return calibration_of(tmp_path_factory.mktemp("baselines"), surface=SMALL)


def misses(calibration, count, **room):
    """Those of the gain over all-zero and of that over random patterns, in their errors."""
    with open_sim(surface=SMALL, **room) as rig:
        beams = [irshw.beamform(rig, calibration) for _ in range(count)]
        level, zero = (true_db(rig, n * beams[0].states).item() for n in (1, 0))
    random = true_random_db(surface=tuple(SMALL.items()))
    gains = np.array([(b.gain_db, b.random_gain_db) for b in beams])
    errors = np.array([(b.gain_error_db, b.random_error_db) for b in beams])
    return np.abs(gains - (level - np.array([zero, random]))) / errors


@pytest.mark.slow
def test_two_errors_cover_the_truth_and_are_not_much_wider(calibration):
    found = misses(calibration, 100, gain_jitter_db=0.3, phase_drift=0.5, bursts=0.05)
    assert (np.mean(found < 2, axis=0) >= 0.9).all()
    assert (np.quantile(found, 0.9, axis=0) > 1.2).all()


@pytest.mark.parametrize("room", [{"rounding_db": 1}, {"gain_drift_db": 0.02}], ids=str)
def test_an_error_holds_what_repeats_do_not_show(calibration, room):
    assert 0.05 < misses(calibration, 1, **room)[0, 0] < 2


def test_random_patterns_are_measured_even_if_the_model_is_wrong(calibration):
    model = replace(calibration.model, steps=calibration.model.steps[::-1] * 3j, base=0j)
    with open_sim(surface=SMALL) as rig:
        sound, wrong = (
            irshw.beamform(rig, c) for c in (calibration, replace(calibration, models=(model,)))
        )
    truth = true_random_db(surface=tuple(SMALL.items()))
    assert sound.random_db == pytest.approx(truth, abs=0.03)
    assert 3 * sound.random_error_db < wrong.random_error_db < 1
    assert wrong.random_db == pytest.approx(truth, abs=2 * wrong.random_error_db)


def test_a_reference_is_its_robust_mean(calibration):
    with open_sim(surface=SMALL, bursts=0.25) as rig:
        runs = [irshw.sweep(rig, patterns) for patterns in (ZEROS, ZEROS[:1])]
    with open_sim(surface=SMALL) as rig:
        beam, once = (irshw.beamform(rig, calibration, reference=run) for run in runs)
    assert irshw.load_readings(runs[0]).levels_db.max() > beam.all_zero_db + 10
    assert beam.reference_db == pytest.approx(beam.all_zero_db, abs=0.05)
    assert beam.reference_gain_db == pytest.approx(beam.gain_db, abs=0.05)
    assert 0 < beam.reference_error_db < 0.05
    assert (beam.warnings, beam.notes) == ((), ())
    assert f"over {runs[0]}" in beam._repr_html_()
    assert (once.reference_error_db, "one reading" in once.notes[0]) == (None, True)


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"band": BAND}, "5.3 to 5.7 GHz in 5 points"), ({"names": ("a", "b")}, "by a, b")],
)
def test_a_reference_of_other_channels_is_refused(calibration, keys, said):
    with open_sim(surface=SMALL, **keys) as rig:
        run = irshw.sweep(rig, ZEROS[:1])
    assert said in cli("beamform", calibration.run, "--reference", run, status=2).stderr


@pytest.mark.slow
def test_a_plate_is_a_reference_and_is_comparable(calibration):
    plate = {"frequency": 5.5e9, "receiver": {"driver": "sim"}, "room": {"plate": True}}
    with irshw.open_rig(plate) as rig:
        run = irshw.sweep(rig, repeats=4)
    with open_sim(surface=SMALL) as rig:
        beam = irshw.beamform(rig, calibration, reference=run)
    level = irshw.load_readings(run).levels_db.mean()
    assert beam.reference_gain_db == pytest.approx(beam.measured_db - level, abs=0.01)
    assert beam.warnings == irshw.compare(run, calibration).warnings == ()


@pytest.mark.slow
def test_a_reference_in_another_unit_is_refused_and_other_settings_are_named(calibration):
    with open_sim(surface=SMALL, readings="power") as rig:
        run = irshw.sweep(rig, ZEROS)
    write_rig("rig.toml", "5.5 GHz", surface=SMALL)
    assert "the rig changed" in cli("beamform", calibration.run, "--reference", run).stderr
    header = run / "run.json"
    header.write_text(header.read_text().replace('"dBm"', '"dBFS"'))
    assert "in dBFS" in cli("beamform", calibration.run, "--reference", run, status=2).stderr


def test_a_beam_of_an_earlier_release_shows_no_error(calibration):
    with open_sim(surface=SMALL) as rig:
        beam = irshw.beamform(rig, calibration)
    record = {k: v for k, v in as_json(beam).items() if "error" not in k and "random" not in k}
    assert "±" in repr(beam)
    assert "±" not in repr(from_json(record)) + from_json(record)._repr_html_()
