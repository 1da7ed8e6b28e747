"""The SCPI emulators are as strict, and as treacherous, as instruments."""

import socket
import struct

import numpy as np
import pytest

from irshw.arrays import even_states
from irshw.config.room import RoomSettings
from irshw.sim.room import Room
from irshw.surface.geometry import Layout
from irshw_drivers.visa.emulator.vna import VnaEmulator
from irshw_drivers.visa.vna import VnaSettings

# A sweep takes a second, so only waiting for it makes it complete.
SET_UP = "OUTP ON;:INIT:CONT OFF;:SWE:TYPE POIN;POIN 1;:FREQ:CW 5.53 GHz;:BAND 1"
STRIPES = np.arange(16, dtype=np.uint8) % 2


@pytest.fixture
def vna(request):
    room = Room(RoomSettings(noise_dbm=-300), Layout(4, 4, even_states(2)), 5.53e9)
    emulator = VnaEmulator(VnaSettings(resource="unused"), room)
    emulator.model = getattr(request, "param", "ZNB40")
    with emulator:
        yield emulator


def fetch(vna):
    return complex(*map(float, vna.execute("CALC:DATA? SDAT").split(b",")))


def codes(vna):
    return [int(error.split(",")[0]) for error in vna.errors]


@pytest.mark.parametrize(
    "message",
    [
        "SENS1:BAND 2000",
        ":sense:bandwidth:resolution 2 kHz",
        "BWID 1.6e3",
        "SENS:AVER OFF;BAND 2000",
        "SENS:AVER OFF;*CLS;BAND 2000",
        "FORM:BORD SWAP;:BAND +2000.",
    ],
)
def test_spellings_of_one_command(vna, message):
    assert vna.execute(message) is None
    assert (vna.execute("BAND?"), vna.errors) == (b"2000", [])


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("BANDW 2000", -113),
        ("FORM:BORD SWAP;BAND 2000", -113),
        ("TRIG:SING;:BAND 2000", -113),
        ("SENS2:BAND 2000", -114),
        ("BAND2000", -113),
        ("BAND", -109),
        ("BAND 2000,1", -108),
        ("BAND wide", -104),
        ("BAND 2 DBM", -131),
        ("BAND 2e9", -222),
        ("FORM REAL,16", -224),
        ("CALC:PAR:SEL Trc1", -104),
        ("CALC:PAR:SEL 'Trc1;:BAND 2000'", -224),
        ("CALC:DATA:SDAT?", -113),
        ("INIT", -213),
        ("INIT?", -113),
    ],
)
def test_a_bad_command_queues_an_error_and_gets_no_reply(vna, message, code):
    assert vna.execute(message) is None
    assert (codes(vna), vna.state["bandwidth"]) == ([code], 1e4)


@pytest.mark.parametrize("vna", ["E5071C"], indirect=True)
def test_each_model_has_its_own_headers(vna):
    for message in ("BAND 2000", "SENS:FREQ:CW 1e9", "CALC:DATA? SDAT", "TRIG:SING"):
        vna.execute(message)
    assert codes(vna) == [-113, -113, -113, -211]
    assert vna.execute("*OPC?;:SENS:BAND?") == b"+1;+7.00000000000E+04"


def test_the_error_queue_is_oldest_first_and_overflows(vna):
    for message in ["INIT"] + ["X"] * 20:
        vna.execute(message)
    queue = [int(vna.execute("SYST:ERR?").split(b",")[0]) for _ in range(11)]
    assert queue == [-213] + [-113] * 8 + [-350, 0]


def test_the_old_trace_stays_until_a_sweep_completes(vna):
    vna.execute(f"{SET_UP};:SWE:POIN 1000;:INIT;*WAI")
    old = vna.execute("CALC:DATA? SDAT")
    vna.room.show(STRIPES)
    assert vna.execute("CALC:DATA? SDAT") == old
    assert vna.execute("INIT;:CALC:DATA? SDAT") == old
    assert vna.execute("*WAI;:CALC:DATA? SDAT") != old


@pytest.mark.parametrize(("averaging", "stale", "share"), [(0, 0, 0), (1, 0, 0.5), (0, 1, 1)])
def test_averaging_mixes_patterns_and_a_stale_trace_lags(vna, averaging, stale, share):
    vna.stale = stale
    vna.execute(f"{SET_UP};:AVER {averaging};:INIT;*WAI")
    old = fetch(vna)
    vna.room.show(STRIPES)
    vna.execute("INIT;*WAI")
    assert fetch(vna) == pytest.approx(share * old + (1 - share) * vna.room.response(STRIPES))


@pytest.mark.parametrize("message", ["OUTP OFF", "CALC:PAR:MEAS 'Trc1','S11'"])
def test_a_wrong_set_up_does_not_see_the_room(vna, message):
    vna.execute(f"{SET_UP};:{message};:INIT;*WAI")
    assert abs(fetch(vna)) < 1e-9


@pytest.mark.parametrize(
    ("form", "header", "layout"),
    [("REAL,64;:FORM:BORD SWAP", b"#216", "<2d"), ("REAL,32;:FORM:BORD NORM", b"#18", ">2f")],
)
def test_blocks_on_the_wire(vna, form, header, layout):
    port = int(vna.keys["resource"].split("::")[2])
    with socket.create_connection(("127.0.0.1", port)) as client, client.makefile("rb") as replies:
        client.sendall(f"{SET_UP};:FORM {form}\r\nINIT;*WAI;:CALC:DATA? SDAT\n".encode())
        assert replies.read(len(header)) == header
        value = complex(*struct.unpack(layout, replies.read(struct.calcsize(layout))))
        assert replies.read(1) == b"\n"
    assert value == pytest.approx(vna.room.response(vna.room.states), rel=1e-6)


def test_a_linear_sweep_reads_the_room_at_its_own_frequencies(vna):
    vna.execute(f"{SET_UP};:SWE:TYPE LIN;:FREQ:STAR 5.7 GHz;STOP 5.4 GHz;:INIT;*WAI")
    assert vna.execute("FREQ:STAR?") == b"5400000000", "a lower stop pushes the start down"
    assert fetch(vna) == pytest.approx(vna.room.responses(vna.room.states, [5.4e9]).item())
