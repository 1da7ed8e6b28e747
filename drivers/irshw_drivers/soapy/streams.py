"""Samples in and out. SoapySDR reports a stream's failures as numbers, and all are checked."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irshw.errors import DeviceError, TransientError
from irshw_drivers.sdr.tones import OFFSET, SEGMENT, phasor
from irshw_drivers.soapy import library
from irshw_drivers.soapy.library import END_BURST, HAS_TIME, Kwargs
from irshw_drivers.soapy.link import CHECK_CABLE, Link

Samples = NDArray[np.complex64]
"""One row for each channel. SoapySDR would fill any other type with nonsense."""

_KEEP_UP = "Use a USB 3 port of its own, close busy programs, or lower sample_rate."
_FAILURES = {
    library.TIMEOUT: ("lost reply", "the stream stood still", CHECK_CABLE),
    library.CORRUPTION: ("garbled reply", "samples were corrupted on their way", CHECK_CABLE),
    library.OVERFLOW: ("overflow", "the computer fell behind, and samples were lost", _KEEP_UP),
    library.UNDERFLOW: ("underflow", "the computer fell behind, and the carrier broke", _KEEP_UP),
    library.TIME_ERROR: ("late start", "the request for a capture came too late", _KEEP_UP),
}
_TRIES = 5
_SHORTEST_LEAD, _LONGEST_LEAD = 0.005, 0.1
"""Seconds between the request for a timed capture and its start, for the request to travel."""
_TX_LEVEL = 0.5
"""Of the DAC's full scale."""
_TX_CHUNK = 2**17
"""Samples per write. Python needs the interpreter between writes, so they are few and long."""


class StreamError(TransientError):
    """The radio still answers, but a stream failed."""

    def __init__(self, code: int) -> None:
        unknown = ("stream error", f"the stream failed with SoapySDR's code {code}", CHECK_CABLE)
        kind, cause, fix = _FAILURES.get(code, unknown)
        super().__init__(cause, fix, kind=kind)


def _checked(result: int) -> int:
    if result < 0:
        raise StreamError(result)
    return result


class Stream:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._timeout_us = round(1e6 * link.settings.timeout)
        channels = (c_size_t * len(link.channels))(*link.channels)
        self._handle = link.call(
            "setupStream", link.direction, b"CF32", channels, len(channels), Kwargs()
        )

    def close(self) -> None:
        for name, *arguments in (("deactivateStream", 0, 0), ("closeStream",)):
            with suppress(DeviceError):
                self._call(str(name), *arguments)

    def _call(self, name: str, *arguments: object) -> Any:
        return self._link.call(name, self._handle, *arguments)


class Captures(Stream):
    """Captures that begin after they are asked for, whatever the module has queued."""

    def __init__(self, link: Link, on_fault: Callable[[TransientError], None]) -> None:
        super().__init__(link)
        self._on_fault = on_fault
        self._lead = _SHORTEST_LEAD
        self._packet: int = self._call("getStreamMTU")
        self.timed = self._has_running_clock()

    def take(self, count: int) -> Samples:
        """A failure of the stream costs a new capture here: opening a radio can take seconds."""
        for _ in range(_TRIES - 1):
            try:
                return self._take_once(count)
            except StreamError as fault:
                self._lead = min(2 * self._lead, _LONGEST_LEAD)  # UHD calls a late start an error
                self._on_fault(fault)
        return self._take_once(count)

    def _has_running_clock(self) -> bool:
        """Some radios have a clock that stands still unless they stream."""
        if not self._link.call("hasHardwareTime", b""):
            return False
        before = self._now()
        time.sleep(0.002)
        return self._now() > before

    def _now(self) -> int:
        return int(self._link.call("getHardwareTime", b""))

    def _take_once(self, count: int) -> Samples:
        return self._take_timed(count) if self.timed else self._take_restarted(count)

    def _take_timed(self, count: int) -> Samples:
        start = self._now() + round(1e9 * self._lead)
        _checked(self._call("activateStream", HAS_TIME | END_BURST, start, count))
        try:
            samples = self._fill(count, start)
        except StreamError:
            self._call("deactivateStream", 0, 0)
            raise
        self._lead = max(0.99 * self._lead, _SHORTEST_LEAD)
        return samples

    def _take_restarted(self, count: int) -> Samples:
        """A restart empties a module's queue, but for the packet that it was handing out."""
        _checked(self._call("activateStream", 0, 0, 0))
        try:
            return self._fill(self._packet + count)[:, self._packet :]
        finally:
            _checked(self._call("deactivateStream", 0, 0))

    def _fill(self, count: int, start: int | None = None) -> Samples:
        """`count` samples without a gap, from the radio's time `start` if that is given."""
        samples = np.zeros((len(self._link.channels), count), dtype=np.complex64)
        filled, tick = 0, 1e9 / self._link.rate
        deadline = (
            time.monotonic() + self._link.settings.timeout + _LONGEST_LEAD + count * tick / 1e9
        )
        while filled < count:
            got, stamp = self._read(samples[:, filled:])
            late = 0 if start is None or stamp is None else (stamp - start) / tick - filled
            if late > 2:
                raise StreamError(library.OVERFLOW)
            if late >= -2 and got:
                filled += got
            elif time.monotonic() > deadline:  # else it was left over from a capture that failed
                raise StreamError(library.TIMEOUT)
        return samples

    def _read(self, into: Samples) -> tuple[int, int | None]:
        """How many samples came, which may be fewer than fit, and the time of the first."""
        rows = (c_void_p * len(into))(*(row.ctypes.data for row in into))
        flags, stamp = c_int(), c_longlong()
        wait_us = self._timeout_us + round(1e6 * self._lead)
        got = self._call("readStream", rows, into.shape[1], byref(flags), byref(stamp), wait_us)
        return _checked(got), stamp.value if flags.value & HAS_TIME else None


class Carrier(Stream):
    """Sends a tone `OFFSET` above the LO, from a thread of its own, until it is closed."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._tone = (_TX_LEVEL * phasor(OFFSET, _TX_CHUNK + SEGMENT)).astype(np.complex64)
        self._sent = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_sending, daemon=True)
        self.failure: TransientError | None = None
        """What ended the thread."""

    def start(self) -> None:
        _checked(self._call("activateStream", 0, 0, 0))
        self._send(_TX_CHUNK)  # it returns once the radio's queue has room, so the tone is out
        self._thread.start()

    def confirm(self) -> None:
        """Raise if the tone has had a gap since the last call."""
        if self.failure:
            raise TransientError(self.failure.cause, self.failure.fix, kind=self.failure.kind)
        mask, flags, stamp = c_size_t(), c_int(), c_longlong()
        worst = 0
        for _ in range(_TX_CHUNK):  # it ends with the events, unless a module invents them
            event = self._call("readStreamStatus", byref(mask), byref(flags), byref(stamp), 0)
            if event in (library.TIMEOUT, library.NOT_SUPPORTED):
                break
            worst = min(worst, event)
        _checked(worst)

    def close(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        super().close()

    def _keep_sending(self) -> None:
        try:
            while not self._stopping.is_set():
                self._send(_TX_CHUNK)
        except TransientError as fault:
            self.failure = fault

    def _send(self, count: int) -> None:
        """A write may take only a part, and the next must carry on in phase."""
        goal = self._sent + count
        while self._sent < goal and not self._stopping.is_set():
            rows = (c_void_p * 1)(self._tone[self._sent % SEGMENT :].ctypes.data)
            flags, left = c_int(), goal - self._sent
            taken = self._call("writeStream", rows, left, byref(flags), 0, self._timeout_us)
            self._sent += _checked(taken or library.TIMEOUT)
