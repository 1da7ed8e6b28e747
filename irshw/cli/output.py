"""What commands print, and how they end.

Results go to standard output; progress, warnings and errors to standard error. It is all plain
text, so nothing from a user or a device is ever read as markup.
"""

import json
import shutil
import sys
import textwrap
import traceback
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from typing import Any, TextIO

import typer

from irshw.errors import InputError, IrshwError, file_fix

_SHADES, _PLAIN_SHADES = "·░▒█", ".:+#"


@dataclass
class Output:
    as_json: bool
    stdout: TextIO
    answered: bool = False
    warned: list[str] = field(default_factory=list)

    def say(self, text: str = "") -> None:
        """A line for people. Under --json it steps aside to standard error."""
        print(printable(text), flush=True)

    def paragraph(self, label: str, text: str) -> None:
        """Text beside a label, wrapped only in a terminal so that a file keeps one line for it."""
        width = shutil.get_terminal_size().columns - len(label) if sys.stdout.isatty() else 10**6
        first, *pasted = printable(text).split("\n")
        lines = textwrap.wrap(first, max(width, 30), break_on_hyphens=False, break_long_words=False)
        for index, line in enumerate(lines + pasted):
            self.say((" " * len(label) if index else label) + line)

    def title(self, text: str, simulated: bool) -> None:
        self.say(f"{text}  [SIMULATED]" if simulated else text)

    def rows(self, rows: Iterable[Iterable[str]]) -> None:
        cells = [list(row) for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for row in [] if self.as_json else cells:
            *names, last = map(str.ljust, row, widths)
            if len(row) == 2 and last.strip():  # a name, and a sentence that may need wrapping
                self.paragraph(f"  {names[0]}  ", last)
            else:
                self.say("  " + "  ".join([*names, last]).rstrip())

    def table(self, rows: Iterable[Iterable[str]]) -> None:
        """Rows that stand apart from what is printed around them."""
        if not self.as_json:
            self.say()
            self.rows(rows)
            self.say()

    def picture(self, states: list[int], columns: int, count: int) -> None:
        """The pattern as seen from the front, thinned out if it is large."""
        if self.as_json:
            return
        # A Windows pipe has a code page, which lacks the blocks.
        shades = _SHADES if "utf" in (sys.stdout.encoding or "").lower() else _PLAIN_SHADES
        shades = shades[::3] if count == 2 else shades if count <= 4 else "0123456789abcdef"
        step = -(-columns // 32)
        self.say()
        for start in range(0, len(states), columns * step):
            self.say("  " + "".join(2 * shades[s] for s in states[start : start + columns : step]))
        self.say()

    def warn(self, text: str) -> None:
        """Each warning is printed once, and is listed in the JSON answer too."""
        if text not in self.warned:
            self.warned.append(text)
            warn(text)

    def answer(self, result: Mapping[str, Any]) -> None:
        if self.as_json and not self.answered:
            listed = list(dict.fromkeys([*result.get("warnings", ()), *self.warned]))
            text = json.dumps({**result, "warnings": listed} if listed else result)
            print(text, file=self.stdout, flush=True)
        self.answered = True


def warn(text: str) -> None:
    print(printable(f"warning: {text}"), file=sys.stderr)


def printable(text: str) -> str:
    """Control characters spelt out, so that no device or file can drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


@contextmanager
def command(as_json: bool, verbose: bool) -> Iterator[Output]:
    """Turn whatever stops a command into one short message and an exit status."""
    output = Output(as_json, sys.stdout)
    try:
        # What a user's own code prints must not get into the JSON.
        with _warnings_as_lines(output), redirect_stdout(sys.stderr if as_json else sys.stdout):
            yield output
    except (typer.Exit, BrokenPipeError):
        raise
    except (Exception, KeyboardInterrupt) as error:
        status, message = _explain(error)
        if verbose:
            print(printable("".join(traceback.format_exception(error))), file=sys.stderr)
        lines = [message, *getattr(error, "__notes__", [])]
        print(printable("irshw: " + "\n".join(lines)), file=sys.stderr)
        output.answer({"error": "\n".join(lines)})
        raise typer.Exit(status) from error


@contextmanager
def _warnings_as_lines(output: Output) -> Iterator[None]:
    """A `UserWarning` is meant for the user. Any other is for a programmer, and keeps its place."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, UserWarning):
                output.warn(str(message))
            else:
                usual(message, category, *place, **more)

        warnings.showwarning = show
        warnings.simplefilter("always", UserWarning, append=True)
        yield


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):
        return 130, "interrupted"
    if isinstance(error, IrshwError):
        return 2 if isinstance(error, InputError) else 1, str(error)
    if isinstance(error, OSError) and error.filename:
        fix = file_fix(error, "Check the path and the free disk space.")
        return 1, f"{error.filename}: {error.strerror}. {fix}"
    if isinstance(error, MemoryError):
        return 1, "the computer ran out of memory. Use a smaller budget, or group the elements."
    fix = "This is a fault in irshw or in a driver. Please report it with the output of --verbose."
    return 1, f"unexpected {type(error).__name__}: {error}. {fix}"
