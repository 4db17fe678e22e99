"""`loopwright surface`: the control surface of a nonlinear loop."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Protocol, runtime_checkable

import typer

from loopwright.errors import InputError, suggest
from loopwright.sdk import Setup
from loopwright.sdk.command import command, plot_output, printable, save_figure
from loopwright.sdk.files import check_outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@runtime_checkable
class _Drawable(Protocol):
    def draw_surface(self, setup: Setup[Any], figure: "Figure") -> None: ...


@command("surface", "Design")
def surface(
    config: Annotated[Path, typer.Argument(help="The config that holds the loop.")],
    loop: Annotated[str, typer.Argument(help="A loop of a fuzzy type.")],
    plot: Annotated[Path, typer.Option(help="Where to draw it: PNG, SVG or PDF.")],
) -> None:
    """Draw a fuzzy loop's control surface, slices of it, and its gain."""
    from matplotlib.figure import Figure

    from loopwright.config import load_config

    check_outputs(plot_output(plot), inputs=[config])
    site = load_config(config)
    if loop not in site.loops:
        raise InputError(f"{config} has no loop {loop}. {suggest(loop, site.loops)}")
    node = site.nodes[loop]
    law: Any = node.kind
    if not isinstance(law, _Drawable):
        raise InputError(f"{loop} is a {law.name}, which has no surface. Name a fuzzy loop.")
    figure = Figure(layout="constrained")
    law.draw_surface(node.setup, figure)
    figure.suptitle(f"{loop} ({node.kind.name})", parse_math=False)
    save_figure(figure, plot)
    print(printable(f"Drew {plot}"))
