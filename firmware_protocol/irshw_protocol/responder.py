"""The board's end of the protocol. It answers byte for byte as the C core does."""

from collections.abc import Callable
from typing import Protocol

from irshw_protocol.frames import Decoder, Frame
from irshw_protocol.messages import CHANGE, OFFSET, Description, Error, Kind, States, pack, unpack
from irshw_protocol.playback import LONGEST_US, PLAY, PLAYED, SHORTEST_US, generate


class Timer(Protocol):
    """What a board needs for playback."""

    @property
    def memory(self) -> int:
        """In bytes."""

    def play(self, patterns: States, wait: int, dwell_us: int, settle_us: int) -> None:
        """Start to latch these, one for each dwell, and return at once."""

    def halt(self) -> int:
        """Latch no more, and return how many were latched."""


class Responder:
    """A board that has just booted: it latches state 0 everywhere and waits for HELLO."""

    def __init__(
        self,
        board: Description,
        latch: Callable[[States], None],
        send: Callable[[bytes], None],
        timer: Timer | None = None,
    ) -> None:
        self._board = board
        self._latch = latch
        self._send = send
        self._decoder = Decoder(board.capacity)
        self._greeted = False
        self._last_done: Frame | None = None
        self._timer = timer
        self._memory = bytearray(timer.memory if timer else 0)
        self._playing: States | None = None
        self._played = 0
        self._show(bytes(board.pattern_bytes))

    def receive(self, data: bytes) -> None:
        for request in self._decoder.feed(data):
            if request is None:
                self._send(Frame(Kind.ERROR, 0, bytes([Error.DAMAGED])).encode())
            elif request.kind < Kind.DONE:
                is_new = request != self._last_done
                kind, body = self._answer(request) if is_new else (Kind.DONE, b"")
                self._last_done = request if kind == Kind.DONE else None
                self._send(Frame(kind, request.sequence, body).encode())
                if is_new and self._timer and self._playing is not None:
                    self._timer.play(self._playing, *PLAY.unpack(request.body)[2:])

    def _answer(self, request: Frame) -> tuple[Kind, bytes]:
        self._stop_playing()
        if request.kind == Kind.HELLO:
            self._greeted, self._staged = True, b""
            return Kind.DESCRIPTION, self._board.encode()
        if not self._greeted:
            return _refuse(Error.REBOOTED)
        answers = {
            Kind.SET: self._set,
            Kind.STAGE: self._stage,
            Kind.CHANGE: self._change,
            Kind.READ: self._read,
        }
        if self._memory:
            answers |= {Kind.LOAD: self._load, Kind.PLAY: self._play, Kind.STOP: self._stop}
        if request.kind not in answers:
            return _refuse(Error.UNKNOWN_REQUEST)
        return answers[Kind(request.kind)](request.body)

    def _set(self, body: bytes) -> tuple[Kind, bytes]:
        pattern = body if len(body) == self._board.pattern_bytes else self._staged + body
        if len(pattern) != self._board.pattern_bytes:
            return _refuse(Error.BAD_LENGTH)
        self._show(pattern)
        return Kind.DONE, b""

    def _stage(self, body: bytes) -> tuple[Kind, bytes]:
        if len(body) < OFFSET.size:
            return _refuse(Error.BAD_LENGTH)
        (offset,), part = OFFSET.unpack_from(body), body[OFFSET.size :]
        if offset > len(self._staged) or offset + len(part) > self._board.pattern_bytes:
            return _refuse(Error.OUT_OF_RANGE)
        self._staged = self._staged[:offset] + part
        return Kind.DONE, b""

    def _change(self, body: bytes) -> tuple[Kind, bytes]:
        if len(body) % CHANGE.size:
            return _refuse(Error.BAD_LENGTH)
        states = self._states.copy()
        for element, state in CHANGE.iter_unpack(body):
            if element >= len(states) or state >> self._board.bits:
                return _refuse(Error.OUT_OF_RANGE)
            states[element] = state
        self._show(pack(states, self._board.bits))
        return Kind.DONE, b""

    def _read(self, body: bytes) -> tuple[Kind, bytes]:
        if len(body) != OFFSET.size:
            return _refuse(Error.BAD_LENGTH)
        (offset,) = OFFSET.unpack(body)
        if offset >= self._board.pattern_bytes:
            return _refuse(Error.OUT_OF_RANGE)
        return Kind.PATTERN, pack(self._states, self._board.bits)[offset:][: self._board.max_body]

    def _load(self, body: bytes) -> tuple[Kind, bytes]:
        if len(body) < OFFSET.size:
            return _refuse(Error.BAD_LENGTH)
        (offset,), part = OFFSET.unpack_from(body), body[OFFSET.size :]
        if offset + len(part) > len(self._memory):
            return _refuse(Error.OUT_OF_RANGE)
        self._memory[offset : offset + len(part)] = part
        return Kind.DONE, b""

    def _play(self, body: bytes) -> tuple[Kind, bytes]:
        if len(body) != PLAY.size:
            return _refuse(Error.BAD_LENGTH)
        at, runs, _, dwell_us, settle_us = PLAY.unpack(body)
        if settle_us + SHORTEST_US <= dwell_us <= LONGEST_US:
            self._playing = generate(self._board, bytes(self._memory), at, runs)
        if self._playing is None:
            return _refuse(Error.OUT_OF_RANGE)
        self._staged = b""
        return Kind.DONE, b""

    def _stop(self, body: bytes) -> tuple[Kind, bytes]:
        return Kind.PLAYED, PLAYED.pack(self._played, len(self._memory))

    def _stop_playing(self) -> None:
        if self._timer and self._playing is not None:
            self._played = self._timer.halt()
            if self._played:
                self._states = self._playing[self._played - 1]
            self._playing = None

    def _show(self, pattern: bytes) -> None:
        self._staged = b""
        self._states = unpack(pattern, self._board.bits, self._board.elements)
        self._latch(self._states.copy())


def _refuse(error: Error) -> tuple[Kind, bytes]:
    return Kind.ERROR, bytes([error])
