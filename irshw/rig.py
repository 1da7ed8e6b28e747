"""An open rig, as scripts see it."""

import atexit
from contextlib import AbstractContextManager, ExitStack
from types import TracebackType
from typing import Any, Self

from numpy.typing import ArrayLike

from irshw.acquisition.hardware import Hardware, open_hardware
from irshw.acquisition.loop import Loop
from irshw.arrays import Complex, ReadingKind, Real, power_of, to_db
from irshw.config.checked_rig import RigFile
from irshw.config.metadata import Channel, Metadata
from irshw.config.named_device import NamedDevice
from irshw.config.rigfile import RigName, named_rig
from irshw.errors import InputError
from irshw.sim.bench import simulate
from irshw.store.reading import values_of
from irshw.surface.geometry import Layout
from irshw.surface.patterns import as_patterns


class Rig:
    """Made by `open_rig`. It closes with `close`, at the end of a `with`, or when Python exits."""

    def __init__(self, hardware: Hardware, closing: ExitStack | None = None) -> None:
        self.hardware = hardware
        rig_file = hardware.rig
        self.layout: Layout = hardware.layout
        self.frequency: float = rig_file.frequency
        self.simulated: bool = rig_file.simulated
        self.kind: ReadingKind = rig_file.kind
        self.unit: str = rig_file.receiver.device.unit
        self._closing = closing or ExitStack()

    def apply(self, states: ArrayLike) -> None:
        """Put one pattern on the surface."""
        patterns = as_patterns(states, self.layout)
        if len(patterns) != 1:
            raise InputError(f"{len(patterns)} patterns are given", "Apply one at a time.")
        Loop(self.hardware).apply(patterns[0])

    def measure(self, patterns: ArrayLike) -> Complex | Real:
        """(M, N) states to (M,) complex amplitudes or linear powers, on one phase reference.

        With several `channels`, the result is (M, C).
        """
        return values_of(Loop(self.hardware).measure(as_patterns(patterns, self.layout)))

    def measure_db(self, patterns: ArrayLike) -> Real:
        """The same as levels in `unit`."""
        return to_db(power_of(self.measure(patterns)))

    def close(self) -> None:
        """Switch RF off and let go of the devices. Closing twice does no harm."""
        self.__exit__(None, None, None)

    def check_ready(self, progress: object) -> None:
        """What a job asks before it makes a run's folder, so that a slip leaves none behind."""
        self.hardware.require_open()
        if progress and not callable(progress):
            raise InputError(
                f"progress is {progress!r:.40}",
                "Give a function of the readings taken and the readings expected, or leave it out.",
            )

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The `receiver` and the `frequency` of each value in a reading."""
        return self.metadata.channels

    @property
    def metadata(self) -> Metadata:
        return self.hardware.rig.describe(self.layout)

    circumstances = metadata  # its name in the first release

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        atexit.unregister(self.close)
        self._closing.__exit__(kind, error, traceback)

    def __repr__(self) -> str:
        state = ("open" if self.hardware.is_open else "closed") + ", SIMULATED" * self.simulated
        return f"<Rig: {self.layout}, {self.frequency / 1e9:.10g} GHz, {self.kind}, {state}>"


def open_rig(rig: RigName = None) -> Rig:
    """Open a rig file, a bundled rig by name, or a dict with the keys of a rig file.

    A file that ends in .py is run, and defines such a dict as `rig`.
    By default it takes IRSHW_RIG, then ./rig.toml, then `sim`.
    """
    rig_file = named_rig(rig)
    return _opened(rig_file, rig_file.devices)


def open_surface(rig: RigFile) -> Rig:
    """A rig that can only `apply`, for which no receiver is needed and no RF comes on."""
    return _opened(rig, list(rig.surfaces))


def open_receivers(rig: RigFile) -> AbstractContextManager[Hardware]:
    """Hardware that can only `read`. Opening a board's port may reset it, and clear its pattern."""
    return _hardware(rig, list(filter(None, [*rig.receivers, rig.source])))


def _hardware(rig: RigFile, devices: list[NamedDevice[Any]]) -> AbstractContextManager[Hardware]:
    if rig.in_process:
        simulate(rig)
    return open_hardware(rig, devices)


def _opened(rig: RigFile, devices: list[NamedDevice[Any]]) -> Rig:
    closing = ExitStack()
    with ExitStack() as opening:  # closes the devices again if the boards cannot be arranged
        opened = Rig(opening.enter_context(_hardware(rig, devices)), closing)
        closing.push(opening.pop_all())
    atexit.register(opened.close)
    return opened
