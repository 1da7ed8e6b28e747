"""The loop against scripted faults. Those of real links are in the fault campaign."""

import numpy as np
import pytest
from acquisition.faults import PATTERNS, before_call, fail
from support import write_rig

import irshw
from irshw.acquisition import hardware
from irshw.acquisition.loop import ATTEMPTS, Loop
from irshw.config.rigfile import load_rig
from irshw.store.reading import values_of


@pytest.fixture
def rig_file():
    surface = {"rows": 4, "columns": 4}
    return load_rig(write_rig("rig.toml", surface=surface, room={"noise_dbm": -200}))


@pytest.fixture
def opened(rig_file):
    with irshw.open_rig(rig_file) as rig:
        yield rig


@pytest.mark.parametrize(("at", "noticed_by"), [(5, ("write", 6)), (12, ("confirm", 1))])
def test_reading_taken_while_the_board_was_blank_is_not_kept(rig_file, opened, at, noticed_by):
    clean = opened.measure(PATTERNS)
    surface, receiver = rig_file.surfaces[0].device, rig_file.receiver.device
    before_call(receiver, "read", at, lambda: surface.latch(np.zeros(16, dtype=np.uint8)))
    before_call(surface, *noticed_by, fail)
    assert opened.measure(PATTERNS) == pytest.approx(clean, rel=1e-4)
    assert opened.hardware.faults == {"hiccup": 1}


def test_retries_are_bounded_and_name_the_device(rig_file, opened):
    before_call(rig_file.receiver.device, "read", "every", fail)
    with pytest.raises(irshw.DeviceError, match=rf"receiver \(sim\).*{ATTEMPTS} times.*Pat it"):
        opened.measure(PATTERNS)


def test_a_device_that_stays_away_stops_the_run(rig_file, opened, monkeypatch):
    monkeypatch.setattr(hardware, "PATIENCE", 0.1)
    before_call(rig_file.receiver.device, "read", 3, fail)
    before_call(rig_file.receiver.device, "open", "every", fail)
    with pytest.raises(irshw.DeviceError, match="did not come back"):
        opened.measure(PATTERNS)


def test_nan_is_never_a_reading(rig_file, opened):
    receiver = rig_file.receiver.device
    readings = iter([complex("nan"), 1j])
    receiver.read = lambda: next(readings)
    assert opened.measure(PATTERNS[0]).tolist() == [1j]


def test_new_phase_reference_is_tied_within_the_budget(rig_file, opened):
    clean, receiver = opened.measure(PATTERNS), rig_file.receiver.device

    def retune():
        receiver.epoch += 1
        receiver.room.h0 *= 0.9j
        receiver.room.h *= 0.9j

    before_call(receiver, "read", 7, retune)
    stored = []
    kept = Loop(opened.hardware, stored.append, budget=18).measure(PATTERNS)
    assert [r.role for r in stored] == ["pattern"] * 6 + ["tie"] * 8 + ["pattern"] * 4
    assert values_of(kept) == pytest.approx(clean[:10], rel=1e-4)


@pytest.mark.parametrize("trouble", [KeyboardInterrupt, ZeroDivisionError])
def test_devices_close_last_first_whatever_happens(rig_file, trouble):
    closed = []
    for named in rig_file.devices:
        before_call(named.device, "close", "every", lambda role=named.role: closed.append(role))
    rig_file.receiver.device.close = lambda: (closed.append("receiver"), fail())
    with pytest.raises(trouble) as caught, irshw.open_rig(rig_file):
        raise trouble
    assert closed == ["receiver", "surface"]
    assert "On closing, receiver (sim): it hiccuped" in caught.value.__notes__[0]


def test_all_devices_that_fail_to_open_are_reported(rig_file):
    for named in rig_file.devices:
        before_call(named.device, "open", 1, fail)
    expected = r"2 devices failed:\n  surface \(sim\).*\n  receiver \(sim\)"
    with pytest.raises(irshw.DeviceError, match=expected), irshw.open_rig(rig_file):
        pass


@pytest.mark.parametrize(
    "patterns", [[0] * 15, [2] * 16, [0.5] * 16, [-1] * 16, [[0], [0, 1]], "a"]
)
def test_bad_patterns_are_refused(opened, patterns):
    with pytest.raises(irshw.InputError):
        opened.measure(patterns)


def test_the_next_pattern_is_staged_before_each_reading(rig_file, opened):
    surface, receiver, events = rig_file.surfaces[0].device, rig_file.receiver.device, []
    surface.prepare_write = lambda codes: events.append(codes.tolist())
    before_call(receiver, "read", "every", lambda: events.append("read"))
    opened.measure(PATTERNS[:3])
    assert events == [PATTERNS[1].tolist(), "read", PATTERNS[2].tolist(), "read", "read"]
