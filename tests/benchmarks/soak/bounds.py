"""What the judge may assume about each output: how far its laws can move it in one scan."""

import math
from dataclasses import dataclass

from loopwright.config.tags import Tag

LIMITS, SET_POINTS, GAINS = (30, 70), (25, 75), (0.5, 1.5)
RESET_TIMES, SLOW_RESET_TIMES = (10, 12), (40, 48)
LARGEST_ERROR = SET_POINTS[1] - LIMITS[0]

OWN_MOVES = 2
"""Both reads of a scan of the loop that writes a valve came after the valve's move before last."""


@dataclass(frozen=True)
class Term:
    """One loop's part in a move: `gain` times its PV's change, plus `rate` times the time."""

    pv: Tag
    gain: float
    rate: float
    moves: int = OWN_MOVES
    """Both are taken over this many of the valve's last moves."""

    @classmethod
    def of(cls, loop, valve_period):
        """The highest gain and the fastest integral that operators and reloads may give a loop."""
        rate = GAINS[1] / reset_times(loop)[0] * LARGEST_ERROR
        moves = OWN_MOVES
        if loop["period"] > valve_period:  # its last two reads are further apart, and out of step
            moves += math.ceil(loop["period"] / valve_period) + 1
        return cls(Tag.parse(loop["pv"]), GAINS[1], rate, moves)

    def as_master(self, slope):
        """Through a block of this slope, and the proportional term of an inner loop."""
        through = slope * GAINS[1]
        # A master also resets on a saturated inner loop, which is no faster than its integral.
        return Term(self.pv, through * self.gain, through * 2 * self.rate, self.moves)


@dataclass
class Output:
    tag: Tag
    loop: str
    terms: list[Term]
    handshake: str | None
    quantum: float = 1e-5
    slew: float | None = None
    on_fault: float | None = None

    @property
    def pvs(self):
        return [term.pv for term in self.terms]

    def reach(self, past):
        """The largest move. `past` has (time, each term's PV) at the last moves, and at this."""
        if self.slew:
            return self.slew * _span(past, OWN_MOVES, 0) + self.quantum
        return self.quantum + sum(
            term.gain * _span(past, term.moves, column) + term.rate * _span(past, term.moves, 0)
            for column, term in enumerate(self.terms, 1)
        )


def reset_times(loop):
    """The range of a loop's `ti`."""
    return SLOW_RESET_TIMES if loop["params"]["ti"] >= SLOW_RESET_TIMES[0] else RESET_TIMES


def _span(past, moves, column):
    values = [row[column] for row in list(past)[-moves - 1 :]]
    return max(values) - min(values)
