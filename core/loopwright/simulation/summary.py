"""The figures and the plot by which a simulation is judged."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from loopwright.config import Config
from loopwright.config.sections import LoopConfig
from loopwright.config.tags import Tag
from loopwright.errors import InputError
from loopwright.models import measure_step
from loopwright.simulation.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PLOTTED = 12


@dataclass(frozen=True)
class Figures:
    iae: float
    overshoot: float | None
    """In per cent. It and the settling time are those of the last set-point step, if any."""

    settling_time: float | None
    travel: float


def cautions(config: Config) -> Iterator[str]:
    """What would make a simulation of this config puzzling."""
    driven = {tag for plant in config.plants.values() for tag in plant.section.outputs}
    driven |= {*config.soft_plc.initial, *(t for n in config.nodes.values() for t in n.written)}
    for name, loop in config.loops.items():
        if isinstance(loop.pv, Tag) and loop.pv not in driven:
            yield f"no plant sets {loop.pv}, the PV of {name}, so it stays 0. Add a [plant.NAME]."


def troubles(trace: Trace) -> Iterator[str]:
    """The fault alarms of a run, without which its figures would mislead."""
    for fault in trace.alarms:
        when = f"from {fault.first:g} s, for {fault.duration:g} s"
        if fault.count > 1:
            when = f"{fault.count} times {when} in all"
        yield f"{fault.name} had the {fault.alarm} alarm {when}: {fault.cause}."


def figures(trace: Trace, name: str, loop: LoopConfig) -> Figures:
    time, pv, sp = trace.time, trace[f"{name}.pv"], trace[f"{name}.sp"]
    iae = float(np.nansum(np.abs(sp - pv)[:-1] * np.diff(time)))
    travel = float(np.nansum(np.abs(np.diff(trace[f"{name}.out"]))))
    target = trace[f"{name}.sp_target"]
    moves = np.flatnonzero(np.diff(target)) + 1
    at = int(moves[-1]) if len(moves) else 0
    start = target[at - 1] if at else pv[0]
    kept = np.flatnonzero(np.isfinite(pv[at:])) + at
    controlled = np.isin(trace[f"{name}.mode"][at:], ("auto", "cascade")).any()
    if (
        not controlled
        or len(kept) < 2
        or not abs(target[-1] - start) > 1e-3 * np.ptp(loop.pv_range)
    ):
        return Figures(iae, None, None, travel)
    step = measure_step(time[kept], pv[kept], float(start), float(target[-1]))
    return Figures(iae, step.overshoot, step.settling_time, travel)


def plot(trace: Trace, loops: Mapping[str, LoopConfig]) -> "Figure":
    """A row for each of the first loops: PV and set point, and beside them the output."""
    from matplotlib.figure import Figure

    if not loops:
        raise InputError("there is no loop to plot. Use --csv for the outputs of blocks.")
    shown = list(loops.items())[:MOST_PLOTTED]
    figure = Figure(figsize=(11, 0.8 + 2.2 * len(shown)), layout="constrained")
    rows = figure.subplots(len(shown), 2, sharex=True, squeeze=False, width_ratios=(3, 2))
    for (name, loop), (left, right) in zip(shown, rows, strict=True):
        left.step(trace.time, trace[f"{name}.sp"], "--", where="post", color="0.4", label="SP")
        left.plot(trace.time, trace[f"{name}.pv"], color="tab:blue", label="PV")
        right.step(trace.time, trace[f"{name}.out"], where="post", color="tab:green")
        mode = trace[f"{name}.mode"]
        for idle, colour in (("off", "0.5"), ("manual", "tab:orange"), ("fault", "tab:red")):
            if (where := mode == idle).any():
                shade = {"color": colour, "alpha": 0.15, "linewidth": 0, "label": idle}
                left.fill_between(
                    trace.time, 0, 1, where=where, transform=left.get_xaxis_transform(), **shade
                )
        for axes, title, unit in ((left, name, loop.unit), (right, "output", loop.out_unit)):
            axes.set_title(title, loc="left", parse_math=False)
            axes.set_ylabel(unit, parse_math=False)
            axes.grid(alpha=0.3)
        left.legend(loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, ncols=6, frameon=False)
    for axes in rows[-1]:
        axes.set_xlabel("time (s)")
    return figure
