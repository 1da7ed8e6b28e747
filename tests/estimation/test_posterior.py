"""What a fit says of its own errors, against the truth and against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from estimation.scene import ONE_BIT, TWO_BIT, Scene

from irshw.estimation.estimate import first_estimate
from irshw.estimation.infer import infer
from irshw.estimation.method import Readings
from irshw.estimation.methods.adaptive import Adaptive
from irshw.estimation.methods.hadamard import Hadamard
from irshw.estimation.methods.on_off import OnOff
from irshw.estimation.observations import Observations
from irshw.estimation.regression import Regression
from irshw.estimation.ridge import Exact, Features
from irshw.sim.channels import complex_normal


@pytest.mark.parametrize("patterns", [5, 30], ids=["by rows", "by columns"])
@pytest.mark.parametrize("circular", [False, True])
def test_the_regression_equals_a_plain_inverse(patterns, circular):
    rng, groups = np.random.default_rng(0), 8
    along = complex_normal(rng, patterns)
    directions = np.array([along, -1j * along * (1 if circular else 3)])
    features = Features(
        complex_normal(rng, (patterns, groups)), directions, np.full((groups, 2), 2.0)
    )
    jacobian, side = rng.standard_normal((2 * patterns, 3)), rng.standard_normal((4, 3))
    regression = Regression(features, Exact(features, circular=circular), jacobian, side)
    elements = features.rows(np.hstack([np.eye(groups), 1j * np.eye(groups)]))
    whole = np.block([[elements, jacobian], [np.zeros((4, 2 * groups)), side]])
    covariance = np.linalg.inv(whole.T @ whole + np.eye(whole.shape[1]))
    targets = rng.standard_normal((len(whole), 1))
    found = regression.solve(targets[:-4], targets[-4:], np.zeros((groups, 1), complex), 0)
    solved = np.vstack([found.x.real, found.x.imag, found.beta])
    assert solved == pytest.approx(covariance @ whole.T @ targets)
    assert 1 - regression.kept == pytest.approx(np.diag(whole @ covariance @ whole.T)[:-4])
    assert regression.log_determinant == pytest.approx(-np.linalg.slogdet(covariance)[1])


@pytest.mark.parametrize("gamma", [ONE_BIT, TWO_BIT], ids=["1-bit", "2-bit"])
def test_a_matrix_free_fit_agrees_with_an_exact_one(gamma):
    scene = Scene(60, gamma, snr_db=0)
    patterns = scene.rng.integers(len(gamma), size=(150, 60), dtype=np.uint8)
    seen = Observations.of(scene.problem(), Readings(patterns, scene.measure(patterns), None))
    exact, free = (infer(one, first_estimate(one)) for one in (seen, replace(seen, factorised=0)))
    assert exact.converged
    assert free.converged
    variance = exact.estimate.moments.variance.mean()
    assert np.mean(np.abs(free.h - exact.h) ** 2) < 0.02 * variance
    assert free.estimate.moments.variance.mean() == pytest.approx(variance, rel=0.25)


@pytest.mark.parametrize("method", [Hadamard, OnOff])
def test_the_variance_of_a_prediction_is_that_of_its_error(method):
    ratios = []
    for seed in range(12):
        scene = Scene(48, snr_db=15, seed=seed)
        model, _ = scene.run(method, 100)
        patterns = scene.rng.integers(2, size=(20, 48))
        errors = np.abs(model.predict(patterns) - scene.response(patterns)) ** 2
        ratios.append(errors / [model.variance(pattern, ONE_BIT) for pattern in patterns])
    assert abs(10 * np.log10(np.mean(ratios))) < 1.5


@pytest.mark.slow
def test_without_a_direct_path_the_expected_loss_allows_for_a_better_phase():
    scenes = [Scene(64, kind="power", snr_db=-3, direct=0, seed=seed) for seed in range(24)]
    models = [scene.run(Adaptive, 130)[0] for scene in scenes]
    losses = [
        (m.quality.expected_loss_db, s.loss_db(m)) for s, m in zip(scenes, models, strict=True)
    ]
    stated = [pair for pair in losses if pair[0] is not None]
    expected, true = np.mean(stated, axis=0)
    assert len(stated) > 20
    assert expected == pytest.approx(true, rel=0.3)
