"""The figures of a plant's interaction, and of a design for it."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Circle, Rectangle

from loopwright.design.multiloop.analysis import Interaction
from loopwright.design.multiloop.tuning import MatrixDesign
from loopwright.design.multiloop.verification import bandwidths
from loopwright.design.tuning.plots import Panel, figure
from loopwright.models import Array, ComplexArray
from loopwright.models.interaction import gershgorin, invert, rga
from loopwright.models.matrix_nyquist import band, largest_gain

_IN_FULL = 4  # a larger plant is shown by its paired elements alone


def interaction_figure(found: Interaction) -> Figure:
    """The arrays, the measures over frequency, and the Nyquist arrays of the examined pairing."""
    page = Figure(figsize=(13, 13), layout="constrained")
    rows = page.add_gridspec(3, 2, height_ratios=[1, 1, 2])
    top, middle = (page.add_subfigure(rows[k, :]) for k in (0, 1))
    direct, inverse = (page.add_subfigure(rows[2, k]) for k in (0, 1))
    arrays = {"Relative gains": rga(found.gain)}
    if gramians := found.gramians:
        titles = ("Hankel array", "Participation matrix", "H2 array")
        arrays |= dict(zip(titles, vars(gramians).values(), strict=True))
    for place, (title, array) in enumerate(arrays.items(), 1):
        _shaded(top.add_subplot(1, len(arrays), place), title, array, found.examined.inputs)

    model = found.examined.apply(found.model)
    low, high = band(model)
    omega = np.geomspace(low / 30, 3 * high, 500)
    values = model(1j * omega)
    _over_frequency(middle, omega, values, found.examined.numbers)
    _nyquist_array(direct, "Direct Nyquist array, with column bands", values, axis=-2)
    # The inverse array soon runs away, so it is drawn only to the middle of the plant's band.
    values = model(1j * np.linspace(low / 100, math.sqrt(low * high), 200))
    _nyquist_array(inverse, "Inverse Nyquist array, with row bands", invert(values), axis=-1)
    return page


def _shaded(axes: Axes, title: str, values: Array, paired: tuple[int, ...]) -> None:
    size, most = len(values), 2 * np.abs(values).max()
    axes.imshow(values, cmap="RdBu", vmin=-most, vmax=most)
    if size <= 10:
        for (i, j), value in np.ndenumerate(values):
            text = f"{value:.{3 if size <= _IN_FULL else 2}f}"
            axes.text(j, i, text, ha="center", va="center", fontsize=min(10, 55 / size))
    for i, j in enumerate(paired):
        axes.add_patch(Rectangle((j - 0.45, i - 0.45), 0.9, 0.9, fill=False, linewidth=1.5))
    numbers = [str(k + 1) for k in range(size)]
    axes.set(title=title, xlabel="input", ylabel="output")
    axes.set_xticks(range(size), numbers)
    axes.set_yticks(range(size), numbers)


def _over_frequency(part: SubFigure, omega: Array, values: ComplexArray, inputs: list[int]) -> None:
    relative, sizes = rga(values), np.linalg.svd(values, compute_uv=False)
    first, second, third = part.subplots(1, 3)
    paired = np.eye(len(inputs), dtype=bool)
    first.semilogx(omega, np.abs(relative[:, ~paired]), color="0.75", linewidth=0.8)
    labels = [f"y{i + 1}, u{j}" for i, j in enumerate(inputs)]
    first.semilogx(omega, np.abs(relative[:, paired]), label=labels)
    if len(inputs) <= _IN_FULL:
        first.legend(fontsize="small")
    second.loglog(omega, sizes)
    third.semilogx(omega, sizes[:, 0] / sizes[:, -1])
    titles = (
        "Size of the relative gains (grey: not paired)",
        "Singular values (lowest: Morari index)",
        "Condition number",
    )
    for axes, title in zip((first, second, third), titles, strict=True):
        axes.set(title=title, xlabel="rad/s")
        axes.grid(alpha=0.3)


def _nyquist_array(part: SubFigure, title: str, values: ComplexArray, axis: int) -> None:
    size = values.shape[-1]
    shown = [(i, j) for i, j in np.ndindex(size, size) if i == j or size <= _IN_FULL]
    columns = math.ceil(math.sqrt(len(shown)))
    centres, radii = gershgorin(values[:: 1 + len(values) // 40], axis)
    part.suptitle(title)
    for place, (i, j) in enumerate(shown, 1):
        axes = part.add_subplot(math.ceil(len(shown) / columns), columns, place)
        if i == j:
            pairs = zip(centres[:, i], radii[:, i], strict=True)
            circles = [Circle((centre.real, centre.imag), radius) for centre, radius in pairs]
            axes.add_collection(
                PatchCollection(circles, facecolor="none", edgecolor="C1", alpha=0.4)
            )
        axes.plot(values[:, i, j].real, values[:, i, j].imag, marker="o", markevery=[0])
        axes.plot(0, 0, "k+")
        axes.set_title(f"{i + 1}, {j + 1}", fontsize="small")
        axes.set_aspect("equal", adjustable="datalim")
        axes.tick_params(labelsize="x-small")
        axes.locator_params(nbins=4)


def design_figure(design: MatrixDesign) -> Figure:
    """The set-point steps on the first model, and S, T and the characteristic loci on all."""
    size = design.request.size
    steps = [[j] for j in range(size)] if size <= _IN_FULL else [list(range(size))]
    panels: dict[str, Panel] = {
        f"Step of set point {each[0] + 1}" if not each[1:] else "Step of each set point": partial(
            _steps, design, each
        )
        for each in steps
    }
    panels["Largest singular values"] = partial(_peaks, design)
    panels["Characteristic loci"] = partial(_loci, design)
    return figure(panels)


def _steps(design: MatrixDesign, stepped: list[int], axes: Axes) -> None:
    time, pvs = design.steps
    scales = design.request.scales
    shown = (pvs * scales / scales[:, None])[..., stepped]
    for i in range(len(scales)):
        label = f"y{i + 1}" if scales[i] == 1 else f"y{i + 1}/{scales[i]:g}"
        axes.plot(time, shown[:, i], color=f"C{i}")[0].set_label(label)
    moving = np.abs(shown - shown[-1]).max(axis=(1, 2)) > 0.01
    axes.axhline(1, color="0.4", linewidth=0.8, linestyle="--")
    axes.set(xlabel="time (s)", xlim=(0, min(1.3 * time[moving].max(initial=time[1]), time[-1])))
    axes.legend(fontsize="small", ncols=1 + len(scales) // 5)


def _peaks(design: MatrixDesign, axes: Axes) -> None:
    for verdict in design.verdicts:
        closed = verdict.closed
        for colour, values in (("C0", closed.sensitivity), ("C1", closed.complementary)):
            axes.semilogx(closed.omega, largest_gain(values, design.request.scales), colour)
    speeds = bandwidths(closed)
    axes.set(xlabel="rad/s", xlim=(speeds.min() / 30, min(100 * speeds.max(), closed.omega[-1])))
    axes.legend(["sensitivity", "complementary"], fontsize="small")


def _loci(design: MatrixDesign, axes: Axes) -> None:
    for verdict in design.verdicts:
        loci = np.linalg.eigvals(verdict.closed.difference).ravel() - 1
        axes.plot(loci.real, loci.imag, ".", markersize=2)
    axes.add_patch(Circle((0, 0), 1, fill=False, color="0.6", linestyle=":"))
    axes.plot(-1, 0, "+", color="tab:red", markersize=10)
    axes.set(xlim=(-3.2, 1.6), ylim=(-1.9, 1.1), aspect="equal", xlabel="real", ylabel="imaginary")
