"""The C core, under sanitisers, and the Python responder: each against the vectors, and both
against each other. A transcript has a line for the boot and one for each chunk of input."""

import functools
import itertools
import json
import re
import subprocess
from dataclasses import asdict

import numpy as np
import pytest
from support import ROOT, needs_program, slow

from irshw_protocol import (
    WITHDRAW,
    Decoder,
    Description,
    Frame,
    Kind,
    Responder,
    pack,
    show_requests,
)
from irshw_protocol.messages import OFFSET
from irshw_protocol.playback import PLAY, Program, program_for

CORE = ROOT / "firmware_protocol" / "core"
CONVERSATIONS = json.loads((CORE.parent / "vectors.json").read_text())["conversations"]
BOARDS = [
    Description(**conversation["board"])
    for conversation in CONVERSATIONS
    if "memory" not in conversation
]
BOARDS += [Description(31, 23, 3, 255), Description(256, 256, 4, 255, 10_000_000, "x" * 32)]
FLAGS = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Werror -g -fsanitize=address,undefined"
HELLO = Frame(Kind.HELLO, 0).encode()

needs_gcc = needs_program("gcc", "gcc")


def label(board):
    return f"{board.rows}x{board.columns}x{board.bits}"


class FiveAtOnce:
    """As host_port.c plays."""

    def __init__(self, memory, note, latch):
        self.memory, self._note, self._latch = memory, note, latch

    def play(self, patterns, *times):
        self._note("{{{} {} {}}}".format(*times))
        self._latched = len([self._latch(pattern) for pattern in patterns[:5]])

    def halt(self):
        return self._latched


def python_transcript(board, chunks, memory=0):
    def note(text):
        lines[-1].append(text)

    def latch(states):
        note(f"[{pack(states, board.bits).hex()}]")

    lines, timer = [[]], FiveAtOnce(memory, note, latch)
    responder = Responder(board, latch, lambda data: note(data.hex()), timer)
    for chunk in chunks:
        lines.append([])
        responder.receive(chunk)
    return ["".join(line) for line in lines]


@pytest.fixture(scope="session")
def c_transcript(tmp_path_factory):
    @functools.cache
    def build(board, memory):
        program = tmp_path_factory.mktemp("core") / "board"
        keys = asdict(board) | {"memory": memory}
        macros = [f"-DIRSHW_{key.upper()}={json.dumps(it)}" for key, it in keys.items()]
        sources = [CORE / "irshw.c", ROOT / "tests" / "firmware" / "host_port.c"]
        command = ["gcc", *FLAGS.split(), "-fno-sanitize-recover=all", f"-I{CORE}", *macros]
        subprocess.run([*command, *sources, "-o", program], check=True)
        return program

    def transcript(board, chunks, memory=0):
        text = "".join(f"{chunk.hex()}\n" for chunk in chunks)
        # There is no heap to leak from, and the leak checker fails in some containers.
        quiet = {"ASAN_OPTIONS": "detect_leaks=0"}
        result = subprocess.run(
            build(board, memory), input=text, capture_output=True, text=True, env=quiet
        )
        assert (result.returncode, result.stderr) == (0, "")
        return result.stdout.splitlines()

    return transcript


@pytest.fixture(params=["python", pytest.param("c", marks=needs_gcc)])
def transcript(request):
    return request.getfixturevalue("c_transcript") if request.param == "c" else python_transcript


def latches(lines):
    return re.findall(r"\[(\w+)\]", "".join(lines[1:]))


def random_states(board, rng):
    return rng.integers(2**board.bits, size=board.elements, dtype=np.uint8)


def random_requests(board, rng, count):
    """Whole patterns, changes, reads, and well-framed nonsense."""
    requests = []
    while len(requests) < count:
        states = random_states(board, rng)
        held = states ^ (rng.random(board.elements) < 2 / board.elements)
        offset = int(rng.integers(board.pattern_bytes + 2)).to_bytes(2, "little")
        length = rng.choice([0, 1, 2, 3, 6, rng.integers(board.max_body), board.max_body])
        noise = rng.integers(rng.choice([2, 20, 256]), size=length, dtype=np.uint8).tobytes()
        requests += show_requests(board, states, held if rng.random() < 0.5 else None)
        requests += [
            [],
            [(Kind.READ, offset)],
            [(Kind.STAGE, bytes([rng.integers(2), 0]) + noise[2:])],
            [(int(rng.integers(10)), noise)],
            [(int(rng.integers(256)), noise)],
        ][rng.integers(5)]
    return [Frame(kind, n % 256, body).encode() for n, (kind, body) in enumerate(requests)]


def damage(wire, rng):
    """A frame cut short, beheaded, corrupted, or with a byte dropped or noise added inside."""
    at = int(rng.integers(2, len(wire) - 1))
    return [
        wire[:at],
        wire[at:],
        wire[:at] + bytes([wire[at] ^ rng.integers(1, 256)]) + wire[at + 1 :],
        wire[:at] + wire[at + 1 :],
        wire[:at] + rng.integers(1, 256, rng.integers(2, 600), np.uint8).tobytes() + wire[at:],
    ][rng.integers(5)]


def split(stream, rng):
    cuts = [0, *np.sort(rng.integers(len(stream), size=len(stream) // 20)), len(stream)]
    return [stream[start:end] for start, end in itertools.pairwise(cuts)]


@pytest.mark.parametrize(
    "conversation", CONVERSATIONS, ids=lambda each: label(Description(**each["board"]))
)
def test_conversation_vectors(transcript, conversation):
    board, steps = Description(**conversation["board"]), conversation["steps"]
    boot, *lines = transcript(
        board, [bytes.fromhex(step["send"]) for step in steps], conversation.get("memory", 0)
    )
    assert boot == f"[{'00' * board.pattern_bytes}]"
    for step, line in zip(steps, lines, strict=True):
        shown = step.get("play", [step["latch"]] if "latch" in step else [])
        states = [np.array([int(digit, 16) for digit in each], dtype=np.uint8) for each in shown]
        assert latches(["", line]) == [pack(each, board.bits).hex() for each in states]
        assert re.sub(r"\[\w+\]|\{.*\}", "", line) == step["reply"], step["name"]
        assert line.endswith("]") == ("play" in step), "DONE follows a latch, and precedes a play"


def test_a_host_that_knows_no_playback_sees_no_difference(transcript):
    chunks = [bytes.fromhex(step["send"]) for step in CONVERSATIONS[0]["steps"]]
    assert transcript(BOARDS[0], chunks, 32) == transcript(BOARDS[0], chunks)


@needs_gcc
@pytest.mark.parametrize("board", BOARDS, ids=label)
@pytest.mark.parametrize("seed", range(3))
def test_c_and_python_agree_on_mangled_streams(c_transcript, board, seed):
    rng = np.random.default_rng(seed)
    frames = random_requests(board, rng, 600)
    frames.insert(5, HELLO)
    share = min(0.2, 20 / board.pattern_bytes)  # or no large pattern would ever get through
    mangled = [
        damage(frame, rng) if rng.random() < share else frame * rng.choice([1, 1, 2])
        for frame in frames
    ]
    chunks = [*split(b"".join(mangled), rng), HELLO, *random_requests(board, rng, 20)]
    lines = c_transcript(board, chunks)
    assert lines == python_transcript(board, chunks)
    assert latches(lines)


@pytest.mark.parametrize("board", BOARDS[:-1], ids=label)
def test_damage_never_latches_and_the_next_whole_frame_does(transcript, board):
    rng = np.random.default_rng(0)
    patterns = [random_states(board, rng) for _ in range(200)]
    stream = HELLO
    for n, states in enumerate(patterns):
        for kind, body in show_requests(board, states):
            decoy = Frame(kind, n, bytes(byte ^ 0x80 for byte in body)).encode()
            stream += damage(decoy, rng) + Frame(kind, n, body).encode() * rng.integers(1, 3)
    expected = [pack(states, board.bits).hex() for states in patterns]
    assert latches(transcript(board, split(stream, rng))) == expected


@needs_gcc
@pytest.mark.parametrize("board", [BOARDS[0], *slow(Description(5, 7, 3), BOARDS[2])], ids=label)
def test_c_and_python_agree_on_playback(c_transcript, board):
    rng, memory, requests = np.random.default_rng(0), 400, []
    for _ in range(300):
        patterns = np.array([random_states(board, rng) for _ in range(3)])[rng.integers(3, size=7)]
        program = program_for(board, memory, patterns[: rng.integers(1, 8)], Program())
        numbers = rng.integers([memory + 3, 4, 9, 31_000, 31_000])
        noise = rng.integers(rng.choice([2, 12, 256]), size=rng.integers(30), dtype=np.uint8)
        requests += [*program.load_requests(board, Program()), program.play_request(3, 200, 10)]
        requests += [
            [(Kind.STOP, b""), (Kind.READ, b"\0\0")],
            [(Kind.CHANGE, b"")],
            [
                (Kind.LOAD, OFFSET.pack(numbers[0]) + noise.tobytes()),
                (Kind.PLAY, PLAY.pack(*numbers)),
            ],
            [(rng.choice([Kind.LOAD, Kind.PLAY, Kind.STOP, Kind.HELLO]), noise.tobytes())],
        ][rng.integers(4)]
    frames = [Frame(kind, n % 256, body).encode() for n, (kind, body) in enumerate(requests)]
    chunks = [HELLO, *(frame * rng.choice([1, 1, 2]) for frame in frames)]
    lines = c_transcript(board, chunks, memory)
    assert lines == python_transcript(board, chunks, memory)
    assert "".join(lines).count("{3 200 10}") == 300


def test_no_single_wrong_byte_latches(transcript):
    wire = Frame(Kind.SET, 1, bytes(range(32))).encode()
    variants = [
        wire[:at] + bytes([value]) + wire[at + 1 :]
        for at in range(len(wire))
        for value in range(256)
        if value != wire[at]
    ]
    lines = transcript(BOARDS[2], [HELLO, *(b"\0" + variant + b"\0" for variant in variants), wire])
    assert latches(lines[:-1]) == []
    assert latches(lines) == [bytes(range(32)).hex()]


def test_the_host_finds_every_whole_reply_among_damaged_ones():
    rng = np.random.default_rng(0)
    replies = [Frame(Kind.PATTERN, n % 256, rng.bytes(rng.integers(247))) for n in range(500)]
    stream = b"".join(damage(reply.encode(), rng) + reply.encode() for reply in replies)
    decoder = Decoder()
    found = [frame for chunk in split(stream, rng) for frame in decoder.feed(chunk)]
    assert [frame for frame in found if frame] == replies


@pytest.mark.parametrize("board", BOARDS[:-1], ids=label)
def test_a_frame_waits_for_its_final_zero_and_can_be_withdrawn_at_any_byte(transcript, board):
    states = random_states(board, np.random.default_rng(0))
    *stages, last = (Frame(k, 1, body).encode() for k, body in show_requests(board, states))
    withdrawn = [last[:end] + WITHDRAW for end in range(len(last))]
    lines = transcript(board, [HELLO, *stages, *withdrawn, last[:-1], b"\0"])
    assert latches(lines[:-1]) == []
    assert latches(lines) == [pack(states, board.bits).hex()]
