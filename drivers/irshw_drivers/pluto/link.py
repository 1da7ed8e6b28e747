"""One connection to a Pluto. It hides libiio's traps, and turns its failures into our errors."""

import errno
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from irshw.arrays import Complex
from irshw.errors import DeviceError, TransientError
from irshw_drivers.pluto.knobs import Knob
from irshw_drivers.pluto.signals import RATE

_TUNING_TIMEOUT = 5.0
_PORTS_SINCE = (0, 24)
"""The first libiio that takes a port in a uri."""
_USUAL_KERNEL_BUFFERS = 4
_IDENTITY = {
    "model": "hw_model",
    "serial": "hw_serial",
    "firmware": "fw_version",
    "transceiver": "ad9361-phy,model",
}
_CHECK_CABLE = "Check its USB cable and the uri; a Pluto takes some seconds to boot."
_CLOSE_OTHERS = "Close other programs that use it, on this computer and on others."


class Link:
    """Any transient failure drops the connection, since later replies would be out of step."""

    def __init__(self, uri: str, timeout: float) -> None:
        self._uri = uri
        self._timeout = timeout
        self._sdr: Any = None
        self._streaming = False
        self._longest = 0
        """Samples in the longest capture so far."""
        self.versions: dict[str, str] = {}
        """Of libiio on this computer, and of its server on the Pluto."""

    @property
    def connected(self) -> bool:
        return self._sdr is not None

    def connect(self, receivers: int) -> dict[str, str]:
        """Start afresh, and return what the Pluto says of itself."""
        self.drop()
        adi, iio = _libraries()
        self.versions["libiio"] = _dotted(iio.version)
        if iio.version[:2] < _PORTS_SINCE and re.fullmatch(r"ip:.+:\d+", self._uri):
            raise DeviceError(
                f"a port in the uri needs libiio 0.24 or later, and this computer has libiio "
                f"{self.versions['libiio']}",
                "Update libiio, or reach the Pluto on its usual port and write ip:HOST.",
            )
        try:
            context = iio.Context(self._uri)
        except OSError as error:
            raise TransientError(
                f"cannot connect ({error.strerror})", _CHECK_CABLE, kind="dropped connection"
            ) from error
        try:
            self._sdr = (adi.ad9361 if receivers == 2 else adi.Pluto)(context)
        except Exception as error:  # pyadi-iio raises nothing narrower
            raise DeviceError(f"this is not a Pluto ({error})", "Check the uri.") from error
        said = {key: context.attrs.get(name, "unknown") for key, name in _IDENTITY.items()}
        self.versions["iiod"] = _dotted(context.version)
        del context  # a traceback that held it would keep a USB device claimed
        self._wait(self._timeout)
        return said

    def drop(self) -> None:
        """Hang up. Buffers go first: freed after their context, they crash Python."""
        if self.connected:
            self.end_capture()
            self._sdr.tx_destroy_buffer()
            self._sdr = None

    def has(self, knob: Knob) -> bool:
        with self._talking(f"looking for {knob.label}"):
            return knob.channel == "debug" or self._channel(knob) is not None

    def read(self, knob: Knob) -> str:
        """A setting, without its unit."""
        with self._talking(f"reading {knob.label}"):
            said: str = self._attributes(knob)[knob.attribute].value.partition(" ")[0]
            return said

    def holds(self, knob: Knob, value: float | str) -> bool:
        said = self.read(knob)
        with self._talking(f"reading {knob.label}"):
            if isinstance(value, str):
                return said == value
            return abs(float(said) - value) <= knob.tolerance

    def limits(self, knob: Knob) -> tuple[float, float]:
        with self._talking(f"reading the limits of {knob.label}"):
            said = self._channel(knob).attrs[f"{knob.attribute}_available"].value
            low, _, high = map(float, said.strip("[]").split())
            return low, high

    def write(self, knob: Knob, value: float | str) -> None:
        with self._talking(f"setting {knob.label}"):
            self._attributes(knob)[knob.attribute].value = str(value)

    def set(self, knob: Knob, value: float | str) -> None:
        """Write a setting and read it back."""
        self.write(knob, value)
        self.verify(knob, value)

    def verify(self, knob: Knob, value: float | str) -> None:
        if not self.holds(knob, value):
            raise DeviceError(
                f"the Pluto did not take {value} as its {knob.label}",
                "Close other programs that use it, then power it off and on.",
            )

    @contextmanager
    def tuning(self) -> Iterator[None]:
        """Wait longer for replies: the transceiver calibrates itself after these settings."""
        self._wait(max(self._timeout, _TUNING_TIMEOUT))
        yield
        self._wait(self._timeout)

    def set_rate(self, rate: int) -> None:
        """Set the sample rate, with the standard FIR filter for it."""
        with self._talking("setting the sample rate"):
            self._sdr.sample_rate = rate

    def calibrate_dc(self) -> None:
        """Cancel the receiver's DC offset at its present LO. The transmitter must be muted."""
        with self._talking("calibrating the DC offset"):
            self._sdr._ctrl.attrs["calib_mode"].value = "rf_dc_offs"

    def send_tone(self, frequency: int, scale: float) -> None:
        with self._talking("starting the tone"):
            self._sdr.dds_single_tone(frequency, scale)

    def send_cyclic(self, samples: Complex) -> None:
        """Repeat `samples` for ever. Full scale is 1."""
        with self._talking("starting the sequence"):
            self._sdr.tx_enabled_channels = [0]
            self._sdr.tx_cyclic_buffer = True
            self._sdr.tx(16 * np.round(2047 * samples))  # the DAC takes the top 12 bits

    def send_nothing(self) -> None:
        with self._talking("stopping the signal"):
            self._sdr.tx_destroy_buffer()
            self._sdr.dds_scales = [0] * len(self._sdr.dds_scales)

    def claim_receiver(self) -> None:
        """Keep one kernel buffer. With the usual four, three captures predate their request."""
        with self._talking("setting up the capture"):
            self._sdr._rxadc.set_kernel_buffers_count(1)
            self._require_idle_receiver()

    def release_receiver(self) -> None:
        """The count cannot be read, so it goes back to the one that programs expect."""
        self.end_capture()
        with self._talking("restoring the kernel buffers"):
            self._sdr._rxadc.set_kernel_buffers_count(_USUAL_KERNEL_BUFFERS)

    def _require_idle_receiver(self) -> None:
        """While another client receives, iiod 0.25 and 0.26 acknowledge a count and ignore it.

        Every iiod refuses a cyclic buffer then, so asking for one shows whether we are alone.
        """
        for channel in ("voltage0", "voltage1"):
            self._sdr._rxadc.find_channel(channel).enabled = True
        try:
            _libraries()[1].Buffer(self._sdr._rxadc, 1024, cyclic=True)
        except OSError as error:
            if error.errno == errno.EBUSY:  # any other refusal is of the cyclic buffer itself
                raise

    def capture(self, samples: int) -> Complex:
        """One row of counts for each receiver."""
        if samples > self._longest:
            self._longest = samples
            self._wait(self._timeout)
        with self._talking("capturing"):
            if self._sdr.rx_buffer_size != samples:
                self.end_capture()
                self._sdr.rx_buffer_size = samples
            rows = np.atleast_2d(self._sdr.rx())
            if not self._streaming:
                # A new buffer has a connection of its own, which would also reach a Pluto that has
                # just rebooted. Only the old connection can show that the settings still stand.
                _ = self._sdr.rx_lo
                self._streaming = True
        if (got := rows.shape[1]) != samples:
            self.drop()
            raise TransientError(
                f"a capture had {got} of {samples} samples", _CHECK_CABLE, kind="short transfer"
            )
        return np.asarray(rows)

    def end_capture(self) -> None:
        """Forget whatever the Pluto has queued."""
        if self.connected:
            self._sdr.rx_destroy_buffer()
        self._streaming = False

    def _channel(self, knob: Knob) -> Any:
        return self._sdr.ctx.find_device(knob.device).find_channel(knob.channel, knob.output)

    def _attributes(self, knob: Knob) -> Any:
        if knob.channel == "debug":
            return self._sdr.ctx.find_device(knob.device).debug_attrs
        return self._channel(knob).attrs

    def _wait(self, seconds: float) -> None:
        # iiod gets half of the timeout, and the transfer takes about as long as the capture.
        with self._talking("setting the timeout"):
            self._sdr.ctx.set_timeout(round(1000 * (seconds + 4 * self._longest / RATE)))

    @contextmanager
    def _talking(self, doing: str) -> Iterator[None]:
        if not self.connected:
            raise TransientError("not connected", _CHECK_CABLE, kind="dropped connection")
        try:
            yield
        except Exception as error:  # pyadi-iio raises nothing narrower
            traceback.clear_frames(error.__traceback__)  # they would keep the context open
            self.drop()
            raise _explain(error, doing) from error


def _explain(error: Exception, doing: str) -> DeviceError:
    code = error.errno if isinstance(error, OSError) else None
    if code == errno.EBUSY:
        return TransientError(f"the Pluto was busy while {doing}", _CLOSE_OTHERS, kind="busy")
    # libiio reports a reply that it cannot parse just as it does a refusal.
    if code == errno.EINVAL or isinstance(error, ValueError):
        return TransientError(
            f"a refusal or a garbled reply came while {doing}",
            "Power the Pluto off and on. If it happens again, update its firmware.",
            kind="garbled reply",
        )
    # Nor can it tell silence from a closed connection.
    if isinstance(error, OSError):
        return TransientError(
            f"no reply came while {doing}",
            "Check the Pluto's USB cable. Over a slow network, raise timeout.",
            kind="lost reply",
        )
    return DeviceError(f"{doing} failed with {error!r}", "Update the Pluto's firmware.")


def _dotted(version: tuple[Any, ...]) -> str:
    return f"{version[0]}.{version[1]}"


def _libraries() -> tuple[Any, Any]:
    try:
        import adi
        import iio
    # These are how the binding fails to load its C library, depending on system and version.
    except (ImportError, OSError, AttributeError, TypeError) as error:
        raise DeviceError(
            "libiio 0.x is not installed, or does not match its Python binding",
            "Run `sudo apt install libiio0`, or on Windows and macOS install libiio 0.25 or 0.26 "
            'from Analog Devices; then `pip install "pylibiio>=0.25,<1"`.',
        ) from error
    return adi, iio
