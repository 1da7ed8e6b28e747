import json

import numpy as np
import pytest
from matplotlib.image import imread

from irshw.errors import InputError
from irshw.reproduce import paper, reproduce, scenes
from irshw.reproduce.paper import CALIBRATED, KNOWN, REPEATED, SINGLE, Case, Setting
from irshw.reproduce.results import Results, Samples


@pytest.mark.slow
def test_it_writes_every_figure_and_consistent_numbers(tmp_path):
    seen = []
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / "numbers.json").write_text("a user's own")
    with pytest.warns(UserWarning, match="numbers.backup.json"):
        paths = reproduce(tmp_path / "new", trials=3, progress=lambda *step: seen.append(step))
    backup = tmp_path / "new" / "numbers.backup.json"
    assert backup.read_text() == "a user's own"
    assert seen == [(1, 3), (2, 3), (3, 3)]
    assert sorted([*paths, backup]) == sorted((tmp_path / "new").iterdir())
    assert len(paths) == 10
    assert all(imread(path).std() > 0.05 for path in paths[1:])

    numbers = json.loads(paths[0].read_text(encoding="utf-8"))
    assert all(row["worst"] >= row["guarantee"] for row in numbers["ratios"])
    assert min(row["mean"] for row in numbers["short_of_optimum_db"]) == 0
    assert all(row["p99"] >= row["p50"] >= 0 for row in numbers["losses_db"])


def test_the_seed_fixes_the_draws():
    first, again, other = Results(), Results(), Results()
    for results, seed in ((first, 1), (again, 1), (other, 2)):
        results.run_trial(seed, trial=1)
    assert first == again
    assert first.boosts != other.boosts


def test_the_path_losses_are_the_papers():
    assert 20 * np.log10(Setting().gains()) == pytest.approx([-117.6, -118.6], abs=0.05)


@pytest.mark.parametrize("knowledge", [SINGLE, REPEATED, CALIBRATED])
def test_without_noise_every_estimate_is_as_good_as_knowing(knowledge):
    quiet = Setting(elements=50, noise_dbm=-200)
    boosts = dict(paper.boosts(quiet, [KNOWN, knowledge], [0]))
    for case in (case for case in boosts if case.knowledge == knowledge):
        assert boosts[case] == pytest.approx(boosts[case._replace(knowledge=KNOWN)], abs=1e-3)


def test_noise_costs_more_with_a_single_baseline():
    setting, boosts = Setting(elements=100), Samples()
    for trial in range(40):
        boosts.add(paper.boosts(setting, [KNOWN, REPEATED, SINGLE], [trial]))
    known, repeated, single = (
        np.mean(boosts[Case(setting, 2, knowledge, "exact")])
        for knowledge in (KNOWN, REPEATED, SINGLE)
    )
    assert known > repeated + 1 > single + 2


def test_rounding_loses_near_the_mirror_direction_and_not_away_from_it():
    losses = Samples()
    for trial in range(100):
        losses.add(scenes.losses([trial]))
    near, _, steered = (losses[scene, "cpp"] for scene in scenes.LINE_OF_SIGHT)
    assert np.percentile(near, 95) > 1.5
    assert np.percentile(steered, 95) < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"), [({"trials": 0}, "trials is 0"), ({"seed": -1}, "seed is -1")]
)
def test_bad_input_is_refused(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        reproduce(tmp_path, **arguments)


def test_a_file_in_the_folders_place_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="cannot write to"):
        reproduce(tmp_path / "taken")
