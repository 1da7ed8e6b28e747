"""What all SCPI drivers share: identify, set up, read back, tune, recover and close."""

import time
import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from typing import Annotated, ClassVar, Literal, NamedTuple, TypeVar

from pydantic import Field

from irshw.devices import Tunable
from irshw.errors import DeviceError, TransientError
from irshw.settings import Seconds, Settings
from irshw_drivers.visa import replies
from irshw_drivers.visa.dialects import (
    NOT_SET_UP,
    OPTIONAL,
    Dialect,
    check_names,
    fill,
    join,
    query_for,
    recognise,
)
from irshw_drivers.visa.link import EXAMPLE, Link
from irshw_drivers.visa.saved_setup import SavedSetup
from irshw_drivers.visa.scpi import RefusalError, Scpi

CLOSE_TIME = 3.0
"""Seconds for which `close` tries to reach the instrument."""

Resource = Annotated[str, Field(pattern=r"^[!-~]+$", max_length=256)]


class VisaSettings(Settings):
    resource: Resource = Field(examples=[EXAMPLE])
    """The instrument's VISA address."""
    backend: Literal["py", "ivi"] = "py"
    """`py` uses pyvisa-py. `ivi` uses the vendor's VISA library, or the one in PYVISA_LIBRARY."""
    dialect: str | None = None
    """Which family's commands to send. By default irshw recognises the instrument."""
    commands: dict[str, str] = Field(default_factory=dict)
    """SCPI commands that replace those of the dialect, by name."""
    timeout: Seconds = Field(0.5, gt=0, le=600)
    """How long a reply may take, on top of the sweep."""


V = TypeVar("V", bound=VisaSettings)
T = TypeVar("T")


class Wanted(NamedTuple):
    """A setting, and how far the instrument may round it."""

    value: float
    slack: float


class Instrument(Tunable[V]):
    """A subclass gives its dialects and the values that go into them."""

    dialects: ClassVar[Mapping[str, Dialect]]

    def __init__(self, settings: V, frequency: float) -> None:
        super().__init__(settings, frequency)
        check_names(self.dialects, settings.dialect, settings.commands)
        fill(settings.commands, self._placeholders())
        self._link = Link(settings.resource, settings.backend)
        self._scpi = Scpi(self._link, settings.timeout)
        self._table: dict[str, str] = {}
        """The commands of the identified instrument, from `open` until `close`."""
        self._commands: dict[str, str] = {}
        """The same with their placeholders filled, less those that do not apply."""
        self._saved: SavedSetup | None = None
        self._held: list[float] | None = None
        """What the settings read back as. None until a set-up has finished."""
        self._read_backs: dict[str, str] = {}
        """The query for each setting that is watched."""

    @property
    def address(self) -> str:
        return self._link.resource

    @abstractmethod
    def _wanted(self) -> dict[str, Wanted]:
        """Each fills the placeholder, and is read back through the command, of the same name."""

    def _placeholders(self) -> dict[str, str]:
        values = {name: f"{wanted.value:.15g}" for name, wanted in self._wanted().items()}
        return values | {"file": "{file}"}  # `SavedSetup` chooses the name.

    def _fill(self) -> dict[str, str]:
        return fill(self._table, self._placeholders())

    def open(self) -> None:
        self._held = None
        try:
            self._connect()
        except TransientError as fault:
            if fault.kind == "disconnect":
                raise
            # It may be busy with the sweep of a killed process, or have its reply waiting.
            self._connect()
            self.on_fault(fault)
        self._set_up()

    def recover(self) -> None:
        """Reconnect. A preset is slow and interrupts RF, so it comes only if settings were lost."""
        self._connect()
        read_backs = self._read_backs.values()
        if self._held is None or self._scpi.run("*CLS", *read_backs) != (self._held, ""):
            self._set_up()

    def tune_in_band(self, frequency: float) -> None:
        """One exchange, with no preset. RF stays on."""
        self._require_open()
        if "frequency" not in self._read_backs:
            raise DeviceError(
                "it cannot step through a band without a frequency command",
                "Set commands.frequency, or remove band from the rig file.",
            )
        self.frequency = frequency
        self._adjust(["frequency"])

    def _adjust(self, names: Sequence[str], mode: str = "") -> None:
        """Send the wanted values of these settings, after the command called `mode`."""
        # If the exchange fails, the instrument may hold either value until it is set up again.
        held, self._held = self._held, None
        steps = {
            name: command
            for name, command in self._table.items()
            if any(f"{{{setting}}}" in command for setting in names) and name not in NOT_SET_UP
        }
        steps = fill(steps, self._placeholders())
        self._commands |= steps
        if mode in self._commands:
            self._scpi.set(mode, self._commands[mode], extra_time=0)
        answers, error = self._scpi.run(join(*steps.values()), *self._read_backs.values())
        actual = dict(zip(self._read_backs, answers, strict=True))
        for name in names:
            if error and not self._is_wanted(name, actual[name]):
                raise self._scpi.refusal(name, self._commands[name], error)
            if held is not None:
                held[list(actual).index(name)] = self._accept(name, actual[name])
        self._held = held
        self._check_held(answers, error)
        self._mark()

    def close(self) -> None:
        try:
            if self._commands:
                self._switch_off()
                self._restore()
        finally:
            self._table, self._commands, self._saved, self._held = {}, {}, None, None
            self._link.close()

    def _require_open(self) -> None:
        if not self._commands:
            raise DeviceError("the instrument is not open", "Open it before you use it.")

    def _connect(self) -> None:
        self._link.open()
        identity = self._identify()
        if not self._commands:
            self.identity = {"instrument": identity}
            name = self.settings.dialect or recognise(self.dialects, identity)
            self._dialect = self.dialects[name]
            self._table = self._dialect.commands_for(identity) | self.settings.commands
            self._commands = self._fill()

    def _identify(self) -> str:
        identity = replies.identity(self._scpi.ask("*IDN?"))
        if self._commands and identity != self.identity["instrument"]:
            self._commands, self._saved = {}, None
            raise DeviceError(
                f"another instrument now answers at this address: {identity!r}",
                "Give each instrument a fixed address, and check that the first one's RF is off.",
            )
        return identity

    def _set_up(self) -> None:
        self._held, self._read_backs, self._commands = None, {}, self._fill()
        if self._saved is None:
            self._saved = SavedSetup(self._scpi, self._commands, self.identity["instrument"])
        self._saved.save()
        # Without a preset, every set-up starts from the owner's. After a reboot, that is also
        # what brings a calibration back.
        recall = self._saved.before_change()
        # A preset VNA transmits across its whole band, so RF goes off in the same message.
        preset = join("*CLS", self._commands.get("reset", recall), self._commands.get("rf_off", ""))
        self._scpi.set("reset", preset)
        held = []
        for name, command in self._commands.items():
            if name not in NOT_SET_UP:
                with suppress(RefusalError) if name in OPTIONAL else nullcontext():
                    self._scpi.set(name, command)
            if name in self._wanted() or name == "rf_on":
                self._read_backs[name] = query_for(command)
                held.append(self._accept(name, self._scpi.number(name, query_for(command))))
        self._held = held + self._rehearse()
        self._mark()

    def _rehearse(self) -> list[float]:
        """Try the commands that come after set-up, while there is time to explain a refusal.

        It may add to `_read_backs`, and returns what those read as.
        """
        return []

    def _is_wanted(self, name: str, actual: float) -> bool:
        wanted = self._wanted().get(name, Wanted(1, 0))
        return abs(actual - wanted.value) <= wanted.slack

    def _accept(self, name: str, actual: float) -> float:
        if not self._is_wanted(name, actual):
            raise DeviceError(
                f"the instrument holds {actual:.12g} after {self._commands[name]!r}",
                f"Check in its data sheet that it allows this {name} setting.",
            )
        return actual

    def _mark(self) -> None:
        if self._saved and self._held:
            settings = zip(self._read_backs.items(), self._held, strict=True)
            # Whoever finds RF on after a kill switches it off, and that is no new set-up.
            self._saved.mark({query: x for (name, query), x in settings if name != "rf_on"})

    def _check_held(self, read_backs: list[float], error: str) -> None:
        """Raise unless the instrument is as set-up left it."""
        if read_backs == self._held and not error:
            return
        self._held = None
        raise TransientError(
            f"the instrument reports {error}" if error else "its settings or RF output changed",
            "Look at its screen, and check that nobody else is using it.",
            kind="instrument error" if error else "lost settings",
        )

    def _switch_off(self) -> None:
        if not (command := self._commands.get("rf_off")):
            return
        query = query_for(command)
        try:
            output = self._insist(lambda: replies.number(self._scpi.ask(command, query)))
            if output == 0:
                return
            reason = f"{command!r} had no effect"
        except TransientError as error:
            reason = error.cause
        fix = "Switch it off on the instrument."
        if self._saved and self._saved.can_recall:
            fix += " The next irshw command that reaches it will put its set-up back."
        raise DeviceError(f"RF may still be on: {reason}", fix)

    def _restore(self) -> None:
        if not (saved := self._saved):
            return

        def restore() -> None:
            self._identify()  # It also finds a dead link sooner than a slow recall would.
            saved.restore(self._commands["release"] if self._releases(saved) else "")

        try:
            self._insist(restore)
        except DeviceError as error:  # The readings are sound, so this must not fail the run.
            warnings.warn(saved.not_restored(error), stacklevel=2)
        else:
            self._saved = None
            self._switch_off()  # A rig file's own `restore` may recall a state with RF on.

    def _releases(self, saved: SavedSetup) -> bool:
        """A recall undoes our hold on the sweep, but a rig file's own `release` may do more."""
        needed = not saved.can_recall or "release" in self.settings.commands
        return needed and "release" in self._commands

    def _insist(self, action: Callable[[], T]) -> T:
        """Get through, on fresh connections if need be: nobody retries a `close`."""
        deadline = max(time.monotonic(), self._scpi.busy_until) + self._scpi.patience + CLOSE_TIME
        with suppress(TransientError):
            return action()
        while True:  # At least once, since a dead link may have used up all the time.
            try:
                self._link.open()
                return action()
            except TransientError:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.05)
