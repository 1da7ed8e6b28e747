"""What a job shows while it runs, in a terminal or a notebook: a bar, the level and its trend.

Only the standard library is imported at the top, so that `irshw --help` stays quick.
"""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape

Progress = Callable[[int, int], None]
"""Called with the readings taken and the readings expected.

If it also has a method `level(level_db, unit)`, that is called with each reading.
"""

_BLOCKS = "▁▂▃▄▅▆▇█"
_POINTS = 16
_LEAST_SPAN_DB = 3.0  # on a finer scale, noise would look like a trend
_MEMORY_S = 60.0  # after this long the trend scrolls, so that a late change still shows
_REDRAW_S = 0.25


class Trend:
    """Mean levels over a few equal stretches of readings, in constant memory."""

    def __init__(self) -> None:
        self._means: list[float] = []
        self._width, self._filled = 1, 1
        self._began = time.monotonic()

    def add(self, level_db: float) -> None:
        if self._filled < self._width:
            self._filled += 1
            self._means[-1] += (level_db - self._means[-1]) / self._filled
            return
        means = self._means
        if len(means) == _POINTS and time.monotonic() - self._began > _MEMORY_S:
            means = means[1:]
        elif len(means) == _POINTS:
            means = [(a + b) / 2 for a, b in zip(means[::2], means[1::2], strict=True)]
            self._width *= 2
        self._means, self._filled = [*means, level_db], 1

    def __str__(self) -> str:
        means = list(self._means)  # a terminal draws from another thread
        low, high = min(means, default=0.0), max(means, default=0.0)
        span = max(high - low, _LEAST_SPAN_DB)
        heights = (0.5 + (mean - (low + high) / 2) / span for mean in means)
        return "".join(_BLOCKS[int(height * (len(_BLOCKS) - 1) + 1e-6)] for height in heights)


class Meter:
    """A `Progress` that keeps what is to be shown, and calls `redraw` a few times a second."""

    def __init__(self, redraw: Callable[["Meter"], None]) -> None:
        self.done, self.total = 0, 0
        self.remark = ""
        self._latest, self._best, self._unit = math.nan, -math.inf, ""
        self._trend = Trend()
        self._redraw, self._drawn = redraw, -math.inf

    def __call__(self, done: int, total: int) -> None:
        """A `total` of 0 means that there is no set end."""
        self.done, self.total = done, total
        if (now := time.monotonic()) - self._drawn >= _REDRAW_S or done == total:
            self._drawn = now
            self._redraw(self)

    def level(self, level_db: float, unit: str) -> None:
        if not math.isfinite(level_db):
            return
        self._latest, self._best, self._unit = level_db, max(self._best, level_db), unit
        # A power that the noise made negative has no level in dB, and must not set the scale.
        self._trend.add(max(level_db, self._best - 80))

    def __str__(self) -> str:
        if math.isnan(self._latest):
            return self.remark
        unit = "".join(filter(str.isprintable, self._unit))
        level = f"{self._latest:6.1f} {unit} {self._trend!s:<{_POINTS}}"
        return " ".join(filter(None, [level, self.remark, f"best {self._best:.1f}"]))


@contextmanager
def progress_bar(label: str, unit: str = "", *, hidden: bool = False) -> Iterator[Meter]:
    """A live line on standard error. It shows in a terminal only, and is gone when done."""
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    console = Console(stderr=True)
    with progress.Progress(
        label,
        progress.BarColumn(bar_width=12),
        progress.TextColumn("{task.fields[count]}", markup=False),
        progress.TimeRemainingColumn(compact=True),
        # This column takes what room is left, so a narrow terminal cuts only the line's end.
        progress.TextColumn(
            "{task.fields[meter]}", markup=False, table_column=Column(no_wrap=True, ratio=1)
        ),
        expand=True,
        console=console,
        transient=True,
        refresh_per_second=1 / _REDRAW_S,
        disable=hidden or not console.is_terminal,
    ) as bar:

        def redraw(meter: Meter) -> None:
            count = _count(meter) + unit
            bar.update(task, completed=meter.done, total=meter.total or None, count=count)

        meter = Meter(redraw)
        task = bar.add_task(label, total=None, count="", meter=meter)
        yield meter


@contextmanager
def or_notebook(progress: Progress | None, label: str) -> Iterator[Progress | None]:
    """The caller's own `progress`. Without one, a live line in a notebook, and None elsewhere."""
    ipython = sys.modules.get("IPython")  # a notebook has imported it, and we never do
    if progress is not None or not ipython or not hasattr(ipython.get_ipython(), "kernel"):
        yield progress
        return

    def shown(meter: Meter) -> dict[str, str]:
        text = f"{_count(meter)}  {meter}"
        value = f' value="{meter.done}" max="{meter.total}"' if meter.total else ""
        line = f"{escape(label)} <progress{value}></progress> {escape(text)}"
        return {"text/plain": f"{label} {text}", "text/html": f"<pre>{line}</pre>"}

    meter = Meter(lambda meter: output.update(shown(meter), raw=True))
    output = ipython.display.display(shown(meter), raw=True, display_id=True)
    try:
        yield meter
        meter.total = meter.done  # a method may finish sooner than it expected
    finally:
        meter.total = meter.total or meter.done
        output.update(shown(meter), raw=True)


def _count(meter: Meter) -> str:
    return f"{meter.done}/{meter.total}" if meter.total else str(meter.done)
