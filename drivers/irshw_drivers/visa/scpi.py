"""SCPI exchanges over a link: wait for a command, and find out why one was refused."""

import time

from irshw.errors import DeviceError, TransientError
from irshw_drivers.visa import replies
from irshw_drivers.visa.dialects import join
from irshw_drivers.visa.link import Link

SET_UP_TIME = 15.0
"""Seconds that a preset, a change of mode or a first sweep may add."""


class RefusalError(DeviceError):
    """The instrument put an error in its queue for one of our commands."""


class Scpi:
    def __init__(self, link: Link, timeout: float) -> None:
        self.link = link
        self.sweep_time = 0.0
        self.busy_until = 0.0
        """How long the instrument may go on with a slow command that Ctrl-C has left running."""
        self._timeout = timeout

    @property
    def patience(self) -> float:
        # A calibrated VNA sweeps in both directions, and states the time for one.
        return self._timeout + 2.5 * self.sweep_time

    def ask(self, *messages: str) -> bytes:
        return self.link.ask(*messages, timeout=self.patience)

    def run(self, command: str, *queries: str, extra_time: float = 0) -> tuple[list[float], str]:
        """Wait for a command to finish. Returns the queries' answers, and the oldest error."""
        # Two messages, because an instrument drops the rest of one that it cannot parse.
        check = join("*OPC?", *queries, "SYST:ERR?")
        deadline = time.monotonic() + extra_time
        try:
            reply = self.link.ask(command, check, timeout=self.patience + extra_time)
        except KeyboardInterrupt:
            self.busy_until = deadline
            raise
        *fields, error = reply.split(b";", len(queries) + 1)
        answers = [replies.number(field) for field in fields]
        if len(answers) != len(queries) + 1 or answers[0] != 1:
            raise replies.garbled(reply)
        return answers[1:], replies.error_text(error)

    def set(self, name: str, command: str, extra_time: float = SET_UP_TIME) -> None:
        _, error = self.run(command, extra_time=extra_time)
        if error:
            raise self.refusal(name, command, error)

    def query(self, name: str, query: str) -> bytes:
        """A query that the instrument lacks gets no reply. Only the error queue can tell why."""
        try:
            return self.ask(query)
        except TransientError:
            self.link.open()
            error = self.next_error()
            if error.startswith(("-1", "-2")):  # Command and execution errors.
                raise self.refusal(name, query, error) from None
            raise

    def number(self, name: str, query: str) -> float:
        return replies.number(self.query(name, query))

    def next_error(self) -> str:
        return replies.error_text(self.ask("SYST:ERR?"))

    def refusal(self, name: str, command: str, first_error: str) -> RefusalError:
        errors = [first_error]
        while len(errors) < 5 and (error := self.next_error()):
            errors.append(error)
        return RefusalError(
            f"the instrument refused {command!r}: {'; '.join(errors)}",
            f"Choose a value in its range, or set commands.{name} to what its manual gives.",
        )
