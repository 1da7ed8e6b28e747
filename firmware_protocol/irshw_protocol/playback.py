"""Playback: from patterns to a board's memory, and from that memory to the same patterns.

    pattern = base XOR a window of the tape

Any pattern can be played, by adding it to the tape. But if each is the one before it, moved along
by one element, as the rows of a cyclic Hadamard matrix are, then each adds only one element.
"""

import struct
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from irshw_protocol.messages import OFFSET, Description, Kind, Request, States, pack

PLAY = struct.Struct("<5H")
PLAYED = struct.Struct("<2H")
SHORTEST_US, LONGEST_US = 20, 30_000
"""The shortest time from settling to the end of a dwell, and the longest dwell."""

_RUN = struct.Struct("<HB")
_LONGEST_RUN, _MOST_PATTERNS = 255, 65_535


@dataclass(frozen=True)
class Program:
    """What a board's memory holds: the base, the tape and the runs, in that order."""

    base: bytes = b""
    tape: bytes = b""
    """Like `base`, it has one byte for each state here, and is packed in the `image`."""
    runs: int = 0
    image: bytes = b""

    def load_requests(self, board: Description, held: "Program") -> list[Request]:
        """They leave out the start that the board already has."""
        start, step = _shared(self.image, held.image), board.max_body - OFFSET.size
        starts = range(start, len(self.image), step)
        return [(Kind.LOAD, OFFSET.pack(at) + self.image[at : at + step]) for at in starts]

    def play_request(self, wait: int, dwell_us: int, settle_us: int) -> Request:
        at = len(self.image) - self.runs * _RUN.size
        return Kind.PLAY, PLAY.pack(at, self.runs, wait, dwell_us, settle_us)


def program_for(board: Description, memory: int, patterns: States, held: Program) -> Program | None:
    """The one that is quickest to load after `held`, or None if the patterns do not fit."""
    starts = [(_likely_base(patterns), b""), *([(held.base, held.tape)] if held.base else [])]
    programs = filter(None, (_extended(board, memory, patterns, *start) for start in starts))
    return min(programs, key=lambda p: len(p.image) - _shared(p.image, held.image), default=None)


def generate(board: Description, memory: bytes, at: int, runs: int) -> States | None:
    """The patterns that a board plays, or None if it must refuse."""
    if not runs or at + runs * _RUN.size > len(memory):
        return None
    listed = list(_RUN.iter_unpack(memory[at : at + runs * _RUN.size]))
    counts = [count for _, count in listed]
    if not all(counts) or sum(counts) > _MOST_PATTERNS:
        return None
    starts = [start + n * board.bits for start, count in listed for n in range(count)]
    digits, width = np.unpackbits(np.frombuffer(memory, np.uint8)), board.elements * board.bits
    if max(starts) + width > len(digits):
        return None
    windows = np.lib.stride_tricks.sliding_window_view(digits, width)
    weights = (1 << np.arange(board.bits, dtype=np.uint8))[::-1]
    return np.asarray((windows[starts] ^ windows[0]).reshape(len(starts), -1, board.bits) @ weights)


def _likely_base(patterns: States) -> bytes:
    """If y follows x as the next window, then y[n] XOR x[n + 1] = base[n] XOR base[n + 1]."""
    rows = [pattern.tobytes() for pattern in patterns]
    steps = (patterns[1:, :-1] ^ patterns[:-1, 1:]).astype(np.uint8)
    # A pair counts once, however often it comes.
    distinct = dict(zip(pairwise(rows), map(bytes, steps), strict=True))
    if not distinct:
        return bytes(rows[0])
    ((commonest, _),) = Counter(distinct.values()).most_common(1)
    return np.bitwise_xor.accumulate(np.frombuffer(b"\0" + commonest, np.uint8)).tobytes()


def _extended(
    board: Description, memory: int, patterns: States, base: bytes, tape: bytes
) -> Program | None:
    runs: list[list[int]] = []
    following = 0
    for window in map(bytes, patterns ^ np.frombuffer(base, np.uint8)):
        place = following if tape.startswith(window, following) else tape.find(window)
        if place < 0:
            tape += window[-1:] if tape.endswith(window[:-1]) else window
            place = len(tape) - len(window)
        if runs and place == following and runs[-1][1] < _LONGEST_RUN:
            runs[-1][1] += 1
        else:
            runs.append([(len(base) + place) * board.bits, 1])
        following = place + 1
        if -(-(len(base) + len(tape)) * board.bits // 8) + len(runs) * _RUN.size > memory:
            return None
    image = pack(np.frombuffer(base + tape, np.uint8), board.bits)
    return Program(base, tape, len(runs), image + b"".join(_RUN.pack(*run) for run in runs))


def _shared(new: bytes, old: bytes) -> int:
    """How many bytes they have in common at their start."""
    pairs = enumerate(zip(new, old, strict=False))
    return next((at for at, (a, b) in pairs if a != b), min(len(new), len(old)))
