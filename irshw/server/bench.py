"""An open rig that one thread owns. Another hands it work, and looks at its state."""

import math
import secrets
import time
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from irshw.config.metadata import FROM_PYTHON, is_python_file
from irshw.config.named_device import NamedDevice
from irshw.config.rigfile import RigName
from irshw.errors import DeviceError, IrshwError
from irshw.rig import Rig, open_rig
from irshw.server.jobs import Job, Order
from irshw.server.messages import Failure, JobProgress, Rf, RigFacts, State
from irshw.store.reading import Value
from irshw.watching import Level, level_of, read_level

T = TypeVar("T")
PERIOD = 0.1
"""Seconds between live readings."""
_WATCHED_FOR = 2.0
"""Seconds for which live readings go on after someone has asked for the state."""
_HISTORY = 300
_JOBS_KEPT = 100
_HEX_DIGITS = bytes.maketrans(bytes(range(16)), b"0123456789abcdef")


class ConflictError(IrshwError):
    """The bench cannot do that in its present state."""


class _Stopped(KeyboardInterrupt):
    """Ends the present work as Ctrl-C would, and leaves the server running."""


class Bench:
    def __init__(self, rig: RigName, idle: float) -> None:
        self.idle = idle
        self.jobs: dict[str, Job] = {}
        self.peak_db: float | None = None
        self.is_serving = True
        self._job: Job | None = None
        self._rf: Rf = "on"
        self._notice: Failure | None = None
        self._level: Level | None = None
        self._history: deque[tuple[float, float]] = deque(maxlen=_HISTORY)
        self._readings = 0
        self._switching_off = False
        self._tasks: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = SimpleQueue()
        self._watched = self._sampled = -math.inf
        self._adopt(open_rig(rig))

    # For the thread that serves HTTP.

    def note_client(self) -> None:
        self._used = time.monotonic()

    def state(self) -> State:
        """Asking for it keeps the live readings going."""
        now = self._watched = time.monotonic()
        hardware, job = self.rig.hardware, self._job
        shown = hardware.shown if hardware.is_open else None
        return State(
            rig=self.facts(),
            rf=self._rf,
            notice=self._notice,
            waiting_for=[str(n) for n in hardware.rig.devices if n.faulty and hardware.is_open],
            pattern=None
            if shown is None
            else bytes(shown.tolist()).translate(_HEX_DIGITS).decode(),
            level=self._level,
            peak_db=self.peak_db,
            history=[(round(now - at, 2), level) for at, level in self._history.copy()],
            readings=self._readings,
            job=job and JobProgress(job.id, job.job, job.state, job.done, job.total, job.stopping),
        )

    def facts(self) -> RigFacts:
        rig, layout = self.rig, self.rig.layout
        size = layout.rows, layout.columns, layout.states
        name, transmits = rig.hardware.rig.name, bool(self._transmitters())
        return RigFacts(name, *size, rig.frequency, rig.unit, rig.simulated, transmits)

    def use(self, action: Callable[[Rig], T]) -> Future[T]:
        self._require_free()
        return self._submit(lambda: action(self._open_rig()))

    def start(self, order: Order) -> Job:
        self._require_free()
        job = self._job = Job(secrets.token_hex(4), order.job)
        self.jobs[job.id] = job
        if len(self.jobs) > _JOBS_KEPT:
            del self.jobs[next(iter(self.jobs))]
        self._submit(lambda: self._carry_out(order, job))
        return job

    def switch(self, on: bool) -> Future[None]:
        """Switching off closes the devices, and first stops whatever uses them."""
        if on and self._rf == "on" and not self._switching_off:  # do not wait behind a job
            done: Future[None] = Future()
            done.set_result(None)
            return done
        self._switching_off |= not on
        return self._submit(self._reopen if on else self._switch_off)

    def _require_free(self) -> None:
        if (job := self._job) and job.state == "running":
            raise ConflictError(f"the bench is busy with {job.job}", "Wait for it, or stop it.")
        self._open_rig()

    def _open_rig(self) -> Rig:
        if self._switching_off or not self.rig.hardware.is_open:
            why = f" ({self._notice.cause})" if self._notice else ""
            fix = 'Switch RF on: on the page, or with PUT /api/rf and {"on": true}.'
            raise ConflictError(f"the devices are closed{why}", fix)
        return self.rig

    def _submit(self, action: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._tasks.put((action, future))
        return future

    def _transmitters(self) -> list[NamedDevice[Any]]:
        file = self.rig.hardware.rig
        return [file.source] if file.source else [n for n in file.receivers if n.device.transmits]

    # For the thread that owns the devices.

    def run(self) -> None:
        due = time.monotonic()
        while self.is_serving:
            try:
                action, future = self._tasks.get(timeout=max(due - time.monotonic(), 0))
            except Empty:
                with suppress(IrshwError):  # a device's failure stands in the state
                    self._attempt(self._rest)
                due = time.monotonic() + PERIOD
                continue
            try:
                if future.set_running_or_notify_cancel():
                    future.set_result(self._attempt(action))
            except Exception as error:
                future.set_exception(error)
            finally:
                _abandon(future)
                self.note_client()

    def close(self) -> None:
        try:
            self.rig.close()
        finally:
            while not self._tasks.empty():
                _abandon(self._tasks.get()[1])

    def _attempt(self, action: Callable[[], T]) -> T:
        try:
            return action()
        except _Stopped:
            raise ConflictError("RF was switched off meanwhile", "Switch it on again.") from None
        except DeviceError as error:
            self._shut(Failure.of_error(error))
            raise

    def _rest(self) -> None:
        hardware, now = self.rig.hardware, time.monotonic()
        if hardware.is_open and now - self._used > self.idle:
            cause = f"nobody used the bench for {self.idle:g} s, so its devices were closed"
            self._shut(Failure.of(cause, "Switch on again to go on."))
        elif (
            hardware.is_open
            and now - self._watched < _WATCHED_FOR
            and now - self._sampled >= PERIOD
        ):
            if hardware.shown is None:
                read_level(hardware)
            else:  # through the loop, which notices a board that has lost the pattern
                self.rig.measure(hardware.shown)

    def _carry_out(self, order: Order, job: Job) -> None:
        self.rig.hardware.faults.clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                order.carry_out(self._open_rig(), job)
                is_stopped = False
            except _Stopped:
                is_stopped = True
            except Exception as error:
                is_stopped, job.error = False, Failure.of_error(error)
                if isinstance(error, DeviceError):
                    self._shut(job.error)
        warned = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
        warned = list(dict.fromkeys([*(job.result or {}).get("warnings", ()), *warned]))
        job.warnings += warned
        if job.result and warned:
            job.result["warnings"] = warned
        job.state = "stopped" if is_stopped else "failed" if job.error else "done"

    def _checkpoint(self) -> None:
        job = self._job
        if self._switching_off or (job and job.stopping and job.state == "running"):
            raise _Stopped

    def _sample(self, value: Value) -> None:
        """Every reading passes here, whoever asked for it, and a few a second are shown."""
        self._readings += 1
        if (now := time.monotonic()) - self._sampled >= PERIOD:
            self._sampled, self._level = now, level_of(value, self.rig.hardware.rig)
            level, peak = self._level.level_db, self.peak_db
            self._history.append((now, round(level, 2)))
            self.peak_db = level if peak is None else max(peak, level)

    def _adopt(self, rig: Rig) -> None:
        rig.hardware.on_read, rig.hardware.checkpoint = self._sample, self._checkpoint
        self.rig, self._rf, self._notice = rig, "on", None
        self.note_client()

    def _reopen(self) -> None:
        old, before = self.rig.hardware, self._rf
        if old.is_open:
            return
        # A rig file is read anew, since its port may have been corrected. Python is not run again.
        is_code = old.rig.name == FROM_PYTHON or is_python_file(old.rig.name)
        for named in old.rig.devices:
            named.faulty = False
        self._rf = "unknown"
        try:
            self._adopt(open_rig(old.rig if is_code else old.rig.name))
        except IrshwError as error:
            self._notice = Failure.of_error(error)
            self._rf = "unknown" if hasattr(error, "__notes__") else before  # closing failed too
            raise
        if old.shown is not None and str(old.layout) == str(self.rig.layout):
            self.rig.apply(old.shown)  # opening may have reset the board

    def _switch_off(self) -> None:
        self._shut(None)
        self._switching_off = False

    def _shut(self, notice: Failure | None) -> None:
        if not self.rig.hardware.is_open:
            return
        is_sure = not any(named.faulty for named in self._transmitters())
        try:
            self.rig.close()
        except IrshwError as error:
            is_sure, notice = False, notice or Failure.of_error(error)
        self._rf, self._notice, self._level = "off" if is_sure else "unknown", notice, None


def _abandon(future: Future[Any]) -> None:
    if not future.done():
        future.set_exception(ConflictError("the server is stopping", "Start it again."))
