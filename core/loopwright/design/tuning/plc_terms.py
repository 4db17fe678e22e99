"""A PID tuning in the terms that a PLC or DCS asks for."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from loopwright.errors import InputError

Form = Literal["standard", "series", "parallel"]

EQUATIONS: dict[Form, str] = {
    "standard": "gain (1 + 1/(Ti s) + Td s)",
    "series": "gain (1 + 1/(Ti s)) (1 + Td s)",
    "parallel": "kp + ki/s + kd s",
}


def plc_terms(
    params: Mapping[str, Any], form: Form, pv_span: float = 100.0, out_span: float = 100.0
) -> dict[str, float | None]:
    """The `params` of a `pid` in this form, with gains in per cent of span for per cent of span.

    Times are seconds unless the key says minutes. Equal spans give engineering units.
    """
    if not (0 < pv_span < math.inf and 0 < out_span < math.inf):
        raise InputError("a span is the top of a range less its bottom, and must be above 0.")
    gain = params["kp"] * pv_span / out_span
    ti, td = params.get("ti") or math.inf, params.get("td", 0.0)
    common = {"filter_time": td / params.get("n", 10.0)}
    if form == "parallel":
        ki, kd = gain / ti, gain * td
        terms = {"kp": gain, "ki": ki, "kd": kd, "ki_per_minute": ki * 60, "kd_minutes": kd / 60}
        return {**terms, **common}
    if form == "series":
        if 4 * td > ti * (1 + 1e-9):
            raise InputError(
                f"this tuning has no series form, since ti = {ti:.4g} is less than 4 td = "
                f"{4 * td:.4g}. Use the optimal method with --set series=true."
            )
        share = (1 + math.sqrt(max(1 - 4 * td / ti, 0))) / 2
        gain, ti, td = gain * share, ti * share, td / share
    return {
        "gain": gain,
        "proportional_band": 100 / gain,
        "integral_time": ti if ti < math.inf else None,
        "integral_minutes": ti / 60 if ti < math.inf else None,
        "repeats_per_minute": 60 / ti,
        "derivative_time": td,
        "derivative_minutes": td / 60,
        **common,
    }
