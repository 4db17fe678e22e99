"""The decoupler, between several controllers and the valves that they would fight over."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator

from loopwright.models import Transfer
from loopwright.models.decoupling import Decoupling, Kind, design_decoupler
from loopwright.models.network import is_stable_network
from loopwright.models.sampled import TransferBank, check_dead_time
from loopwright.sdk import (
    Applied,
    Array,
    Block,
    Inputs,
    Mask,
    ModelMatrix,
    Params,
    Ports,
    Setup,
    param,
)

_FED_BACK = ("inverted", "ideal", "partial")
_ROUNDING = 1e-6  # a value that has been through a 32-bit tag is not a limit


class DecouplerParams(Params):
    model: ModelMatrix = param("The plant, with output i paired with input i.")
    kind: Kind = param(
        '"inverted", "simplified", "ideal", "static" or "partial".', default="inverted"
    )
    protect: tuple[int, ...] = param(
        "The plant outputs, counted from 1, that a partial design shields.", default=()
    )
    delays: tuple[NonNegativeFloat, ...] = param(
        "Dead time added to each output, to make the design causal.", unit="s", default=()
    )
    lags: tuple[NonNegativeFloat, ...] = param(
        "Lag added to each output, to make the design proper.", unit="s", default=()
    )

    @cached_property
    def design(self) -> Decoupling:
        return design_decoupler(
            self.model, self.kind, delays=self.delays, lags=self.lags, protect=self.protect
        )

    @model_validator(mode="after")
    def _realisable(self) -> Self:
        _ = self.design
        return self


class Decoupler(Block[DecouplerParams]):
    """out = out0 + D * (in - in0), from the point at which it started.

    Each controller has its own channel: what limits or holds output i goes back to input i alone.
    The designs that are fed back compute their cross terms from the outputs as they were applied.
    """

    name = "decoupler"
    Params = DecouplerParams
    example: ClassVar[dict[str, Any]] = {
        "model": "12.8*exp(-s)/(16.7*s+1), -18.9*exp(-3*s)/(21*s+1); "
        "6.6*exp(-7*s)/(10.9*s+1), -19.4*exp(-3*s)/(14.4*s+1)"
    }
    incremental = True
    state = ("_cross", "_added", "_in0", "_out0", "_wanted", "_out", "_w", "_bounds", "_due")

    def __init__(self, setups: Sequence[Setup[DecouplerParams]]) -> None:
        super().__init__(setups)
        designs = [setup.params.design for setup in setups]
        periods = [setup.period for setup in setups]
        size, count = len(designs[0].added), len(setups)

        # Axes: network, row, column, instance. A design with fewer networks is padded with zeros.
        networks = max(len(design.networks) for design in designs)
        self._entry = np.zeros((networks, size, count))
        cross = np.full((networks, size, size, count), Transfer(0.0), dtype=object)
        for i, design in enumerate(designs):
            for k, (entry, matrix) in enumerate(design.networks):
                self._entry[k, :, i], cross[k, :, :, i] = entry, matrix.rows
        self._cross = TransferBank(cross, periods)
        self._added = TransferBank(np.array([d.added for d in designs], dtype=object).T, periods)

        ranges = [setup.out_range if setup.is_limited else (-np.inf, np.inf) for setup in setups]
        self._range = np.array(ranges).T
        self._fed_back = np.array([design.kind in _FED_BACK for design in designs])
        self._outweighed = np.array(list(map(_outweighed, designs, periods)))
        # At a limit, a design that is fed back has no path from one limited channel to another.
        self._gain = np.array([np.eye(size) if d.kind in _FED_BACK else d(0).real for d in designs])
        self._own_gain = self._gain.diagonal(axis1=1, axis2=2).T
        self._in0, self._out0, self._wanted, self._out = np.zeros((4, size, count))
        self._due = np.full((size, count), np.nan)  # the in - in0 that meets each held output
        self._w = np.zeros_like(self._entry)
        self._bounds = np.zeros((2, size, count))  # on `_wanted`, from what was last applied

    @classmethod
    def ports(cls, params: DecouplerParams, wired: int) -> Ports:
        paths = tuple((f"in{i + 1}", f"out{i + 1}") for i in range(params.model.shape[0]))
        inputs, outputs = zip(*paths, strict=True)
        return Ports(inputs, outputs, paths)

    @classmethod
    def check(cls, setup: Setup[DecouplerParams]) -> Sequence[str]:
        design = setup.params.design
        elements = [g for row in (design.added, *design.cross.rows) for g in row]
        check_dead_time(max(g.dead_time for g in elements), setup.period)
        return [
            f"while out{j + 1} is held or at a limit, the rest of the decoupler is unstable. "
            "Pair the loops differently, or protect fewer outputs."
            for j in range(len(design.added))
            if design.kind in _FED_BACK and not is_stable_network(design.pinned(j))
        ]

    def start(self, which: Mask, x: Inputs, applied: Applied) -> None:
        np.copyto(self._in0, x.value, where=which)
        for output in (self._out0, self._wanted, self._out, self._bounds):
            np.copyto(output, applied.value, where=which)
        np.copyto(self._due, np.nan, where=which)
        np.copyto(self._w, 0.0, where=which)
        self._cross.start(which, 0.0)
        self._added.start(which, applied.value)

    def step(self, x: Inputs, dt: float) -> Array:
        # Whatever the input of a held channel is, the origin moves so that there is no bump.
        held = ~np.isnan(self._due)
        np.copyto(self._in0, x.value - self._due, where=held)
        self._cross.advance(dt)
        realised = np.clip(self._wanted, *self._bounds)
        pinned = self._fed_back & ((realised != self._wanted) | held)
        self._solve(x, pinned, realised)

        # In a forward design the other inputs move a held output, and its own must undo that now.
        if (is_moved := held & ~(self._fed_back | self._outweighed)).any():
            self._in0 += is_moved * (self._wanted - realised) / self._own_gain
            self._solve(x, pinned, realised)

        # Its own range is known now. No cross term may make up for a move that this will cut off.
        allowed = np.clip(self._wanted, *self._range)
        if (is_cut := self._fed_back & ~pinned & (allowed != self._wanted)).any():
            self._solve(x, pinned | is_cut, np.where(is_cut, allowed, realised))

        self._cross.hold(self._w[:, None])
        self._out = self._added.step(self._wanted, dt)
        return self._out

    def _solve(self, x: Inputs, pinned: Mask, realised: Array) -> None:
        """w = entry * in + cross * w, in which the cross terms see a pinned output as realised."""
        direct = self._cross.direct
        known = self._cross.free + direct * (pinned * (realised - self._out0))
        drive = self._entry * (x.value - self._in0) + known.sum(axis=2)
        loop = np.eye(len(realised)) - np.moveaxis(direct * ~pinned, -1, 0)
        solved = np.linalg.solve(loop, np.moveaxis(drive, -1, 0)[..., None])
        self._w = np.moveaxis(solved[..., 0], 0, -1)
        self._wanted = self._out0 + self._w.sum(axis=0)

    def back(self, x: Inputs, applied: Applied) -> Array:
        held = applied.held
        if held.any():
            self._added.start(held, applied.value)

        cut = self._out - applied.value
        slack = _ROUNDING * np.abs(applied.value)
        self._bounds[0] = np.where(held | (cut < -slack), applied.value, -np.inf)
        self._bounds[1] = np.where(held | (cut > slack), applied.value, np.inf)
        excess = self._wanted - np.clip(self._wanted, *self._bounds)
        fed = self._w.copy()
        fed[0] -= excess * self._fed_back
        self._cross.hold(fed[:, None])

        answer = x.value - excess / self._own_gain
        # Where the cross terms outweigh the direct ones, two limited controllers that each chased
        # their own output would drive each other away.
        limited = held | (excess != 0)
        if (tangled := limited & self._outweighed & (limited.sum(axis=0) > 1)).any():
            self._out0 -= excess * (tangled & held)
            answer = np.where(tangled, self._settled(x, applied, tangled & ~held), answer)
        self._due = np.where(held, answer - self._in0, np.nan)
        return np.where(held, applied.value, answer)

    def _settled(self, x: Inputs, applied: Applied, which: Mask) -> Array:
        """The inputs, with `which` moved so that their outputs would settle as applied."""
        steady = self._out0 + np.einsum("kij,jk->ik", self._gain, x.value - self._in0)
        inverse = np.linalg.pinv(self._gain * which.T[:, :, None] * which.T[:, None, :])
        return np.asarray(x.value + np.einsum("kij,jk->ik", inverse, applied.value - steady))


def _outweighed(design: Decoupling, period: float) -> bool:
    """Whether a forward design's cross terms make a loop gain of 1 or more at any frequency."""
    if design.kind in _FED_BACK:
        return False
    sizes = np.abs(design(1j * np.geomspace(1e-7, np.pi, 100) / period))
    cross = sizes / sizes.diagonal(axis1=1, axis2=2)[..., None] - np.eye(len(design.added))
    return bool(np.abs(np.linalg.eigvals(cross)).max() >= 1)
