"""What the control laws share in order to go on smoothly after a retune."""

import numpy as np

from loopwright.sdk import Array, Indices, Mask

# A filter that is this many times shorter passes about this many times more noise.
MOST_LENGTHENING = 4.0


class Retunes:
    """The instances that were retuned since the last `step`.

    `resume_at` keeps their whole past. For the others it keeps only the PV's motion.
    """

    def __init__(self) -> None:
        self._instances: list[int] = []

    def note(self, instances: Indices) -> None:
        self._instances += instances.tolist()

    def forget(self) -> None:
        self._instances.clear()

    def taking_control(self, which: Mask) -> Mask:
        """Those of `which` that were not retuned."""
        others = which.copy()
        others[self._instances] = False
        return others


def rate_is_usable(old_filter: Array, new_filter: Array, period: Array) -> Mask:
    """Whether a rate that came through the old filter time may stand in for the new one's.

    The noise in a rate that is taken over stays in the output, until the integral removes it.
    """
    return new_filter + period <= MOST_LENGTHENING * (old_filter + period)


def carried_pv_lag(
    lag: Array, rate: Array, rate_filter: Array, pv_filters: tuple[Array, Array], period: Array
) -> Array:
    """How far the PV should be ahead of its new filter, for that to keep its speed.

    `pv_filters` are the (old, new) times. The PV was `lag` ahead of the old filter. If there was
    none, the speed is taken from a derivative's `rate`, which came through `rate_filter`.
    """
    old, new = (_delay(time, period) for time in pv_filters)
    from_lag = lag * ratio(np.minimum(new, MOST_LENGTHENING * old), old, 0.0)
    from_rate = rate * np.minimum(new, MOST_LENGTHENING * (rate_filter + period))
    return np.where(old > 0, from_lag, from_rate)


def _delay(time: Array, period: Array) -> Array:
    """The time by which a sampled lag trails a ramp."""
    share = -np.expm1(-period / np.maximum(time, 1e-12))
    return np.asarray(period * (1 - share) / share)


def ratio(new: Array, old: Array, otherwise: float) -> Array:
    """new/old, and `otherwise` where old is zero."""
    quotient: Array = np.divide(new, old, out=np.full_like(new, otherwise), where=old != 0)
    return quotient
