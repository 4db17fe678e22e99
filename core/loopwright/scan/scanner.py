"""Scans one task: read, compute, write, and say when the next scan is due."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from loopwright.scan.clock import TICKS, Clock, ticks
from loopwright.scan.program import Program

P = TypeVar("P", bound=Program)

RETRY = ticks(0.5)
"""While its PLCs are away a slow task scans this often, so that it is quick to resume."""


class Scan(NamedTuple):
    """The timing of one scan, in seconds."""

    interval: float  # since the last one
    lateness: float
    duration: float  # from the first read to the last write
    skipped: int  # scans that fell due while it ran


class Scanner(Generic[P]):
    """Whoever owns it calls `scan` when the clock reaches `due`."""

    def __init__(self, program: P, clock: Clock) -> None:
        self.program, self._clock = program, clock
        self._period = ticks(program.task.period)
        self.due = clock.now()
        self.read_at = self.due - self._period

    async def scan(self) -> Scan:
        """A late scan is counted and skipped, and never made up."""
        program, clock = self.program, self._clock
        began, read_before = clock.now(), self.read_at
        values, withheld = await program.read()
        self.read_at = clock.now()
        interval = (self.read_at - read_before) / TICKS
        commands = program.task.scan(values, interval, withheld)
        stood_still = clock.now() - self.read_at > program.timeout * TICKS
        if stood_still:
            program.task.refused(~np.isnan(commands))
        else:
            await program.write(commands)

        ended, due = clock.now(), self.due
        skipped = max((ended - due) // self._period, 0)
        if self._period > RETRY and program.is_cut_off:
            self.due = ended + RETRY
        else:
            self.due += (skipped + 1) * self._period
        return Scan(interval, max(began - due, 0) / TICKS, (ended - began) / TICKS, skipped)
