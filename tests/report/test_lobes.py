import numpy as np
import pytest

from irshw.report.lobes import find_lobes


def line_array(angles, toward=0.0, elements=16):
    """A uniform line at half a wavelength: 101.5°/N wide on the normal, side lobes at −13.2 dB."""
    sines = np.sin(np.radians(angles)) - np.sin(np.radians(toward))
    field = np.exp(1j * np.pi * np.outer(sines, np.arange(elements))).sum(axis=1)
    return 20 * np.log10(np.abs(field) + 1e-9)


@pytest.mark.parametrize("toward", [0, 20.4, -41.3])
@pytest.mark.parametrize("step", [0.5, 2, -2])
def test_a_uniform_line_has_its_textbook_figures(toward, step):
    angles = np.arange(-70, 71, abs(step))[:: int(np.sign(step))]
    lobes = find_lobes(angles, line_array(angles, toward))
    assert lobes.peak_deg == pytest.approx(toward, abs=0.1)
    assert lobes.beamwidth_deg == pytest.approx(6.35 / np.cos(np.radians(toward)), rel=0.04)
    assert lobes.side_lobe_db == pytest.approx(-13.2, abs=0.4)
    assert not lobes.at_edge


def test_what_the_sweep_does_not_show_is_not_stated():
    coarse, narrow, beside = np.arange(-60, 61, 10.0), np.arange(-2, 2.1), np.arange(2, 40.0)
    assert find_lobes(coarse, line_array(coarse)).beamwidth_deg is None
    lobes = find_lobes(narrow, line_array(narrow))
    assert (lobes.beamwidth_deg, lobes.side_lobe_db) == (None, None)
    lobes = find_lobes(beside, line_array(beside))
    assert (lobes.at_edge, lobes.beamwidth_deg) == (True, None)
    assert find_lobes(np.array([5.0]), np.array([-30.0])).peak_deg == 5


def test_noise_and_whole_db_steps_are_no_side_lobes():
    angles = np.arange(-60, 60, 0.25)
    noise = np.random.default_rng(0).normal(0, 0.2, len(angles))
    lobes = find_lobes(angles, np.round(line_array(angles, 10) + noise))
    assert lobes.peak_deg == pytest.approx(10, abs=1)
    assert lobes.side_lobe_db == pytest.approx(-13.2, abs=1.3)


@pytest.mark.parametrize("end", [359, 361])
def test_a_lobe_across_the_ends_of_a_full_circle_is_whole(end):
    angles = np.arange(0, end, 2.0)
    behind = np.abs(angles - 180) < 100
    lobes = find_lobes(angles, line_array(angles, -0.6) - 40 * behind)
    assert lobes.peak_deg == pytest.approx(359.4, abs=0.1)
    assert lobes.beamwidth_deg == pytest.approx(6.35, rel=0.04)
    assert lobes.side_lobe_db == pytest.approx(-13.2, abs=0.4)
