"""Ctrl-C and SIGTERM: never in the middle of a reading, and never past the clean-up."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

# A closed terminal or SSH link sends SIGHUP, which Windows lacks.
_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def terminate_gently() -> AbstractContextManager[None]:
    """Treat SIGTERM as Ctrl-C, so that devices get closed. A program's own handlers stay."""
    defaults = [number for number in _TERMINATING if signal.getsignal(number) == signal.SIG_DFL]
    return _handling(defaults, signal.default_int_handler)


@contextmanager
def deferred() -> Iterator[Callable[[], bool]]:
    """Hold an interrupt back until the block ends. A second one comes through at once.

    It gives a function that tells whether one is waiting.
    """
    waiting = False

    def note(*_: object) -> None:
        nonlocal waiting
        if waiting:
            raise KeyboardInterrupt
        waiting = True

    numbers = [signal.SIGINT, *_TERMINATING]
    raising = [n for n in numbers if signal.getsignal(n) is signal.default_int_handler]
    with _handling(raising, note):
        yield lambda: waiting
    if waiting:
        raise KeyboardInterrupt


@contextmanager
def _handling(numbers: list[int], handler: Callable[..., object]) -> Iterator[None]:
    on_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in numbers if on_main_thread}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)
