"""Drives a bank as the runtime would, on signals that are the same every time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopwright.errors import InputError
from loopwright.models import Array, Mask
from loopwright.sdk.bank import Setup
from loopwright.sdk.params import Params


class BrokenRuleError(AssertionError):
    """The message tells the author what is wrong."""


@dataclass(frozen=True)
class Subject:
    """What is being checked: a class, and a few instances of it that differ."""

    cls: Any
    setups: Sequence[Setup[Any]]
    options: Mapping[str, Any]


class Rig(ABC):
    """A bank of some of the subject's instances. Each has the same signals in whatever bank."""

    def __init__(self, subject: Subject, members: Sequence[int]) -> None:
        self.subject = subject
        self.members = list(members)
        self.setups = [subject.setups[i] for i in members]
        self.period = self.setups[0].period
        self.bank = subject.cls(self.setups)
        self.everyone: Mask = np.ones(len(members), dtype=bool)
        self.applied: Array = np.zeros(len(members))
        self.spoil = False
        """Whether arrays are overwritten after each call, as the runtime's are."""

    @abstractmethod
    def restart(self, which: Mask, scan: int) -> None:
        """Start the instances `which` on the signals of this scan."""

    @abstractmethod
    def scan(self, scan: int, dt: float, violence: float) -> Array:
        """One whole scan, with limits on the output. Returns the wanted output."""

    def run(self, first: int, count: int, violence: float = 0.0) -> Array:
        """Scans of uneven length; `violence` from 0 to 1 adds jumps in the signals and in dt."""
        scans = np.arange(first, first + count)
        steps = self.period * (1.1 + 9 * violence) ** np.sin(scans * 2.4)
        return np.array([self.scan(k, dt, violence) for k, dt in enumerate(steps.tolist(), first)])

    def signal(self, number: int, scan: int, violence: float = 0.0) -> Array:
        """A share of the range for each instance: 0.2 to 0.8, and with violence 0 to 1."""
        phase = 1.7 * number + np.array(self.members) + 1.0
        gentle = 0.2 * np.sin(0.07 * scan + phase) + 0.1 * np.sin(0.61 * scan * phase)
        jumps = 0.5 * np.sign(np.sin(scan * phase) - 0.3)
        return np.asarray(0.5 + (1 - violence) * gentle + violence * jumps)

    def call(self, method: str, *args: Any) -> Array:
        """Call the bank with copies of the arrays, and see that it leaves them as they were."""
        lent: list[tuple[Any, Any]] = []
        result = getattr(self.bank, method)(*(_lend(arg, lent) for arg in args))
        answer = np.array(result, dtype=float)
        for original, copy in lent:
            if original.tobytes() != copy.tobytes():
                raise BrokenRuleError(
                    f"{method} changes an array that it was given. Copy it first."
                )
            if self.spoil:
                copy[...] = ~copy if copy.dtype == bool else 17.0 - copy
        return answer


def _lend(value: Any, lent: list[tuple[Any, Any]]) -> Any:
    if isinstance(value, np.ndarray):
        lent.append((value, value.copy()))
        return lent[-1][1]
    if isinstance(value, dict):
        return {key: _lend(item, lent) for key, item in value.items()}
    if fields := getattr(value, "__dataclass_fields__", None):
        return type(value)(*(_lend(getattr(value, key), lent) for key in fields))
    return value


def two_tunings(
    cls: Any, params: Mapping[str, Any] | Params | None, accept: Callable[[Any], object]
) -> tuple[Any, Any]:
    """The parameters, and others near them, which show up a bank that mixes its instances up."""
    first = params if isinstance(params, Params) else cls.Params.read(params or cls.example)
    accept(first)
    return first, scaled(cls, first, 0.9, accept)


def scaled(cls: Any, params: Params, factor: float, accept: Callable[[Any], object]) -> Any:
    """The parameters, with each number that was given times `factor`, where that is accepted."""
    values = {key: getattr(params, key) for key in params.model_fields_set}
    for key in sorted(key for key, value in values.items() if isinstance(value, float)):
        with suppress(InputError):
            trial = values | {key: values[key] * factor}
            accept(cls.Params.read(trial))
            values, params = trial, cls.Params.read(trial)
    return params
