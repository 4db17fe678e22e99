"""Controllers written for one loop, in plain floats, and their lift into a bank."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, ClassVar, Generic, Self

import numpy as np

from loopwright.models import Array, Indices, Mask
from loopwright.sdk.bank import P, Setup
from loopwright.sdk.controller import Controller, Sample
from loopwright.sdk.params import Params

log = logging.getLogger(__name__)


class ScalarController(ABC, Generic[P]):
    """A control law for one loop. The methods mean what those of `Controller` do."""

    name: ClassVar[str]
    Params: ClassVar[type[Params]]
    example: ClassVar[dict[str, Any]] = {}
    inputs: ClassVar[tuple[str, ...]] = ()

    def __init__(self, setup: Setup[P]) -> None:
        self.setup = setup
        self.params = setup.params

    @abstractmethod
    def start(self, x: Sample[float], out: float) -> None:
        """Reset all state, as if `step` had just returned `out`."""

    @abstractmethod
    def step(self, x: Sample[float], dt: float) -> float:
        """The wanted output, before limits."""

    @abstractmethod
    def track(self, applied: float, dt: float) -> None:
        """Learn what was really applied in place of the last output."""

    def resume_at(self, x: Sample[float], out: float) -> None:
        """Go on as if the last `step`, which saw `x`, had returned `out`. By default, `start`."""
        self.start(x, out)

    def carry_over(self, old: Self) -> None:
        """Take what the law from before a retune knew. Called between `start` and `resume_at`."""

    @classmethod
    def has_integral(cls, params: P) -> bool:
        """If not, the runtime keeps the law's bias through every restart. See `present_bias`."""
        return True

    @classmethod
    def fixed_bias(cls, params: P) -> float | None:
        """For a law with no integral: its output at zero error, if the parameters set one."""
        return None

    def present_bias(self, x: Sample[float]) -> float | None:
        """Optional: the output that the law would now give at rest, with its PV at `x.sp`."""
        return None


class _Lifted(Controller[Any]):
    """Runs each instance in turn. One that raises gives NaN, and so faults only its own loop."""

    scalar: ClassVar[type[ScalarController[Any]]]
    state = ("_laws",)

    def __init__(self, setups: Sequence[Setup[Any]]) -> None:
        super().__init__(setups)
        self._laws = [self.scalar(setup) for setup in setups]
        self._broken: set[int] = set()
        self._reported: set[int] = set()

    def start(self, which: Mask, x: Sample[Array], out: Array) -> None:
        for i in np.flatnonzero(which).tolist():
            self._broken.discard(i)
            self._call(i, self._laws[i].start, _one(x, i), float(out[i]))

    def resume_at(self, which: Mask, x: Sample[Array], out: Array) -> None:
        for i in np.flatnonzero(which).tolist():
            # A law that has raised has no state to go on from.
            method = self._laws[i].start if i in self._broken else self._laws[i].resume_at
            self._broken.discard(i)
            self._call(i, method, _one(x, i), float(out[i]))

    def carry_over(self, old: Self, mine: Indices, theirs: Indices) -> None:
        for i, j in zip(mine.tolist(), theirs.tolist(), strict=True):
            if j not in old._broken:
                self._call(i, self._laws[i].carry_over, old._laws[j])

    def step(self, x: Sample[Array], dt: float) -> Array:
        wanted = [self._call(i, _step, law, _one(x, i), dt) for i, law in enumerate(self._laws)]
        return np.array(wanted, dtype=float)  # None becomes NaN

    def track(self, applied: Array, dt: float) -> None:
        for i, law in enumerate(self._laws):
            self._call(i, law.track, float(applied[i]), dt)

    @classmethod
    def has_integral(cls, params: Any) -> bool:
        return cls.scalar.has_integral(params)

    @classmethod
    def fixed_bias(cls, params: Any) -> float | None:
        return cls.scalar.fixed_bias(params)

    def present_bias(self, x: Sample[Array]) -> Array | None:
        if self.scalar.present_bias is ScalarController.present_bias:
            return None
        biases = [self._call(i, _bias, law, _one(x, i)) for i, law in enumerate(self._laws)]
        return np.array(biases, dtype=float)  # None becomes NaN

    def adopt(self, old: Self, mine: Indices, theirs: Indices) -> None:
        for i, j in zip(mine, theirs, strict=True):
            self._laws[i] = old._laws[j]

    def _call(self, i: int, method: Callable[..., object], *args: object) -> object:
        if i in self._broken:
            return None
        try:
            return method(*args)
        except Exception:
            if i not in self._reported:
                log.exception("controller %s raised", self.name)
            self._broken.add(i)
            self._reported.add(i)
            return None


def _step(law: ScalarController[Any], x: Sample[float], dt: float) -> float:
    wanted: object = law.step(x, dt)
    if not isinstance(wanted, Real):
        raise TypeError(f"step must return a number, not {wanted!r}")
    return float(wanted)


def _bias(law: ScalarController[Any], x: Sample[float]) -> float | None:
    bias = law.present_bias(x)
    return None if bias is None else float(bias)


def _one(x: Sample[Array], i: int) -> Sample[float]:
    inputs = {key: float(values[i]) for key, values in x.inputs.items()}
    return Sample(float(x.sp[i]), float(x.pv[i]), float(x.error[i]), inputs)


def lift(law: type[ScalarController[Any]]) -> type[Controller[Any]]:
    """The bank that runs a scalar controller."""
    keys = ("name", "Params", "example", "inputs", "__doc__", "__module__")
    return type(
        law.__name__, (_Lifted,), {key: getattr(law, key) for key in keys} | {"scalar": law}
    )
