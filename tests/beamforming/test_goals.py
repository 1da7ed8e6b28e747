"""Bands, several receivers and the choice between them."""

import numpy as np
import pytest
from beamforming.rigs import BAND, calibration_of, open_sim, room_of, true_db, with_quality
from support import cli, cli_json

import irshw
from irshw.beamforming import as_json, from_json
from irshw.store.run import Run

RIG = {"names": ("desk", "door"), "band": BAND, "scatter": 1.0}


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    return calibration_of(tmp_path_factory.mktemp("goals"), **RIG)


def bits(levels_db, noise_db):
    return np.log2(1 + 10 ** ((levels_db - noise_db) / 10)).mean()


def test_each_objective_wins_by_its_own_measure_and_reports_it(calibration):
    with open_sim(**RIG) as rig:
        beams = [irshw.beamform(rig, calibration, objective=o) for o in ("power", "worst")]
        beams.append(irshw.beamform(rig, calibration, objective="rate", noise_db=np.int64(-70)))
        levels = np.array([true_db(rig, beam.states) for beam in beams])
    means = 10 * np.log10((10 ** (levels / 10)).mean(axis=(1, 2)))
    worsts, rates = levels.min(axis=(1, 2)), [bits(each, -70) for each in levels]
    assert [np.argmax(scores) for scores in (means, worsts, rates)] == [0, 1, 2]
    assert beams[0].measured_db == pytest.approx(means[0], abs=0.05)
    assert beams[1].measured_db == pytest.approx(worsts[1], abs=0.05)
    assert bits(beams[2].measured_db, beams[2].noise_db) == pytest.approx(rates[2], abs=0.02)
    for beam, truth in zip(beams, levels, strict=True):
        assert not beam.warnings
        assert "heuristic" in beam.notes[0]
        assert 0 <= beam.bound_db - beam.predicted_db < 3
        for name in ("predicted_db", "measured_db"):
            assert [getattr(c, name) for c in beam.channels] == pytest.approx(
                truth.ravel(), abs=0.3
            )


def test_one_receiver_is_served_alone_and_the_other_is_still_measured(calibration):
    with open_sim(**RIG) as rig:
        beam = irshw.beamform(rig, calibration, receivers="door")
        h0, h, tables = room_of(rig).truth(rig.metadata.frequencies, [1])
    best = irshw.solve(h0[0], h[0], tables[:, None]).level_db + room_of(rig).carrier.power_dbm
    assert beam.measured_db == pytest.approx(best, abs=0.1)
    assert [c.receiver for c in beam.channels] == ["desk"] * 5 + ["door"] * 5


def test_a_beam_for_one_frequency_is_measured_over_the_band(calibration):
    with open_sim(**RIG) as rig:
        beam = irshw.beamform(rig, calibration, receivers="desk", at="5.41 GHz")
        h0, h, tables = room_of(rig).truth([5.4e9])
        truth = true_db(rig, beam.states)
    best = irshw.solve(h0.item(), h[0, 0], tables[0]).level_db + room_of(rig).carrier.power_dbm
    assert (beam.at, beam.measured_db) == (5.4e9, pytest.approx(best, abs=0.05))
    assert [c.measured_db for c in beam.channels] == pytest.approx(truth.ravel(), abs=0.3)
    assert "the level at desk at 5.4 GHz" in beam._repr_html_()


def test_the_rate_is_by_default_at_the_measured_noise(calibration):
    with open_sim(**RIG) as rig:
        assert irshw.beamform(rig, calibration, objective="rate").noise_db == pytest.approx(
            -110, abs=2
        )
        with pytest.raises(irshw.InputError, match="--noise-db"):
            irshw.beamform(rig, with_quality(calibration, noise=None), objective="rate")


def test_one_channel_of_several_stays_exact(tmp_path):
    calibration = calibration_of(tmp_path, names=RIG["names"])
    with open_sim(names=RIG["names"]) as rig:
        beam = irshw.beamform(rig, calibration, receivers=["desk"], objective="worst")
        assert room_of(rig).loss_db(beam.states) < 0.02
    assert (beam.bound_db, beam.notes) == (None, ())


def test_the_run_gives_the_beam_back_with_its_date_and_readings(calibration):
    with open_sim(**RIG) as rig:
        beam = irshw.beamform(rig, calibration, objective=np.str_("worst"), minimize=np.False_)
    record = Run(calibration.run).beams()[-1]
    assert as_json(from_json(record)) == as_json(beam)
    assert record["time"]
    assert len(record["raw"]) == beam.readings
    assert len(repr(beam)) < 160


def test_the_command_prints_each_receiver_and_frequency(calibration):
    lines = cli("beamform", calibration.run, "--dry-run", "--objective", "rate").stdout.splitlines()
    assert sum(line.split()[:1] == ["door"] for line in lines) == 1 + BAND["points"]
    for word in ("upper bound", "bit/s/Hz", "weakest", "heuristic"):
        assert any(word in line for line in lines)
    answer = cli_json("beamform", calibration.run, "--dry-run", "--null", "door")
    assert (answer["null"], answer["minimize"], len(answer["channels"])) == (["door"], False, 10)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--objective wrost", "'worst'"),
        ("--receiver dor", "'door'"),
        ("--null window", "desk, door"),
        ("--null door --receiver door", "both served and silenced"),
        ("--null door --null desk", "`minimize`"),
        ("--null door --minimize", "both `minimize` and `null`"),
        ("--minimize --objective worst", "nothing to judge"),
        ("--noise-db -90", "only a rate or a capacity"),
        ("--objective rate --noise-db nan", "the noise is nan"),
        ("--budget 100", "only a null"),
        ("--minimize --budget 20", "at least 60"),
        ("--minimize --budget -1", "at least 60"),
        ("--solver cpp", "one channel"),
        ("--at 5.5", "It has 5.3 GHz to 5.7 GHz"),
        ("--at middle", "no frequency"),
        ("--objective capacity", "every path of a MIMO link"),
        ("--objective capacity --null door", "no null"),
        ("--reference nowhere", "not a run folder"),
    ],
)
def test_bad_options_are_refused_before_a_device_opens(calibration, options, said):
    result = cli("beamform", calibration.run, "--rig", "absent.toml", *options.split(), status=2)
    assert said in result.stderr
