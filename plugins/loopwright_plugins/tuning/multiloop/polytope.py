"""A set of models in state space, extended so that PID loops are a static output feedback."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from loopwright.models import Array, ComplexArray, Indices, Transfer, TransferMatrix
from loopwright.models.interaction import invert
from loopwright.models.pid import Gains
from loopwright.sdk.tuning import NotApplicableError


@dataclass(frozen=True)
class Polytope:
    """delta x = a x + b u at each vertex, and in every convex mix of them.

    delta x is (x[k+1] - x[k])/period, which stays well scaled at a short period and is dx/dt at 0.
    """

    a: Array  # (vertices, states, states)
    b: Array  # (vertices, states, loops)
    owner: Indices  # the loop that each state belongs to
    measured: Indices  # (terms, loops): the states that are fed back, the PVs first
    period: float = 0.0
    filter_time: float = 0.0

    def sampled(self, period: float) -> Self:
        """Behind a zero-order hold."""
        from scipy.linalg import expm

        n = len(self.owner)
        block = np.zeros((len(self.a), 2 * n, 2 * n))
        block[:, :n, :n], block[:, :n, n:] = self.a * period, np.eye(n)
        mean = expm(block)[:, :n, n:]
        return replace(self, a=mean @ self.a, b=mean @ self.b, period=period)

    def with_integrals(self) -> Self:
        return self.extended(1.0, 0.0)

    def with_derivatives(self, filter_time: float) -> Self:
        """With the state of the derivative's filter, so that what is proved is what runs."""
        filtered = replace(self, filter_time=filter_time)
        return filtered.extended(filtered.filter_rate, -filtered.filter_rate)

    def hastened(self, rate: float) -> Self:
        """One that is stable only where this one decays faster than exp(-rate t)."""
        growth = math.exp(rate * self.period)
        shift = (growth - 1) / self.period if self.period else rate
        return replace(self, a=growth * self.a + shift * np.eye(len(self.owner)), b=growth * self.b)

    def aligned(self, terms: Array) -> Self:
        """With the unmeasured states redefined to be uncorrelated with the measured ones, under
        these stabilising gains. The design LMI assumes as much, and else is often infeasible."""
        from scipy.linalg import solve_sylvester

        eye = np.eye(len(self.owner))
        moments = np.sum([solve_sylvester(a, a.T, -eye) for a in self.closed(terms)], axis=0)
        moments *= self.owner[:, None] == self.owner
        seen = self.measured.ravel()
        shear = eye.copy()
        shear[:, seen] = moments[:, seen] @ invert(moments[np.ix_(seen, seen)])
        return replace(self, a=invert(shear) @ self.a @ shear, b=invert(shear) @ self.b)

    def spread(self, terms: Array) -> Array:
        """F in u = -F x, from the gain on each measured state."""
        feedback = np.zeros(self.b.shape[:0:-1])
        feedback[np.arange(terms.shape[1]), self.measured] = terms
        return feedback

    def closed(self, terms: Array) -> Array:
        return self.a - self.b @ self.spread(terms)

    def terms(self, parallel: Array) -> Array:
        """The gains on the measured states, from rows of kp, ki and perhaps kd."""
        return self._conversion @ parallel

    def parallel(self, terms: Array) -> Array:
        return np.asarray(np.linalg.solve(self._conversion, terms), dtype=float)

    @property
    def _conversion(self) -> Array:
        """A `pid` integrates by trapezoids, and its derivative is rate (pv - filtered)."""
        rate, count = self.filter_rate, len(self.measured)
        return np.array([[1, self.period / 2, rate], [0, 1, 0], [0, 0, -rate]])[:count, :count]

    @property
    def filter_rate(self) -> float:
        if not (self.period and self.filter_time):
            return 1 / (self.filter_time or math.inf)
        return -math.expm1(-self.period / self.filter_time) / self.period

    def extended(self, from_pv: float, from_itself: float) -> Self:
        """With one more measured state for each loop."""
        loops = np.arange(self.b.shape[-1])
        new = len(self.owner) + loops
        same, more = (0, 0), (0, len(loops))
        a = np.pad(self.a, (same, more, more))
        a[:, new, self.measured[0]], a[:, new, new] = from_pv, from_itself
        owner, measured = np.append(self.owner, loops), np.vstack([self.measured, new])
        return replace(
            self, a=a, b=np.pad(self.b, (same, more, same)), owner=owner, measured=measured
        )


@dataclass(frozen=True)
class Units:
    """The second, and each loop's gain, in which a polytope's numbers are near 1."""

    time: float
    inputs: Array
    outputs: Array

    def gains(self, parallel: Array, filter_time: float) -> tuple[Gains, ...]:
        loops = []
        for (kp, ki, *rest), scale in zip(parallel.T.tolist(), self._gain, strict=True):
            td = rest[0] / kp if rest else 0.0
            n = td / filter_time if td else Gains.n
            loops.append(Gains(kp * scale, kp / ki * self.time, td * self.time, n))
        return tuple(loops)

    def parallel(self, loops: Sequence[Gains]) -> Array:
        """Rows of kp and ki."""
        pairs = [[g.kp, g.kp * self.time / (g.ti or math.inf)] for g in loops]
        return np.asarray(np.transpose(pairs) / self._gain)

    @property
    def _gain(self) -> list[float]:
        return list(map(float, self.inputs / self.outputs))


def order_of(models: Sequence[TransferMatrix]) -> int:
    """How many states `realise` gives them."""
    outputs = zip(*(model.rows for model in models), strict=True)
    return sum(max(len(_common_poles(row)) for row in rows) for rows in outputs)


def realise(models: Sequence[TransferMatrix], units: Units) -> Polytope:
    """Models with no dead time, each output in observer form so that its first state is its PV."""
    from scipy.linalg import block_diag

    size = len(units.inputs)
    rows = [_output([model.rows[i] for model in models], units.time) for i in range(size)]
    a = np.array([block_diag(*blocks) for blocks in zip(*(a for a, _ in rows), strict=True)])
    b = np.concatenate([b for _, b in rows], axis=1)
    owner = np.repeat(np.arange(size), [b.shape[1] for _, b in rows])
    b *= units.inputs / units.outputs[owner, None]
    return Polytope(a, b, owner, np.searchsorted(owner, np.arange(size))[None])


def _output(rows: Sequence[Sequence[Transfer]], time: float) -> tuple[Array, Array]:
    """(a, b) of one output at each vertex, over the common denominator of its elements."""
    if any(not (g.relative_degree or g.is_zero) for row in rows for g in row):
        raise NotApplicableError("every element needs a lag. Add that of the sensor or valve.")
    poles = [_common_poles(row) for row in rows]
    sizes = np.abs(np.concatenate(poles))
    speed = float(np.exp(np.log(sizes[sizes > 0]).mean())) if sizes.any() else 1 / time
    order = max(map(len, poles))
    a, b = np.zeros((len(rows), order, order)), np.zeros((len(rows), order, len(rows[0])))
    for k, row in enumerate(rows):
        # A vertex with fewer poles is filled up with ones that cancel.
        common = np.append(poles[k], [-speed] * (order - len(poles[k])))
        a[k] = np.eye(order, k=1)
        a[k, :, 0] = -np.poly(common / speed).real[1:]
        for j, g in enumerate(row):
            if not g.is_zero:
                top = np.convolve(g.num, np.poly(_without(common, g.poles)).real) / g.den[0]
                b[k, -len(top) :, j] = top
    return _normalised(a * speed * time, b * time / speed ** np.arange(order)[:, None])


def _normalised(a: Array, b: Array) -> tuple[Array, Array]:
    """In states that the inputs move equally and independently, the first being unchanged."""
    from scipy.linalg import solve_sylvester

    eye = np.eye(a.shape[-1])
    damped = a - (0.1 + 2 * max(np.linalg.eigvals(a).real.max(), 0.0)) * eye
    evenly = b / np.maximum(np.abs(b).max(axis=(0, 1)), 1e-300)
    pairs = zip(damped, evenly, strict=True)
    reach = np.sum([solve_sylvester(m, m.T, -n @ n.T) for m, n in pairs], axis=0)
    basis = np.linalg.cholesky(reach + 1e-6 * np.diag(np.diag(reach)) + 1e-12 * reach[0, 0] * eye)
    basis /= basis[0, 0]
    return invert(basis) @ a @ basis, invert(basis) @ b


def _common_poles(row: Sequence[Transfer]) -> ComplexArray:
    poles = np.empty(0, dtype=complex)
    for element in row:
        poles = np.append(poles, _without(element.poles, poles))
    return poles


def _without(poles: ComplexArray, others: ComplexArray) -> ComplexArray:
    """The poles that are left when each of `others` has taken away one that it equals."""
    for other in others:
        poles = np.delete(poles, np.flatnonzero(np.abs(poles - other) <= 1e-6 * abs(other))[:1])
    return poles
