"""The figures of a verified loop. Each is drawn on one pair of axes."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from loopwright.design.tuning.tuner import Tuned
from loopwright.design.tuning.verification import Verified
from loopwright.models import Transfer
from loopwright.models.nyquist import trace
from loopwright.models.response import step

Panel = Callable[[Axes], None]

_CURVES = {
    "setpoint_pv": "Set-point step: PV",
    "load_pv": "Load step at the input: PV",
    "setpoint_out": "Set-point step: output",
    "load_out": "Load step at the input: output",
}


def panels(loops: Mapping[str, Verified], fit: Panel | None = None) -> dict[str, Panel]:
    """By title: these loops' responses and Nyquist curves, the model, and the method's own plot."""
    found: dict[str, Panel] = {t: partial(_response, loops, name) for name, t in _CURVES.items()}
    found["Nyquist plot"] = partial(_nyquist, loops)
    first = next(iter(loops.values()))
    found |= (
        {"Fit to the record": fit}
        if fit
        else {"Model: step response": partial(_model, first.model)}
    )
    if isinstance(first, Tuned) and first.plot:
        found[first.method] = first.plot
    return found


def figure(titled: Mapping[str, Panel]) -> Figure:
    """The panels, two to a row."""
    columns, rows = min(len(titled), 2), (len(titled) + 1) // 2
    page = Figure(figsize=(5.6 * columns, 3.5 * rows), layout="constrained")
    for place, (title, draw) in enumerate(titled.items(), 1):
        axes = page.add_subplot(rows, columns, place)
        axes.set_title(title, parse_math=False)
        axes.grid(alpha=0.3)
        draw(axes)
    return page


def _model(model: Transfer, axes: Axes) -> None:
    """The plant's own step response, for the eye to hold against the real plant's."""
    poles = model.poles[model.poles != 0]
    rates = np.maximum(np.abs(poles.real), 0.05 * np.abs(poles))
    settling = np.sum(1 / rates) + 4 * np.max(1 / rates, initial=0.0)
    moving = np.min(2 / poles.real[poles.real > 0], initial=settling)
    time = np.linspace(0, 1.3 * model.dead_time + moving or 1.0, 400)
    axes.plot(time, step(model, time))
    axes.set_xlabel("time (s)")


def _response(loops: Mapping[str, Verified], curve: str, axes: Axes) -> None:
    shown = {label: loop.responses for label, loop in loops.items() if loop.responses}
    for label, responses in shown.items():
        sampled = curve.endswith("out") and loops[label].period
        time, values = np.append(0, responses.time), np.append(0, getattr(responses, curve))
        axes.plot(time, values, label=label, drawstyle="steps-post" if sampled else "default")
    if curve.endswith("pv"):
        axes.axhline(float(curve == "setpoint_pv"), color="0.4", linewidth=0.8, linestyle="--")
    if len(shown) > 1:
        # One sluggish loop must not squeeze the others out of sight.
        ends = [float(responses.time[-1]) for responses in shown.values()]
        axes.set_xlim(0, min(max(ends), 2 * ends[0]))
        _legend(axes)
    axes.set_xlabel("time (s)")


def _nyquist(loops: Mapping[str, Verified], axes: Axes) -> None:
    for label, result in loops.items():
        axes.plot(*_curve(result), label=label)
    ms = next(iter(loops.values())).margins.ms
    axes.add_patch(Circle((0, 0), 1, fill=False, color="0.6", linestyle=":"))
    axes.add_patch(Circle((-1, 0), 1 / ms, color="tab:red", alpha=0.12, label=f"Ms = {ms:.3g}"))
    axes.plot(-1, 0, "+", color="tab:red", markersize=10)
    axes.set(xlim=(-3.2, 1.6), ylim=(-1.9, 1.1), aspect="equal", xlabel="real", ylabel="imaginary")
    _legend(axes)


def _curve(result: Verified) -> tuple[np.ma.MaskedArray, np.ma.MaskedArray]:
    laws = result.laws()
    contour, loop = trace(result.model, lambda omega: laws(omega)[0], result.period)
    hidden = contour.spiral | (np.abs(loop) > 30)
    return np.ma.array(loop.real, mask=hidden), np.ma.array(loop.imag, mask=hidden)


def _legend(axes: Axes) -> None:
    for text in axes.legend(fontsize="small").get_texts():
        text.set_parse_math(False)
