"""How the flaws that a calibration found reach the user."""

import json
import sys
from io import StringIO

import pytest
from beamforming.rigs import calibration_of, open_sim, with_quality
from support import cli, cli_json, write_rig

import irshw
from irshw.cli.output import Output
from irshw.cli.results import show_calibration
from irshw.report.figures import channel_maps
from irshw.store.writer import save_models

SMALL = {"rows": 4, "columns": 4}
LATE = "Each reading is one pattern late. Raise `settle`."


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return calibration_of(tmp_path_factory.mktemp("flaws"), surface=SMALL)


def flawed(calibration, flaw, warning="It is so. Mend it.", **fields):
    return with_quality(calibration, flaws={flaw: warning}, warnings=(warning,), **fields)


def beam_in(calibration, **room):
    with open_sim(surface=SMALL, **room) as rig:
        return irshw.beamform(rig, calibration)


def test_a_gain_under_overload_is_a_lower_bound_and_no_disagreement(sound):
    top = abs(sound.predict(sound.choose()[0])[0])
    beam = beam_in(flawed(sound, "overload", overload=top / 2), overload={"level_db": -6})
    assert beam.overloaded
    assert beam.measured_db == pytest.approx(beam.predicted_db - 6, abs=0.2)
    assert beam.warnings == ("It is so. Mend it.",)
    assert "at least" in repr(beam)
    assert f"at least {beam.gain_db:+.2f} dB" in beam._repr_html_()
    assert not beam_in(flawed(sound, "overload", overload=2 * top)).overloaded


@pytest.mark.parametrize(("flaw", "room"), [("late", {"late": 1}), ("smoothed", {"smoothing": {}})])
def test_lagging_readings_spoil_the_gain_and_no_budget_is_advised(sound, flaw, room):
    beam = beam_in(flawed(sound, flaw, expected_loss_db=None), **room)
    assert beam.boost_db is None
    assert "gain cannot be trusted" in beam.warnings[-1]
    assert flaw in beam.warnings[-1]
    assert "budget" not in " ".join(beam.warnings)


def test_an_automatic_gain_is_not_taken_for_a_changed_room(sound):
    beam = beam_in(flawed(sound, "automatic gain"), overload={"level_db": -9, "step_db": 6})
    assert "changes its own gain" in beam.warnings[-1]
    assert "moved" not in " ".join(beam.warnings)


def test_late_readings_are_not_called_a_weak_signal(sound):
    late = flawed(sound, "late", LATE, effect=False, readings_needed=5600)
    with pytest.raises(irshw.IrshwError, match="one pattern late") as caught:
        late.choose()
    assert caught.value.fix == "Raise `settle`."
    assert not [word for word in ("5,600", "too weak") if word in late._repr_html_()]


def test_an_unstable_phase_does_not_spoil_the_measured_gain(sound):
    beam = beam_in(flawed(sound, "phase"), sign_flips=0.5)
    assert beam.gain_db == pytest.approx(beam_in(sound).gain_db, abs=0.1)
    assert (beam.set_aside, len(beam.warnings)) == ((), 1)


@pytest.mark.parametrize(
    ("flaw", "why"), [("misfit", "the model does not fit"), ("new", "of what the warning says")]
)
def test_a_withheld_loss_says_why(sound, flaw, why):
    assert f"withheld, because {why}" in flawed(sound, flaw, expected_loss_db=None)._repr_html_()


def test_one_channel_that_withholds_its_loss_withholds_the_mean(tmp_path):
    both = calibration_of(tmp_path, surface=SMALL, names=("desk", "door"))
    door = flawed(both, "misfit", expected_loss_db=None).models[1]
    rest = {"method": both.method, "cells": both.groups.tolist(), "notes": []}
    save_models(both.run / "calibration.json", [both.models[0], door], rest)
    beam = cli_json("beamform", both.run, "--dry-run")
    assert (beam["expected_loss_db"], list(beam["flaws"])) == (None, ["misfit"])
    assert "withheld, because the model" in cli("beamform", both.run, "--dry-run").stdout
    assert cli_json("beamform", both.run, "--dry-run", "--receiver", "desk")["expected_loss_db"] < 1


def test_inferred_elements_are_marked(sound, capsys):
    marked = with_quality(sound, inferred=(1, 14))
    show_calibration(Output(False, sys.stdout), marked, None)
    assert "partly inferred 2 elements: 1, 14" in " ".join(capsys.readouterr().out.split())
    show_calibration(Output(True, answer := StringIO()), marked, None)
    assert json.loads(answer.getvalue())["quality"]["inferred"] == [1, 14]
    assert channel_maps(marked).axes[0].lines[0].get_xydata().tolist() == [[1, 0], [2, 3]]


def test_measured_states_are_printed_and_give_a_boost_only_if_they_are_the_rigs():
    surface = SMALL | {"bits": 2}
    write_rig("rig.toml", surface=surface)
    assert "\nphases = [0, 90, 180, 270]\n" in cli("calibrate", "--measure-states").stdout
    assert cli_json("beamform")["boost_db"] > 0
    write_rig(
        "rig.toml", surface=surface, room={"reflections": [[1, d] for d in (0, 90, 270, 180)]}
    )
    result = cli_json("calibrate", "--measure-states")
    assert "phases = [0, 90, 270, 180]" in result["quality"]["flaws"]["states"]
    assert "phases" not in " ".join(result["notes"])
    assert cli_json("beamform")["boost_db"] is None
