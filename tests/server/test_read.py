"""`irshw read`."""

import json
import signal

import numpy as np
import pytest
from support import VNA, cli, cli_json, emulated, spawn, transmitting, write_rig

import irshw


def test_it_opens_no_board_even_if_only_the_board_knows_its_size(tmp_path):
    with emulated(tmp_path, surface={"driver": "irshw", "port": "emulated"}) as bench:
        bench.room.show(np.ones(256, dtype=np.uint8), np.arange(256))
        expected = 20 * np.log10(abs(bench.room.channel()))
        answer = cli_json("read", "--rig", bench.path)
        assert bench.room.states.all() and not transmitting(bench)
    assert answer["level_db"] == pytest.approx(expected, abs=0.5) and answer["simulated"]


def test_each_receiver_has_its_own_level():
    receivers = [{"driver": "sim", "name": name} for name in ("desk", "door")]
    write_rig("rig.toml", receiver=receivers, band={"span": "100 MHz", "points": 3})
    with irshw.open_rig() as rig:
        powers = abs(rig.measure(np.arange(256) % 2).reshape(2, 3)) ** 2
        levels = [each.level_db for each in irshw.read(rig).receivers]
    assert levels == pytest.approx(10 * np.log10(powers.mean(axis=1)), abs=0.5)
    assert "dBm at door" in cli("read").stdout
    with pytest.raises(irshw.InputError, match="closed"):
        irshw.read(rig)


@pytest.mark.slow
def test_watching_keeps_the_peak_and_leaves_the_board_to_others(tmp_path):
    with emulated(tmp_path, receiver=VNA) as bench:
        process = spawn("read", "--watch", "--json", "--rig", bench.path)
        try:
            assert "Ctrl-C" in process.stderr.readline()
            levels = []
            for pattern in ("all-one", "all-zero"):
                cli("set", pattern, "--rig", bench.path)
                levels.append(20 * np.log10(abs(bench.room.channel())))
                assert " s " in process.stderr.readline() + process.stderr.readline()
        finally:
            process.send_signal(signal.SIGINT)
            answer = json.loads(process.communicate(timeout=30)[0])
        assert process.returncode == 0 and not transmitting(bench)
    assert abs(levels[0] - levels[1]) > 1.5
    assert (answer["level_db"], answer["peak_db"]) == pytest.approx(
        (levels[1], max(levels)), abs=0.7
    )
