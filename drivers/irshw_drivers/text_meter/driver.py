"""A meter that answers a query with a level, or that sends levels line by line."""

import math
import re
import statistics
import time
from collections import deque

from irshw.devices import Receiver
from irshw.errors import DeviceError, TransientError
from irshw_drivers.serial_line.link import SerialLink, quoted
from irshw_drivers.text_meter.settings import TextMeterSettings

_BOOT_TIME = 3.0
"""Seconds, for a microcontroller that resets when its port is opened."""
_LONGEST_LINE = 16_384
"""Bytes. A line of Wi-Fi channel data has a few thousand."""
_USUAL_LINE = 2048
_STALL, _HICCUP = 4, 0.02
"""A stream has stalled if its silence is this many times the usual one, plus these seconds."""
_PLAUSIBLE_DB = (-250.0, 250.0)
"""Beyond this a number is a code for "no level", such as −32768 or 9.91e37."""


class TextMeter(Receiver[TextMeterSettings]):
    settings_type = TextMeterSettings
    emulator = "irshw_drivers.text_meter.emulator:TextMeterEmulator"
    reading_lag: float

    def __init__(self, settings: TextMeterSettings, frequency: float) -> None:
        super().__init__(settings, frequency)
        self.unit, self.reading_lag = settings.unit, settings.lag
        self._link = SerialLink(settings, steady_dtr=True)
        self._pattern = re.compile(settings.pattern)
        self._heard_at = 0.0
        """When the last bytes that were thrown away, or the last level, arrived."""
        self._silences: deque[float] = deque(maxlen=15)

    @property
    def address(self) -> str:
        return self._link.address

    def open(self) -> None:
        self._link.open()
        self.identity = {"model": self.settings.preset or "text meter"}
        deadline = time.monotonic() + _BOOT_TIME
        while True:
            try:
                self._skip_backlog(0.0)
                self._heard_at = time.monotonic()
                self._number()
                self._silences.append(self._silence())
                return
            except TransientError:
                if time.monotonic() > deadline or not self._link.is_open:
                    raise

    def close(self) -> None:
        self._link.close()

    def recover(self) -> None:
        if self._link.is_open:
            self._link.discard(self.settings.timeout)  # a reply may still be on its way
        self.open()

    def tune_in_band(self, frequency: float) -> None:
        """Such a meter cannot be tuned. It hears whatever the source sends."""
        self.frequency = frequency

    def read(self) -> float:
        levels = [self._fresh_level(), *(self._level() for _ in range(self.settings.average - 1))]
        if self.settings.range:
            self.headroom_db = self.settings.range[1] - max(levels)
        return math.fsum(10 ** (level / 10) for level in levels) / len(levels)

    def _fresh_level(self) -> float:
        self._skip_backlog(self.reading_lag)
        level = self._level()
        # Lines that were held up on the way come all at once, and the first ones are old. This
        # ends even if the stream has slowed down for good, since that becomes the usual silence.
        while not self.settings.query and self._stalled():
            self._skip_backlog(max(self.reading_lag, _HICCUP))
            level = self._level()
        return level

    def _skip_backlog(self, seconds: float) -> None:
        """Wait, and throw away all that the meter has said by then."""
        end = time.monotonic() + seconds
        while self._link.receive(end):
            self._heard_at = time.monotonic()
            if self._heard_at > end + self.settings.timeout:
                raise TransientError(
                    "the meter sends faster than this computer can read",
                    "Lower its rate, or raise `timeout`.",
                    kind="overflow",
                )
        if not self.settings.query:  # this line has lost its start, or was measured too early
            self._line(self._link.deadline(_USUAL_LINE))

    def _silence(self) -> float:
        then, self._heard_at = self._heard_at, time.monotonic()
        return self._heard_at - then

    def _stalled(self) -> bool:
        usual = statistics.median(self._silences)
        self._silences.append(self._silence())
        return self._silences[-1] > _STALL * usual + _HICCUP

    def _level(self) -> float:
        level = self._number()
        low, high = self.settings.range or _PLAUSIBLE_DB
        if not max(low, _PLAUSIBLE_DB[0]) <= level <= min(high, _PLAUSIBLE_DB[1]):
            raise TransientError(
                f"the meter gave {level:g}, which is no level from {low:g} to {high:g} {self.unit}",
                "Check that it receives a signal. A modem must be registered on a cell.",
                kind="invalid reading",
            )
        if level == high:
            raise DeviceError(
                f"the meter is clipping at {high:g} {self.unit}, the top of its range",
                "Lower the transmit power, or add an attenuator.",
            )
        return level

    def _number(self) -> float:
        """From the next line that fits the pattern. Echoes and log lines are passed over."""
        settings = self.settings
        if settings.query:
            self._link.send((settings.query + settings.ending).encode())
        deadline, heard, found = self._link.deadline(_USUAL_LINE), [], None
        while (line := self._line(deadline)) is not None:
            heard += [line] if line not in ("", settings.query) else []
            found = found or self._pattern.search(line)
            if line == settings.done if settings.done else found:
                if found:
                    return _parse(found[1])
                break
        raise self._no_level(heard, found is not None)

    def _line(self, deadline: float) -> str | None:
        if time.monotonic() > deadline + self.settings.timeout:  # it talks on, but not of levels
            return None
        end = self.settings.reply_ending.encode()
        line = self._link.receive_until(end, deadline, _LONGEST_LINE)
        return None if line is None else line.decode(errors="replace").strip()

    def _no_level(self, heard: list[str], matched: bool) -> TransientError:
        if matched:
            cause = f"its reply does not end with {self.settings.done!r}"
            return TransientError(cause, "Correct `done`, or leave it out.", kind="lost reply")
        if heard:
            cause = f"no line fits the pattern: it sent {quoted(' | '.join(heard[-3:]).encode())}"
            fix = "Check `preset`, or `query` and `pattern`, and then `baud`."
            return TransientError(cause, fix, kind="garbled reply")
        if rest := self._link.receive():
            cause = f"it sent {quoted(rest)}, and no end of line"
            return TransientError(cause, "Check `reply_ending` and `baud`.", kind="garbled reply")
        fix = "Check `port`, `baud`, `query` and `ending`. If it is slow, raise `timeout`."
        return TransientError("the meter sent nothing", fix, kind="lost reply")


def _parse(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        raise TransientError(
            f"the pattern's group holds {text!r:.40}, which is no number",
            "Put its parentheses around the level alone.",
            kind="garbled reply",
        ) from None
