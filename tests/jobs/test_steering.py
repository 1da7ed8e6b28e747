import numpy as np
import pytest
from support import slow

import irshw
from irshw.config.room import RoomSettings
from irshw.sim.room import Room
from irshw.surface.geometry import Layout, direction
from irshw_drivers.opensource_ris.states import reflection

FEED = (-0.1, -0.05, 0.3)


def lobe_error(layout, frequency, request):
    """Degrees between the request and the strongest of all directions, 100 m from the surface."""
    states = irshw.steer(layout, frequency, request, FEED)

    def level(angles):
        receiver = tuple(100 * direction(*angles))
        settings = RoomSettings(transmitter=FEED, receiver=receiver, scatter=0, direct=0)
        return abs(Room(settings, layout, frequency).response(states))

    peak = max(((a, e) for a in range(-80, 81, 5) for e in range(-80, 81, 8)), key=level)
    for steps in (np.arange(-4.5, 5, 1.5), np.arange(-1, 1.1, 0.5)):
        peak = max([(peak[0] + a, peak[1] + e) for a in steps for e in steps], key=level)
    return np.degrees(np.arccos(min(1, direction(*peak) @ direction(*request))))


@pytest.mark.parametrize("request_", [(60, 30), *slow((0, 0), (30, 0), (-45, 10), (20, -25))])
@pytest.mark.parametrize("gamma", [reflection(5.53e9), np.array([1, 1j, -1, -1j])])
def test_main_lobe_is_within_two_degrees(request_, gamma):
    assert lobe_error(Layout(16, 16, gamma, (0.02, 0.013)), 5.53e9, request_) < 2


def test_conventions():
    assert direction(90, 0) == pytest.approx([1, 0, 0])
    assert direction(0, 90) == pytest.approx([0, 1, 0])
    top_left = Layout(2, 3, np.array([1, -1]), (0.02, 0.01)).positions(5e9)[0]
    assert top_left == pytest.approx([-0.02, 0.005, 0])


def test_focus_in_the_near_field():
    layout = Layout(16, 16, np.array([1, -1]))
    settings = RoomSettings(transmitter=FEED, receiver=(0.3, 0.1, 0.6), scatter=0, direct=0)
    states = irshw.steer(layout, 5e9, (0.3, 0.1, 0.6), FEED)
    assert Room(settings, layout, 5e9).loss_db(states) < 0.05


@pytest.mark.parametrize("place", [(95, 0), (0, 0, -1), (1,), np.float64(20), (np.nan, 0)])
def test_places_behind_the_surface_are_refused(place):
    with pytest.raises(irshw.InputError, match="in front"):
        irshw.steer(Layout(2, 2, np.array([1, -1])), 5e9, place)
