"""Scans one task: read, compute, write, and say when the next scan is due."""

from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from loopwright.engine import PROMPT, Driver, Engine
from loopwright.scan.clock import TICKS, Clock, ticks
from loopwright.scan.program import Program

P = TypeVar("P", bound=Program)

RETRY = ticks(0.5)
"""While its PLCs are away a slow task scans this often, so that it is quick to resume."""

SHORTEST_GAP = ticks(0.01)
"""A scan out of turn comes at least this long after the last."""


class Scan(NamedTuple):
    """The timing of one scan, in seconds."""

    interval: float  # since the last one
    lateness: float
    duration: float  # from the first read to the last write
    skipped: int  # scans that fell due while it ran


class _Wish(NamedTuple):
    """For a scan before the next one is due."""

    asked_at: int
    time: int
    in_turn: bool


class Scanner(Driver, Generic[P]):
    """Whoever owns it calls `scan` when the clock reaches `due`."""

    def __init__(self, program: P, clock: Clock) -> None:
        self._clock = clock
        self._period = ticks(program.task.period)
        self._turn = clock.now()
        self._wish: _Wish | None = None
        self.read_at = self._turn - self._period
        self._looked_at = self._turn
        self.in_turn = True
        """In the last scan the laws ran. One out of turn serves only operators and tracking."""

        self.run_program(program)

    def run_program(self, program: P) -> None:
        self.program = program
        program.task.driver = self

    @property
    def due(self) -> int:
        if self.program.task.lookout.is_needed:
            return min(self._scan_due, self._looked_at + ticks(PROMPT))
        return self._scan_due

    @property
    def _scan_due(self) -> int:
        wish = self._wish
        if wish is None or min(self._turn - wish.asked_at, self._period) <= ticks(PROMPT):
            return self._turn
        return min(max(wish.time, self.read_at + SHORTEST_GAP), self._turn)

    def hurry(self, delay: float, in_turn: bool = False) -> None:
        now = self._clock.now()
        wish = _Wish(now, now + ticks(delay), in_turn)
        earlier = self._wish or wish
        self._wish = _Wish(
            earlier.asked_at, min(earlier.time, wish.time), earlier.in_turn or in_turn
        )

    def begin_now(self) -> None:
        """Count the schedule from this moment."""
        self._turn = self._clock.now()

    async def scan(self) -> Scan | None:
        """A late scan is counted and skipped, and never made up.

        None says that it only looked at the `track` tags of slow loops, and found nothing new.
        """
        program, clock = self.program, self._clock
        began, due, read_before = clock.now(), self.due, self.read_at
        only_looks = due < self._scan_due and began < self._scan_due
        is_early = due < self._turn and began < self._turn
        self.in_turn = not is_early or bool(self._wish and self._wish.in_turn)
        if not only_looks:
            self._wish = None

        values, withheld, awaited = await program.read()
        self._looked_at = clock.now()
        if only_looks and not (program.has_link_news or program.task.has_news(values)):
            self.in_turn = False
            return None
        self.read_at = self._looked_at
        interval = (self.read_at - read_before) / TICKS
        commands = program.task.scan(values, interval, withheld, self.in_turn, awaited)
        stood_still = clock.now() - self.read_at > program.timeout * TICKS
        if stood_still:
            program.task.refused(~np.isnan(commands))
        else:
            await program.write(commands)

        ended = clock.now()
        skipped = max((ended - due) // self._period, 0)
        if self._period > RETRY and program.is_cut_off:
            self._turn = ended + RETRY
        elif self.in_turn:
            self._turn = (due if is_early else self._turn) + (skipped + 1) * self._period
        return Scan(interval, max(began - due, 0) / TICKS, (ended - began) / TICKS, skipped)


def successions(
    engine: Engine, programs: Mapping[str, P], old: Engine, scanners: Mapping[str, Scanner[P]]
) -> list[tuple[list[str], Callable[[], None]]]:
    """Prepare, on any thread, for the running scanners to take up a new config.

    For each area it gives the tasks that go on, slowest first, and what to call while none scans.
    """

    def succession(name: str) -> tuple[list[str], Callable[[], None]]:
        area = engine.areas[name]
        kept = sorted(area.tasks.keys() & scanners.keys(), key=lambda n: -area.tasks[n].period)
        steps = [area.succession(old.areas[name])]
        steps += [programs[task].succession(scanners[task].program) for task in kept]

        def take_over() -> None:
            for step in steps:
                step()
            for task in kept:
                scanners[task].run_program(programs[task])

        return kept, take_over

    return [succession(name) for name in engine.areas if name in old.areas]
