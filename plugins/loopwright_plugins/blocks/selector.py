"""The override selector."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from loopwright.sdk import (
    Applied,
    Array,
    Block,
    InputError,
    Inputs,
    Mask,
    Params,
    Ports,
    Setup,
    param,
)

_MAX_INPUTS = 32


class SelectorParams(Params):
    select: Literal["high", "low", "middle"] = param('"high", "low" or "middle".')
    needed: int | None = param(
        'How many inputs must be good; by default all, and for "middle" more than half.',
        default=None,
        ge=1,
    )


class Selector(Block[SelectorParams]):
    """The highest, lowest or median of the good inputs. A loop that is off takes no part.

    Every input is told the applied output, so a controller that is not selected waits kp * error
    away from it, and takes over as its error changes sign (external reset).
    """

    name = "selector"
    Params = SelectorParams
    example: ClassVar[dict[str, Any]] = {"select": "low"}
    example_inputs = 3
    selects = True

    def __init__(self, setups: Sequence[Setup[SelectorParams]]) -> None:
        super().__init__(setups)
        ranks = {"low": 0.0, "middle": 0.5, "high": 1.0}
        self._rank = np.array([[ranks[setup.params.select] for setup in setups]])
        self._needed = self.column("needed")

    @classmethod
    def ports(cls, params: SelectorParams, wired: int) -> Ports:
        fewest = max(params.needed or 0, 3 if params.select == "middle" else 2)
        if not fewest <= wired <= _MAX_INPUTS:
            raise InputError(f"this selector takes {fewest} to {_MAX_INPUTS} inputs, not {wired}.")
        inputs = tuple(f"in{i + 1}" for i in range(wired))
        return Ports(inputs, ("out",), tuple((name, "out") for name in inputs))

    def step(self, x: Inputs, dt: float) -> Array:
        return self.at_rest(x)

    def at_rest(self, x: Inputs) -> Array:
        usable = x.good & x.live
        usable |= x.good & ~usable.any(axis=0)
        usable |= ~usable.any(axis=0)
        ordered = np.sort(np.where(usable, x.value, np.inf), axis=0)
        place = self._rank * (usable.sum(axis=0) - 1)
        below, above = (
            np.take_along_axis(ordered, rounded(place).astype(np.intp), axis=0)
            for rounded in (np.floor, np.ceil)
        )
        return np.asarray((below + above) / 2)

    def back(self, x: Inputs, applied: Applied) -> Array:
        return np.repeat(applied.value, len(x.value), axis=0)

    def quality(self, x: Inputs) -> Mask:
        usual = np.where(self._rank == 0.5, len(x.good) // 2 + 1, len(x.good))
        return np.asarray(x.good.sum(axis=0) >= np.where(self._needed, self._needed, usual))
