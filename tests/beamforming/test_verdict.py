"""The measured gain in a disturbed room, and what is said when it is not the predicted one."""

from dataclasses import replace

import numpy as np
import pytest
from beamforming.rigs import (
    calibration_of,
    open_sim,
    room_of,
    true_db,
    true_random_db,
    with_quality,
)
from support import cli, write_rig

import irshw
from irshw.store.run import Run


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    return calibration_of(tmp_path_factory.mktemp("verdict"))


def beam_in(calibration, **rig):
    """The beam, and its true gain."""
    with open_sim(**rig) as opened:
        beam = irshw.beamform(opened, calibration)
        assert np.array_equal(room_of(opened).states, beam.states)
        return beam, (true_db(opened, beam.states) - true_db(opened, 0 * beam.states)).item()


def test_a_quiet_room_takes_eight_turns(calibration):
    beam, gain = beam_in(calibration)
    assert (beam.readings, beam.set_aside, beam.warnings) == (32, (), ())
    assert beam.gain_db == pytest.approx(gain, abs=0.05)


@pytest.mark.parametrize("readings", ["complex", "power"])
@pytest.mark.parametrize(
    "flaw",
    [
        {"bursts": 0.2},
        {"dropouts": 0.2},
        *({"passer_by": {"at": at}} for at in (0, 1, 4, 7)),
        {"passer_by": {"at": 3, "readings": 3, "loss_db": 4}},
    ],
    ids=str,
)
def test_disturbed_readings_are_set_aside_and_kept(calibration, flaw, readings):
    beam, gain = beam_in(calibration, readings=readings, **flaw)
    assert beam.gain_db == pytest.approx(gain, abs=0.1)
    assert beam.measured_db == pytest.approx(beam.predicted_db, abs=0.1)
    assert beam.random_db == pytest.approx(true_random_db(), abs=0.2)
    assert not beam.warnings
    assert beam.set_aside
    assert len(Run(calibration.run).beams()[-1]["raw"]) == beam.readings
    if person := flaw.get("passer_by"):
        shadowed = person["at"] + np.arange(person.get("readings", 25))
        # The shadow on a weak random pattern, which is read once, may go unseen.
        repeated = shadowed[(shadowed % 4 > 1) & (shadowed < beam.readings)]
        assert set(repeated) <= set(beam.set_aside) <= set(shadowed)


def test_jitter_and_whole_decibels_are_averaged_and_raise_no_alarm(calibration):
    beam, gain = beam_in(calibration, gain_jitter_db=0.7, rounding_db=1)
    assert beam.gain_db == pytest.approx(gain, abs=0.5)
    assert (beam.set_aside, beam.warnings) == ((), ())


def test_a_changed_gain_is_told_from_a_changed_room(calibration):
    quieter, _ = beam_in(calibration, power_dbm=-26)
    assert "disagree by -6.0 dB" in quieter.warnings[0]
    assert "pattern still holds" in quieter.warnings[0]
    assert quieter.boost_db is not None
    moved, _ = beam_in(calibration, receiver=(-1.0, 0.8, 2.0))
    assert "has moved" in " ".join(moved.warnings)
    assert moved.boost_db is None


def test_a_boost_is_withheld_if_the_calibration_was_too_hopeful(calibration):
    model = calibration.model
    hopeful = replace(calibration, models=(replace(model, steps=1.5 * model.steps),))
    beam, _ = beam_in(with_quality(hopeful, expected_loss_db=2.0, warnings=("Too weak.",)))
    assert (beam.boost_db, beam.expected_loss_db, beam.warnings[0]) == (None, 2.0, "Too weak.")
    assert "too noisy" in beam.warnings[1]
    assert "withheld" in beam.notes[-1]


def test_no_boost_is_claimed_over_a_direct_path_that_is_lost_in_the_error(tmp_path):
    beam, _ = beam_in(calibration_of(tmp_path, direct=0), direct=0)
    assert (beam.boost_db, beam.warnings) == (None, ())


def test_a_pattern_below_all_zero_is_not_called_the_best():
    write_rig("rig.toml", room={"direct": 0})
    cli("calibrate", "--method", "voting")
    result = cli("beamform")
    assert "dB below the all-zero pattern" in result.stderr
    assert "the method `auto`" in result.stderr
    assert "best pattern" not in result.stdout


def test_the_command_shows_what_it_set_aside():
    write_rig("rig.toml", surface={"rows": 4, "columns": 4})
    cli("calibrate")
    write_rig("rig.toml", surface={"rows": 4, "columns": 4}, room={"passer_by": {"at": 2}})
    assert "as disturbed: 2–26" in cli("beamform").stdout
