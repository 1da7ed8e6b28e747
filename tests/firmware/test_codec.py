"""The host's side of the codec."""

import json
import tracemalloc

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from support import ROOT

from irshw_protocol import (
    Decoder,
    Description,
    Frame,
    Kind,
    ProtocolError,
    pack,
    show_requests,
    unpack,
)
from irshw_protocol.playback import PLAY, Program, generate, program_for

VECTORS = json.loads((ROOT / "firmware_protocol" / "vectors.json").read_text())


@pytest.mark.parametrize("vector", VECTORS["frames"], ids=lambda vector: vector["wire"][:16])
def test_frame_vectors(vector):
    frame = Frame(vector["kind"], vector["sequence"], bytes.fromhex(vector["body"]))
    assert frame.encode().hex() == vector["wire"]
    assert Decoder().feed(bytes.fromhex(vector["wire"])) == [frame]


@pytest.mark.parametrize("vector", VECTORS["patterns"], ids=lambda vector: vector["states"])
def test_pattern_vectors(vector):
    states = np.array([int(digit, 16) for digit in vector["states"]], dtype=np.uint8)
    assert pack(states, vector["bits"]).hex() == vector["packed"]
    unpacked = unpack(bytes.fromhex(vector["packed"]), vector["bits"], len(states))
    assert unpacked.tolist() == states.tolist()


@pytest.mark.parametrize("conversation", VECTORS["conversations"])
def test_descriptions_in_the_vectors_decode(conversation):
    hello = next(step for step in conversation["steps"] if step["name"] == "HELLO")
    (reply,) = Decoder().feed(bytes.fromhex(hello["reply"]))
    assert Description.decode(reply.body) == Description(**conversation["board"])


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("", "only 0 of"),
        ("0110001000", "only 5 of"),
        ("02", "version 2"),
        ("01 0000 1000 01 ff 00000000", "0 elements"),
        ("01 0101 0001 01 ff 00000000", "65792 elements"),
        ("01 1000 1000 05 ff 00000000", "5 bits"),
        ("01 1000 1000 01 09 00000000", "9 bytes per frame"),
        ("01 1000 1000 01 ff ffffffff", "settling"),
        ("01 1000 1000 01 ff 00000000 1b5b324a", "not printable"),
        ("01 1000 1000 01 ff 00000000" + "41" * 33, "33 characters"),
    ],
)
def test_a_bad_description_is_refused(body, complaint):
    with pytest.raises(ProtocolError, match=complaint):
        Description.decode(bytes.fromhex(body))


@pytest.mark.parametrize(
    ("bits", "changes", "kinds"),
    [
        (1, 0, [Kind.CHANGE]),
        (1, 10, [Kind.CHANGE]),
        (1, 11, [Kind.SET]),
        (2, 18, [Kind.CHANGE]),
        (2, 19, [Kind.STAGE, Kind.SET]),
        (4, 256, [Kind.STAGE, Kind.STAGE, Kind.SET]),
    ],
)
def test_a_change_is_sent_when_it_is_shorter_and_fits_one_frame(bits, changes, kinds):
    states = (np.arange(256) < changes).astype(np.uint8)
    requests = show_requests(Description(16, 16, bits, 64), states, np.zeros(256, np.uint8))
    assert [kind for kind, _ in requests] == kinds


@pytest.mark.parametrize("states", [[0, 1, 2], [0, 1, -1], [0, 1], [[0, 1, 0]]])
def test_states_that_the_board_lacks_are_refused(states):
    with pytest.raises(ValueError, match="3 states from 0 to 1"):
        show_requests(Description(1, 3, 1), np.array(states))


def played(board, program, memory):
    image = program.image.ljust(memory, b"\0")
    at, runs, *_ = PLAY.unpack(program.play_request(0, 100, 0)[1])
    return generate(board, image, at, runs)


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
@pytest.mark.parametrize("elements", [1, 2, 7, 40])
def test_a_board_makes_of_any_program_the_very_patterns(bits, elements):
    rng, board, held = np.random.default_rng(0), Description(1, elements, bits), Program()
    for _ in range(20):
        tape = rng.integers(rng.choice([1, 2**bits]), size=300 + elements, dtype=np.uint8)
        rows = sliding_window_view(tape, elements) ^ rng.integers(
            2**bits, size=elements, dtype="u1"
        )
        patterns = rows[np.hstack([np.arange(rng.integers(300)), rng.integers(300, size=5)])]
        held = program_for(board, 2000, patterns, held)
        assert np.array_equal(played(board, held, 2000), patterns)


def test_shifted_patterns_cost_a_bit_each_and_others_their_length():
    rng, board = np.random.default_rng(0), Description(16, 16, 1)
    base, tape = (rng.integers(2, size=size, dtype=np.uint8) for size in (256, 655))
    rows = sliding_window_view(tape, 256) ^ base
    first = program_for(board, 896, rows[:200], Program())
    assert len(first.image) == 32 + 57 + 3
    second = program_for(board, 896, rows[200:], first)
    assert sum(len(body) - 2 for _, body in second.load_requests(board, first)) <= 1 + 25 + 3
    unrelated = rng.integers(2, size=(30, 256), dtype=np.uint8)
    assert program_for(board, 896, unrelated[:20], second)
    assert program_for(board, 896, unrelated, second) is None


def test_a_body_too_long_for_any_board_is_refused():
    with pytest.raises(ValueError, match="246"):
        Frame(Kind.SET, 0, bytes(247)).encode()


def test_endless_chatter_takes_no_memory():
    decoder, chatter = Decoder(), b"x" * 4096
    tracemalloc.start()
    for _ in range(1000):
        assert decoder.feed(chatter) == []
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1_000_000
    assert decoder.feed(Frame(Kind.DONE, 1).encode()) == [None, Frame(Kind.DONE, 1)]
