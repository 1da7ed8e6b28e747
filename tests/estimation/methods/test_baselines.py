import numpy as np
import pytest
from estimation.scene import ONE_BIT, TWO_BIT, Scene

from irshw.errors import InputError
from irshw.estimation.method import Readings
from irshw.estimation.methods.baselines import ConditionalSampleMean, Greedy, Voting

each_baseline = pytest.mark.parametrize("method", [Greedy, ConditionalSampleMean, Voting])


def test_greedy_tries_each_state_of_each_group_and_keeps_what_helps():
    scene = Scene(10, TWO_BIT, "power", direct=3)
    _, readings = scene.run(Greedy)
    best = np.zeros(10, int)
    for group, trials in enumerate(readings.patterns[1:31].reshape(10, 3, 10)):
        options = np.tile(best, (4, 1))
        options[:, group] = range(4)
        assert np.array_equal(trials, options[1:])
        best = options[np.abs(scene.response(options)).argmax()]
    assert np.array_equal(readings.patterns[31], best)


def test_csm_takes_the_state_with_the_highest_mean_power():
    model, readings = Scene(20, TWO_BIT, "power", snr_db=0).run(ConditionalSampleMean, 116)
    patterns, powers = readings.patterns[:100], readings.values[:100]
    means = [[powers[column == state].mean() for state in range(4)] for column in patterns.T]
    assert np.array_equal(model.pattern, np.argmax(means, axis=1))


def test_voting_follows_the_majority():
    model, readings = Scene(20, ONE_BIT, "power", snr_db=0).run(Voting, 116)
    patterns, powers = readings.patterns[:100], readings.values[:100]
    votes_for_1 = (patterns == (powers > np.median(powers))[:, None]).sum(axis=0)
    assert np.array_equal(model.pattern, votes_for_1 > 50)


@each_baseline
def test_the_predicted_level_is_not_flattered_by_noise(method):
    misses = []
    for seed in range(10):
        scene = Scene(40, kind="power", snr_db=-10, direct=40, seed=seed)
        model, _ = scene.run(method, 120)
        assert model.kind == "in-phase"
        misses.append(model.predict(model.pattern[None]).real - abs(scene.response(model.pattern)))
    assert abs(np.mean(misses)) < 0.25 * scene.noise


@each_baseline
def test_a_budget_raised_during_the_last_readings_does_not_reopen_the_search(method):
    scene = Scene(20, kind="power", snr_db=10)
    _, whole = scene.run(method, 60)
    part = Readings(whole.patterns[:50], whole.values[:50], whole.epochs[:50])
    assert np.array_equal(method(scene.problem(60)).propose(part, 500), whole.patterns[50:])


@each_baseline
def test_they_run_on_the_budgets_of_the_comparisons(method):
    assert method(Scene(256, ONE_BIT).problem()).minimum() <= 512
    assert method(Scene(256, TWO_BIT).problem()).minimum() <= 1024


@each_baseline
def test_they_refuse_to_measure_states(method):
    with pytest.raises(InputError, match="cannot measure the states"):
        method(Scene(4, TWO_BIT).problem(measure_states=True))
